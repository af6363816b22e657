"""`Round`: the pulls that an adapter is to serve next, and their order."""

import itertools
import random
from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

import attrs

from . import _checks
from ._randomness import random_word

_HAND = 1024  # pulls that are shuffled at once, so that a round of any size takes little memory


@attrs.frozen
class Round:
    """Some pulls of each of several arms. Iterate it for the arms in random order, one for each pull.

    >>> list(Round(number=0, split={3: 4, 7: 2}, seed=1))
    [7, 3, 3, 7, 3, 3]

    The pulls are dealt into hands like cards, so each hand has the round's proportions, and each is shuffled.
    """

    number: int  # for `Policy.settle_round`
    split: dict[int, int]  # each arm's pulls
    seed: int  # of the order

    @property
    def size(self) -> int:
        return sum(self.split.values())

    def __iter__(self) -> Iterator[int]:
        return self.after(0)

    def after(self, served: int) -> Iterator[int]:
        """The arms that are left to serve after so many."""
        first, place = self._locate(served)
        arms = itertools.chain.from_iterable(map(self._hand, range(first, self._hands)))
        return itertools.islice(arms, place, None)

    def among_first(self, served: int) -> Counter[int]:
        """Each arm's pulls among the first so many. It is quick however many they are."""
        if served >= self.size:
            return Counter(self.split)
        hand, place = self._locate(served)
        return Counter(self._dealt(hand)) + Counter(self._hand(hand)[:place] if place else ())

    def to_json(self) -> list[Any]:
        """Plain values, for an adapter that saves a round while it is being served."""
        return [self.number, self.seed, list(self.split.items())]

    @classmethod
    def from_json(cls, stored: Any, arms: int) -> Self:
        """The round that `to_json` saved, of a policy with so many arms."""
        number, seed, pairs = stored
        split = {_checks.whole("an arm", arm, 0, arms - 1): _checks.whole("its pulls", times) for arm, times in pairs}
        if not split:
            raise ValueError("a round has no pulls")
        return cls(_checks.whole("a round's number", number, 0), split, _checks.whole("its seed", seed, 0, 2**64 - 1))

    @property
    def _hands(self) -> int:
        return -(-self.size // _HAND)

    def _locate(self, served: int) -> tuple[int, int]:
        """The hand that the next pull is in, and its place there. The first hands have one pull more."""
        short, long_hands = divmod(self.size, self._hands)
        return divmod(served, short + 1) if served < long_hands * (short + 1) else divmod(served - long_hands, short)

    def _dealt(self, hands: int) -> dict[int, int]:
        """Each arm's pulls in the first so many hands. Pull number k of the split goes to hand k mod `_hands`."""
        every = self._hands
        ends = (end // every * hands + min(end % every, hands) for end in itertools.accumulate(self.split.values()))
        return {arm: end - start for arm, (start, end) in zip(self.split, itertools.pairwise([0, *ends]), strict=True)}

    def _hand(self, number: int) -> list[int]:
        before, after = self._dealt(number), self._dealt(number + 1)
        draw, hand = random.Random(random_word(self.seed, number)).random, list[int]()
        for times, arm in sorted(((after[arm] - before[arm], arm) for arm in self.split), reverse=True):
            start = len(hand)
            hand += [arm] * times
            # Fisher and Yates's shuffle. The first arm has most of the pulls, and needs none.
            for place in range(start, len(hand)) if start else ():
                other = int(draw() * (place + 1))
                hand[place], hand[other] = hand[other], arm
        return hand
