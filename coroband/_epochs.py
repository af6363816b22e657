"""Algorithm 2 as a Policy: the generator composes epochs, and this file adds `best` and snapshots to it."""

import contextlib
from collections.abc import Callable
from typing import Any, Self

from . import _checks, algorithms
from ._checks import Bounds
from ._commitment import Algorithm, pull
from ._errors import SnapshotError
from ._policy import Policy
from ._recipe import FACTORIES, Recipe, cook
from ._snapshot import factory_named, recipe_of, resume
from .algorithms._unknown_horizon import HORIZONS, EpochState

Make = Callable[[int], Policy | Algorithm]


def unknown_horizon(make: Make, *, arms: float | None = None, bounds: Bounds | None = None) -> Policy:
    """The paper's Algorithm 2: run `make(horizon)` for horizons 10, 100, 10**4, 10**8, and so on.

    >>> import coroband
    >>> policy = unknown_horizon(lambda horizon: coroband.ucb_const_space(5, horizon))
    >>> policy.arms, policy.horizon
    (5, None)

    `make` returns a Policy, whose arms and bounds are used, or a raw generator, which needs `arms`.
    The first snapshot calls `make` for the epochs still to come, to store their arguments.
    """
    if not callable(make):
        raise TypeError(
            f"make must be a function of the horizon, not {_checks.shown(make)}; "
            "for example, lambda horizon: coroband.ucb_const_space(10, horizon)"
        )
    epochs = _Epochs(make, _checks.optional_whole("arms", arms), bounds)
    return cook(epochs, epochs, epochs.inner.arms, None, epochs.bounds)


class _Epochs:
    """Both the recipe and the state of the outer policy."""

    __slots__ = ("_arms", "_last_winner", "_loop", "_made", "_make", "bounds", "inner")
    name = "unknown_horizon"

    def __init__(self, make: Make, arms: int | None, bounds: Bounds | None) -> None:
        self._make, self._arms = make, arms
        self._made: list[Recipe | None] = []  # each epoch's recipe, as far as it is known
        self._loop = EpochState()
        self._last_winner: int | None = None
        self.inner = self._begin(0)
        self.bounds = self.inner.bounds if bounds is None else _checks.reward_bounds(bounds)

    def _begin(self, epoch: int) -> Policy:
        horizon = HORIZONS[epoch]
        known = self._made[epoch] if epoch < len(self._made) else None
        if known is not None:
            # A snapshot has promised these arguments, a seed drawn at random among them.
            return FACTORIES[known.name](self._arms, horizon, bounds=self.inner.bounds, **known.options())
        policy = self._make(horizon)
        if not isinstance(policy, Policy):
            if self._arms is None:
                raise TypeError(
                    f"make returned {_checks.shown(policy)}, not a Policy; for a raw generator, also pass arms="
                )
            policy = Policy(policy, self._arms, horizon)
        self._arms = self._arms or policy.arms
        if (policy.arms, policy.horizon or horizon, policy.pulls) != (self._arms, horizon, 0):
            raise ValueError(f"make({horizon}) must return a new policy of that horizon and {self._arms} arms, "
                             f"not {policy!r}")  # fmt: skip
        if epoch == len(self._made):
            recipe, last = policy._recipe if policy.horizon else None, self._made[-1] if epoch else None
            self._made.append(last if _are_alike(recipe, last) else recipe)  # shared, so that memory stays flat
        return policy

    def start(self, state: Self, pulls: int) -> Algorithm:
        return algorithms.unknown_horizon(self._play, state=self._loop)

    def _play(self, horizon: int) -> Algorithm:
        if self.inner.arm is None:
            self._last_winner = self.inner.best
            self.inner = self._begin(self._loop.epoch)
        inner = self.inner
        inner._rescale = False  # the outer policy has already scaled the rewards
        while inner.pulls < horizon:
            if inner.arm is None:
                raise RuntimeError(f"the policy from make({horizon}) ended after only {inner.pulls} pulls")
            times = min(inner.committed, horizon - inner.pulls)
            total = yield from pull(inner.arm, times)
            if times < inner.committed:
                break
            inner._take(times, total)
        inner.close()

    @property
    def best(self) -> int:
        # An algorithm without rounds is trusted once it has had as many pulls as the last epoch.
        long_enough = self.inner.pulls >= HORIZONS[self._loop.epoch - 1]
        if self._last_winner is None or getattr(self.inner._state, "has_winner", long_enough):
            return self.inner.best
        return self._last_winner

    def options(self) -> dict[str, Any]:
        name = recipe_of(self.inner).name
        while len(self._made) < len(HORIZONS):
            self._begin(len(self._made))
        options = [recipe.options() for recipe in self._made if recipe and recipe.name == name]
        if len(options) < len(HORIZONS):
            raise SnapshotError("to be saved, make(horizon) must return one kind of policy, with that horizon")
        while len(options) > 1 and options[-1] == options[-2]:
            options.pop()
        differing = {} if self.bounds == self.inner.bounds else {"epoch_bounds": list(self.inner.bounds)}
        return {"of": name, "epochs": options, **differing}

    def dump(self) -> list[Any]:
        return [self._loop.epoch, self._last_winner, self.inner.pulls, self.inner._state.dump()]

    def load(self, stored: Any, arms: int, pulls: int) -> Self:
        epoch, last_winner, inner_pulls, inner_state = stored
        self._loop.epoch = _checks.whole("epoch", epoch, 0, len(HORIZONS) - 1)
        self._last_winner = _checks.whole("the last winner", last_winner, 0, arms - 1) if epoch else None
        _checks.whole("the epoch's pulls", inner_pulls, 0, HORIZONS[epoch] - 1)
        if (pulls - sum(HORIZONS[:epoch])) % HORIZONS[-1] != inner_pulls:
            raise ValueError("its epochs do not add up to its pulls")
        self.options()
        self.inner = self._begin(epoch)
        resume(self.inner, inner_state, inner_pulls)
        return self


def _are_alike(one: Recipe | None, other: Recipe | None) -> bool:
    with contextlib.suppress(SnapshotError):  # options that cannot be stored matter only to a snapshot
        return one is not None and other is not None and (one.name, one.options()) == (other.name, other.options())
    return False


def _from_snapshot(
    arms: int, horizon: None, bounds: Bounds, of: str, epochs: list[Any], epoch_bounds: Bounds | None = None
) -> Policy:
    def make(length: int) -> Policy:
        options = epochs[min(HORIZONS.index(length), len(epochs) - 1)]
        return factory_named(of)(arms, length, bounds=epoch_bounds or bounds, **options)

    if horizon is not None:
        raise ValueError("unknown_horizon has no horizon")
    return unknown_horizon(make, bounds=bounds)


FACTORIES[_Epochs.name] = _from_snapshot
