"""One arm against each of the others, within groups, and as surely as the verdict needs.

Theory of operation. Two arms are compared only in the groups that have both, with Mantel and Haenszel's weights. If the
groups' differences scatter more than chance explains, the excess is noise too. A few groups cannot show how much they
scatter, so the interval is then Student's, with little freedom. Segments are all that there are, so their scatter
counts only if they favour different arms.

Amounts may have long tails, which one arm has met and the other has not. So the arm with fewer rewards is taken to vary
enough that the error is at least that of equal arms. And outliers may widen an interval, but never raise its lower end
or lower its upper one.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...statistics.distributions import Z95, chi_square_tail
from ...statistics.moments import ROUNDING
from ...statistics.sequential import boundary
from ...statistics.student import student_t
from ..evidence.cells import Cells, Floats, GroupKind
from .means import Means, usual_jump_of

_TRUST, _TRUST_IN_PERIODS = 100, 2  # degrees of freedom that each group adds while the groups agree
_UNLIKELY = 0.01  # that groups would disagree so by chance
_NEGLIGIBLE = 1e-6  # of a mean: less scatter than this is rounding

Ends = tuple[Floats, Floats]


class Contrasts:
    """By rival: `ours` is the arm's mean and `theirs` the rival's, over the same groups."""

    def __init__(self, cells: Cells, arm: int, *, one_look: bool, strictness: float = 1) -> None:
        """`strictness` multiplies the standard errors that it takes to be sure."""
        (ours, theirs), jump = cells.beside(arm), usual_jump_of(cells)
        overlap = theirs.size * ours.size / (theirs.size + ours.size).clip(1e-300)
        self.information = overlap.sum(axis=0)
        self.have_met, weights = self.information > 0, overlap / self.information.clip(1e-300)
        self.ours, self.theirs = Means.of(ours, weights, jump), Means.of(theirs, weights, jump)
        difference = self.theirs.value - self.ours.value
        self.difference = np.where(abs(difference) > ROUNDING * abs(self.ours.value), difference, 0.0)
        self.chance_variance = self.ours.variance + self.theirs.variance
        self.groups = 1 / (weights**2).sum(axis=0).clip(1e-300)  # as if of equal weight
        self.excess, self.freedom = np.zeros_like(difference), np.full_like(difference, np.inf)
        self.groups_agree = np.ones_like(self.have_met)  # on which arm is better
        # The scatter is the lesser of two estimates, so it is too small by luck more often than its freedom says.
        # The boundary for many looks has room to spare for that, and one look has none.
        self._freedom_counted = 0.5 if one_look and cells.groups is GroupKind.PERIODS else 1
        if cells.groups is GroupKind.PERIODS:  # one look has less of a margin for error in other ways
            self._weigh_the_groups(ours, theirs, weights, _TRUST_IN_PERIODS / (1 + one_look))
            self.freedom[self.groups < 1 + 1e-9] = 0
        elif cells.groups is not GroupKind.NONE:
            self._weigh_the_groups(ours, theirs, weights, _TRUST)
        self.z = strictness * (np.full_like(difference, Z95) if one_look else boundary(self.information))
        self._trimmed: Contrasts | None = None
        if cells.trimmed:
            self._trimmed = Contrasts(cells.trimmed, arm, one_look=one_look, strictness=strictness)

    def _weigh_the_groups(self, ours: Cells, theirs: Cells, weights: Floats, trust: float) -> None:
        differences, levels = theirs.mean - ours.mean, theirs.mean + ours.mean
        sandwich = weights**2 / (1 - weights).clip(1e-9)
        variance = (sandwich * (differences - self.difference) ** 2).sum(axis=0)
        if ours.scale.least >= 0:  # groups also agree if one arm is better by the same factor in each
            in_proportion = self.difference * levels / (self.ours.value + self.theirs.value).clip(1e-100)
            variance = np.minimum(variance, (sandwich * (differences - in_proportion) ** 2).sum(axis=0))
        self.excess = (variance - self.chance_variance - (_NEGLIGIBLE * self.ours.value) ** 2).clip(0)
        against = -np.sign(self.difference) * differences * (weights > 0)
        self.groups_agree = (against <= Z95 * np.sqrt(theirs.variance + ours.variance)).all(axis=0)
        if ours.groups is GroupKind.SEGMENTS:
            self.excess[self.groups_agree] = 0
        agreement = np.where(self.excess > 0, self.chance_variance / variance.clip(1e-300), 1)
        self.freedom = self.groups - 1 + trust * (self.groups - 1).clip(1) * agreement**2

    @functools.cached_property
    def _errors(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Ours below and above, and theirs."""
        stretch = student_t(self.z, self._freedom_counted * self.freedom) / self.z
        shared = self.z * np.sqrt(self.excess / 2)
        with np.errstate(invalid="ignore"):
            errors = [
                np.hypot(np.hypot(error, self.z * _unseen(own, other)), shared) * stretch
                for own, other in ((self.ours, self.theirs), (self.theirs, self.ours))
                for error in own.errors(self.z)
            ]
        low, high = self.ours.scale.ends
        rooms = (room.clip(0) for it in (self.ours, self.theirs) for room in (it.value - low, high - it.value))
        is_known = self.have_met & np.isfinite(stretch)
        a, b, c, d = (np.where(is_known, np.minimum(*pair), np.inf) for pair in zip(errors, rooms, strict=True))
        return a, b, c, d

    def interval(self) -> Ends:
        """Of each rival's mean less ours, by Newcombe's rule."""
        our_below, our_above, below, above = self._errors
        ends = self.difference - np.hypot(below, our_above), self.difference + np.hypot(above, our_below)
        return self._not_owed_to_outliers(ends, Contrasts.interval)

    def without_outliers(self) -> "Contrasts":
        return self._trimmed or self

    def _not_owed_to_outliers(self, ends: Ends, ends_of: Callable[["Contrasts"], Ends]) -> Ends:
        if not self._trimmed:
            return ends
        (low, high), gain = ends_of(self._trimmed), self.difference - self._trimmed.difference
        return np.where(gain > 0, low, ends[0]), np.where(gain < 0, high, ends[1])

    def is_surely_worse(self, sign: int) -> NDArray[np.bool_]:
        low, high = self.interval()
        return high < 0 if sign > 0 else low > 0

    def is_surely_within(self, margin: float) -> NDArray[np.bool_]:
        low, high = self.interval()
        is_close: NDArray[np.bool_] = np.maximum(-low, high) <= margin * np.minimum(
            abs(self.ours.value), abs(self.theirs.value)
        )
        return is_close

    def do_groups_disagree(self, rival: int) -> bool:
        freedom = max(round(self.groups[rival] - 1), 1)
        times_chance = 1 + self.excess[rival] / max(self.chance_variance[rival], 1e-100)
        return chi_square_tail(freedom * times_chance, freedom) < _UNLIKELY

    def lift_interval(self) -> Ends:
        """The same as shares of our mean, by Fieller's rule. An end is NaN or infinite if there is none."""
        our_below, our_above, below, above = self._errors
        sign, ours = np.where(self.ours.value < 0, -1, 1), abs(self.ours.value)
        theirs = self.ours.value + self.difference
        towards_0, from_0 = np.where(sign < 0, our_above, our_below), np.where(sign < 0, our_below, our_above)
        with np.errstate(all="ignore"):
            low = _least_ratio(theirs, below, ours, towards_0, from_0)
            high = -_least_ratio(-theirs, above, ours, towards_0, from_0)
        return self._not_owed_to_outliers((low - sign, high - sign), Contrasts.lift_interval)


def _unseen(own: Means, other: Means) -> Floats:
    """What pooling the two arms' rewards would add to the error of their difference, if this arm has fewer."""
    if own.is_binomial:
        return np.zeros_like(own.value)
    more_spread = (other.variance * other.size - own.variance * own.size).clip(0)
    error: Floats = np.sqrt(more_spread * (1 / own.size.clip(1e-9) - 1 / other.size.clip(1e-9)).clip(0))
    return error


def _least_ratio(top: Floats, below: Floats, bottom: Floats, towards_0: Floats, from_0: Floats) -> Floats:
    """The lower root r of (top − r·bottom)² = below² + r²·e², where e is the error of the bottom that lowers it."""
    is_positive = top >= below
    error = np.where(is_positive, from_0, towards_0)
    root = np.sqrt(top**2 * error**2 + below**2 * (bottom**2 - error**2))
    negative = np.where(error < bottom, (top * bottom - root) / (bottom**2 - error**2), -np.inf)
    return np.where(is_positive, (top**2 - below**2) / (top * bottom + root).clip(1e-300), negative)
