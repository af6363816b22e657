"""A policy to JSON and back. docs/snapshots.md describes the format."""

from typing import Any

from . import _checks
from ._errors import SnapshotError
from ._policy import Policy
from ._recipe import FACTORIES, Factory, Recipe
from ._sealed import reading, seal, unseal


def recipe_of(policy: Policy) -> Recipe:
    if policy._recipe is None:
        raise SnapshotError(
            "a generator cannot be saved unless it opts in: keep its variables in an attrs record, and make "
            "the policy with the factory that coroband.resumable(name, generator_function, Record) returns"
        )
    return policy._recipe


def factory_named(name: str) -> Factory:
    if name not in FACTORIES:
        raise SnapshotError(
            f"the snapshot is of a policy named {_checks.shown(name)}, which this program does not have; if it "
            "is your own, call coroband.resumable with that name first"
        )
    return FACTORIES[name]


def identity(policy: Policy) -> dict[str, Any]:
    """What the policy is, apart from how far it has come."""
    recipe = recipe_of(policy)
    return {
        "policy": recipe.name,
        "arms": policy.arms,
        "horizon": policy.horizon,
        "bounds": list(policy.bounds),
        "options": recipe.options(),
    }


def snapshot(policy: Policy) -> str:
    if policy._stopped:
        raise SnapshotError(f"the policy cannot be saved, because {policy._stopped}; use an earlier snapshot")
    held = [policy._times - policy._left, policy._total]
    return seal({**identity(policy), "pulls": policy.pulls, "held": held, "state": policy._state.dump()})


def resume(policy: Policy, stored_state: Any, pulls: int) -> None:
    """Move a fresh policy to the start of the commitment that began after `pulls` pulls."""
    state = policy._state.load(stored_state, policy.arms, pulls)
    policy._start(recipe_of(policy).start(state, pulls), state, pulls)
    policy._open()


def restore(text: str | bytes) -> Policy:
    """The policy that `policy.snapshot()` saved. It goes on exactly as the original would.

    Continue with either `next` or `send`. Raises SnapshotError for a cut, edited or newer snapshot.
    """
    body = unseal(text)
    if "policy" not in body:
        raise SnapshotError("this is not a policy's snapshot; open a Dispatcher's with Dispatcher.restore")
    with reading():
        policy = factory_named(body["policy"])(
            arms=body["arms"], horizon=body["horizon"], bounds=body["bounds"], **body["options"]
        )
        pulls = _checks.whole("pulls", body["pulls"], 0, policy.horizon or 2**128)
        count, total = body["held"]
        count = _checks.whole("the count of held rewards", count, 0, pulls)
        resume(policy, body["state"], pulls - count)
        if count >= max(policy.committed, 1) or (total and not count):
            raise ValueError("it holds more rewards than its commitment has pulls")
        if count:
            low, high = policy.bounds
            rounding = 1e-6 * (abs(low) + abs(high))  # of a sum made one reward at a time
            _checks.real("the held total", total, count * (low - rounding), count * (high + rounding))
            policy._take(count, total)
    return policy


def become(policy: Policy, other: Policy) -> None:
    """Continue `other` in the object `policy`, which callers already hold."""
    for slot in set(Policy.__slots__) - {"__weakref__"}:
        setattr(policy, slot, getattr(other, slot))
