"""Checks of what a request offers and asks for, and of floors and ceilings, for a Dispatcher, a store or a plan."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from coroband import _checks
from coroband._checks import shown

from .sampler import Offer

MOST_ON_OFFER, MOST_SLOTS, MOST_FLOORS = 10_000, 32, 1000
_ROUNDING = 1e-9  # so that ten floors of 0.1 can be met

Floor = float | Mapping[Any, float] | None


class TooFewArms(ValueError):
    """For the number of slots."""


def checked_offer(among: Any, slots: int, arms: int, index_of: Callable[[Any], int | None]) -> Offer:
    """`index_of` gives None for an arm that was removed or is paused."""
    if among is None:
        offer = None
    elif isinstance(among, str | bytes | Mapping) or not isinstance(among, Iterable):
        raise TypeError(f"among must be a list of arms, not {shown(among)}; write among=[first, second]")
    elif len(listed := list(itertools.islice(among, MOST_ON_OFFER + 1))) > MOST_ON_OFFER:
        raise ValueError(f"among may list at most {MOST_ON_OFFER:,} arms; give a shortlist, or remove the other arms")
    elif listed and type(listed[0]).__name__.startswith("bool"):  # numpy's would pass for the arms 0 and 1
        raise TypeError("among must list arms, and this is a mask of True and False; give numpy.flatnonzero(mask)")
    elif not (offer := tuple(sorted({index for index in map(index_of, listed) if index is not None}))):
        problem = f"has only arms that were removed or paused, {shown(listed)}" if listed else "is empty"
        raise ValueError(f"among {problem}, so there is nothing to choose; list an arm, or give None to allow all")
    if slots > (allowed := len(offer) if offer else arms):
        raise TooFewArms(f"{slots} distinct arms were asked for, but only {allowed} can be served; ask for fewer")
    return offer


def checked_slots(count: Any) -> int:
    return _checks.whole("the number of arms to choose", count, 1, MOST_SLOTS)


def checked_floor(floor: Any) -> float | dict[Any, float] | None:
    """Its shares alone. `floors_by_index` checks it against the arms."""
    if not isinstance(floor, Mapping):
        return None if floor is None else _checks.real("floor, each arm's least share,", floor, 0, 1) or None
    _require_few(len(floor))
    shares = {arm: _checks.real(f"the floor of {shown(arm)}, a share,", share, 0, 1) for arm, share in floor.items()}
    if (total := math.fsum(shares.values())) > 1 + _ROUNDING:
        raise ValueError(
            f"the floors {shown(shares)} add up to {total:g}, which is more than all the traffic; lower them"
        )
    return shares or None


def checked_ceiling(ceiling: Any) -> float | dict[Any, float] | None:
    """Its shares alone. `ceilings_by_index` checks it against the arms."""
    if not isinstance(ceiling, Mapping):
        return None if ceiling is None else _checks.real("ceiling, each arm's greatest share,", ceiling, 0, 1)
    _require_few(len(ceiling), "ceiling")
    return {
        arm: _checks.real(f"the ceiling of {shown(arm)}, a share,", it, 0, 1) for arm, it in ceiling.items()
    } or None


def ceilings_by_index(ceiling: Floor, arms: int, index_of: Callable[[Any], int | None]) -> dict[int, float]:
    if isinstance(ceiling, Mapping):
        return {index: share for arm, share in ceiling.items() if (index := index_of(arm)) is not None and share < 1}
    if ceiling is None or ceiling == 1:
        return {}
    _require_few(arms, "ceiling")
    return dict.fromkeys(range(arms), ceiling)


def require_room_under(ceilings: Mapping[int, float], arms: int) -> None:
    """`arms` are those that can be served, and the ceilings are theirs."""
    if len(ceilings) == arms and (total := math.fsum(ceilings.values())) < 1 - _ROUNDING:
        raise ValueError(
            f"the ceilings of the arms that can be served would add up to {total:g}, which is less than all the "
            "traffic; raise one, or leave an arm without one"
        )


def floors_by_index(floor: Floor, arms: int, index_of: Callable[[Any], int | None]) -> dict[int, float]:
    if isinstance(floor, Mapping):
        return {index: share for arm, share in floor.items() if (index := index_of(arm)) is not None and share}
    if not floor:
        return {}
    require_room_for(floor, arms)
    _require_few(arms)
    return dict.fromkeys(range(arms), floor)


def require_room_for(floor: float, arms: int) -> None:
    if floor * arms > 1 + _ROUNDING:
        raise ValueError(
            f"a floor of {floor:g} for each of {arms:,} arms is more than all the traffic; give at most {1 / arms:.3g}"
        )


def _require_few(arms: int, what: str = "floor") -> None:
    if arms > MOST_FLOORS:
        raise ValueError(f"at most {MOST_FLOORS:,} arms may have a {what}, not {arms:,}; name those that need one")
