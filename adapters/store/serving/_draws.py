"""Where an arm is drawn from its key's split.

A request for any one arm is drawn from the split's shares. Floors, ceilings, pauses, slates and `among` need a
`Sampler`, which has indices for arms where a split has ids.
"""

import bisect
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...tickets.offers import checked_offer
from ...tickets.sampler import Offer, Pick, Sampler
from ..definition.cache import DefinitionCache
from ..definition.record import Definition
from ..definition.sampling import sampler_of
from ..formats.offers import UNCOMPARED, offer_number
from ..formats.packing import unpack
from ..formats.split import Need, Shares, Split
from ..pooling.pool import Pool
from ._promise import Odds

_REMEMBERED = 16  # samplers


class Wanted(NamedTuple):
    """What a request asks for: so many distinct arms, of those on offer."""

    definition: Definition  # under which the offer was checked
    slots: int = 1
    offer: Offer = None

    @classmethod
    def checked(cls, definition: Definition, slots: int, among: Any) -> "Wanted":
        return cls(definition, slots, checked_offer(among, slots, definition.servable, definition.index_if_servable))

    @classmethod
    def checked_afresh(cls, cache: DefinitionCache, slots: int, among: Any) -> "Wanted":
        try:
            return cls.checked(cache.definition, slots, among)
        except ValueError:  # another worker may have added an arm in the last half second
            return cls.checked(cache.refresh(), slots, among)

    @property
    def need(self) -> Need:
        return Need.SEATS if self._is_limited else Need.RANKING if self.slots > 1 else Need.SHARES

    @property
    def _is_limited(self) -> bool:
        return self.offer is not None and len(self.offer) < self.definition.servable

    def offer_number(self, slot: int, *, is_promised: bool) -> int:
        """A list of just the promised arm only says that it was shown. The preview drew it from all."""
        offer = self.offer if self._is_limited else None
        if offer and len(offer) == 1 and is_promised:
            offer = None
        if (offer or slot) and not self.definition.keeps_pairs:
            return UNCOMPARED
        return offer_number(offer and list(map(self.definition.id_at, offer)), slot)

    def allows(self, id: int) -> bool:
        if not self.definition.can_be_served(id) or self.offer is None:
            return self.definition.can_be_served(id)
        place = bisect.bisect_left(self.offer, index := self.definition.index_of(id))
        return self.offer[place : place + 1] == (index,)


class Draws:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._made: dict[tuple[bytes, bytes, bytes], Sampler] = {}

    def picks(self, split: Split, definition: Definition, points: list[int]) -> list[Pick]:
        """An id for each point, for requests that take any one arm."""
        if definition.floors or definition.least_need:
            picks = map(self.sampler(split, definition).chances(None, ()).at, points)
            return [(definition.id_at(index), probability) for index, probability in picks]
        if shares := self._shares_in_force(split, definition):
            return shares.picks(points)
        return [(definition.id_at(point * definition.size >> 64), 1 / definition.size) for point in points]

    def shares(self, split: Split, definition: Definition, offer: Offer = None) -> dict[int, float]:
        """By id, for such requests, or for the first slot of one with an offer."""
        shares = self.sampler(split, definition).chances(offer, ()).of_each_arm()
        return {definition.id_at(index): share for index, share in shares.items()}

    def odds(self, split: Split, definition: Definition) -> Odds:
        """The same, in little space however many arms there are."""
        listed, other = self.sampler(split, definition).chances(None, ()).listed_and_other()
        return Odds({definition.id_at(index): share for index, share in listed.items()}, other)

    def draw_slots(self, split: Split, wanted: Wanted, seed: int, taken: Sequence[int] = ()) -> list[Pick]:
        """Ids for the slots that are not taken."""
        definition, slots, offer = wanted
        sampler = self.sampler(split, definition)
        picks = sampler.draw(slots - len(taken), offer, seed, list(map(definition.index_of, taken)))
        return [(definition.id_at(index), probability) for index, probability in picks]

    def sampler(self, split: Split, definition: Definition) -> Sampler:
        made_for = split.to_bytes() if split.shares else b"", definition.stamp, self._pool.notice
        if not (sampler := self._made.get(made_for)):
            sampler, made = self._new(split, definition), self._made
            self._made = {**made, made_for: sampler} if len(made) < _REMEMBERED else {made_for: sampler}
        return sampler

    def _new(self, split: Split, definition: Definition) -> Sampler:
        if split.shares:
            ranking = unpack(split.ranking) if split.ranking else []
        else:
            ranking = self._pool.ranking(definition, [], seed=0)
        return sampler_of(definition, self._shares_in_force(split, definition), ranking, split.need)

    def _shares_in_force(self, split: Split, definition: Definition) -> Shares | None:
        """None is an even split."""
        shares = split.shares
        if shares and split.edition != definition.edition and not all(map(definition.is_in_play, shares.arms)):
            shares = None  # an arm was removed since the split was checked
        return shares or self._pool.first_shares(definition)
