"""How far each of some measured means may be from the truth.

Theory of operation. A mean that rests on a few sales or stalls is lopsided: it could be much higher, but not lower than
the rest of its rewards. So its error is taken to be that of a count of equal *jumps*, with the same variance and skew,
and its interval is that count's likelihood interval. With many jumps that is the usual one. Unless the rewards are
coins, only its longer side is trusted, and the other is Student's. An arm's noise is its own, except that an arm which
has shown next to none is suspected of the jumps that the others have.
"""

import functools
from typing import Any, Self

import attrs
import numpy as np

from ...statistics.student import student_t
from ..evidence.cells import Cells, Floats, Scale

_TELLING = 12  # rewards that stand out, after which an arm borrows nothing


@attrs.frozen(eq=False)
class Means:
    scale: Scale
    is_binomial: bool
    usual_jump: float  # of one reward, among all the arms
    value: Floats
    variance: Floats
    third: Floats
    events: Floats  # about how many of its rewards stand out: all if they are bell-shaped, or else the sales
    size: Floats
    freedom: Floats

    @classmethod
    def of(cls, cells: Cells, weights: Floats, usual_jump: float) -> Self:
        """For each column, a weighted mean over the groups."""

        def summed(table: Floats, power: int) -> Floats:
            total: Floats = (weights**power * table).sum(axis=0)
            return total

        is_binomial = cells.scale.is_coins and not cells.is_weighted
        is_exact = is_binomial and len(cells.size) == 1
        bessel = 1.0 if is_exact else cells.size / (cells.size - 1).clip(0.5)
        variance, fourth = summed(cells.variance * bessel, 2), summed(cells.fourth * bessel**2, 4)
        grain = summed(1 / cells.size.clip(1e-9), 2)
        size = np.where(grain > 0, 1 / grain.clip(1e-300), 0)
        events = np.minimum(3 * variance**2 / fourth.clip(1e-300), size)
        freedom = np.full_like(size, np.inf) if is_binomial else size - 1
        third = summed(cells.third * bessel, 3)
        return cls(cells.scale, is_binomial, usual_jump, summed(cells.mean, 1), variance, third, events, size, freedom)

    def jumps(self) -> tuple[Floats, Floats]:
        """How fast the variance grows if the true mean is lower, and if it is higher. Either may be negative."""
        own = self.third / self.variance.clip(1e-300)
        if self.scale.is_coins:
            down = up = np.where(self.variance > 0, 0, 1 / self.size.clip(1e-9))
        else:
            borrowed = self.usual_jump * (1 - self.events / _TELLING).clip(0) ** 2
            room = self.value - self.scale.least / self.scale.unit, self.scale.most / self.scale.unit - self.value
            # An arm that has always paid the same may yet fail, or pay as much again.
            is_constant = (self.variance == 0) & (self.value != 0)
            own_size = room if self.scale.is_bounded else (abs(self.value),) * 2
            jumps = (
                np.where(is_constant, its, np.minimum(borrowed, it)) for its, it in zip(own_size, room, strict=True)
            )
            down, up = (it / self.size.clip(1e-9) for it in jumps)
        return np.where(own > 0, -own, np.maximum(-own, down)), np.where(own < 0, own, np.maximum(own, up))

    def errors(self, z: Any) -> tuple[Floats, Floats]:
        """Below and above, for an interval as sure as z standard errors of a normal."""
        reach, jumps = student_t(z, self.freedom), (it if self.is_binomial else it.clip(0) for it in self.jumps())
        below, above = (np.where(self.size > 0, _reach(self.variance, it, reach), np.inf) for it in jumps)
        return below, above


def usual_jump_of(cells: Cells) -> float:
    """A typical large deviation: about 1.7 standard deviations for a bell, and one sale for revenue."""
    squares = (cells.variance * cells.size**2).sum()
    return float(np.sqrt((cells.fourth * cells.size**4).sum() / squares)) if squares else 0.0


def _reach(variance: Floats, jump: Floats, z: Floats) -> Floats:
    """The d at which 2·∫₀ᵈ x/(variance + jump·x) dx = z²."""
    is_known, z, error = np.isfinite(z), np.minimum(z, 1e50), np.sqrt(variance)
    bend = np.arcsinh(z * jump / error.clip(1e-150))
    return np.where(is_known, z * error * np.interp(bend, *_bends()) + z**2 * jump.clip(0) / 2, np.inf)


@functools.cache
def _bends() -> tuple[Floats, Floats]:
    """That integral, turned round. If the variance grows by the share g, z·jump/error is ±√(2·(g − ln(1 + g)))."""
    logs = np.concatenate([-np.geomspace(1e12, 1e-3, 1500), np.geomspace(1e-3, 30, 1500)])  # of 1 + g
    growths = np.expm1(logs)
    bends = np.sign(logs) * np.sqrt(2 * (growths - logs))
    return np.arcsinh(bends), growths / bends - bends.clip(0) / 2
