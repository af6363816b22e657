"""The `Sampler` for a bandit's limits. It has indices for arms, where the store has ids."""

from collections.abc import Iterable, Sequence
from typing import Any

from ...tickets.sampler import Belief, Sampler
from ..formats.split import Shares
from .record import Definition


def sampler_of(definition: Definition, shares: Shares | None, ranking: Iterable[Sequence[Any]], need: int) -> Sampler:
    """With no shares, the round is even."""
    index_of = definition.index_of
    return Sampler(
        definition.size,
        {index_of(id): weight for id, weight in shares.weights().items()} if shares else {},
        definition.floors,
        [Belief(index_of(id), *rest) for id, *rest in ranking if definition.is_in_play(id)],
        definition.seats_for(need),
        expects_change=definition.settings.half_life == "auto",
        ceilings=definition.ceilings,
        paused=frozenset(map(index_of, definition.paused)),
    )
