"""`Sampler`: how a request's arms are drawn from a round, given floors, ceilings, the arms on offer, and several slots.

Theory of operation. A round's shares compare each arm with the policy's best, so they say nothing of the second best
against the third. When only some arms can be served, the first of those in the *ranking* leads, and each other is
served by its odds of being better than that one. A slate is drawn a slot at a time, from the arms that are left. Every
draw is from a table of chances, so its probability is exact, and no estimate.
"""

import bisect
import hashlib
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import hypot, inf, sqrt
from typing import NamedTuple

from coroband import Standing
from coroband._odds import odds

from ..statistics.distributions import ROUNDED_Z95
from .runtime_warnings import Warnings

_LEAST_CHANCE = 1 / 16  # of its true chance, that each rival keeps
_NEARLY_FULL = 0.9  # of the seats, so that one which is free for a moment does not draw all the traffic
_REST = -1  # stands for all the arms that are not listed
_MOST_TABLES, _LONGEST_TABLE = 32, 300  # that are remembered, besides the one for a plain request
_BLIND_DRAWS_TO_WARN = 1000

Offer = tuple[int, ...] | None  # in order, and None for all the arms
Pick = tuple[int, float]  # an arm, and the chance that it had


class Belief(NamedTuple):
    """Higher is better."""

    arm: int
    centre: float
    below: float  # standard errors, on each side
    above: float


def ranking_of(standings: Iterable[Standing], minimize: bool, *, is_final: bool = False) -> list[Belief]:
    """If nothing more can be learnt, doubt is no reason to try an arm."""
    ranking = []
    for row in standings:
        if row.count:
            below, above = (0.0 if is_final else it / ROUNDED_Z95 for it in (row.mean - row.low, row.high - row.mean))
            ranking.append(Belief(row.arm, *((-row.mean, above, below) if minimize else (row.mean, below, above))))
    return ranking


def lifted(weights: Mapping[int, float], least: Mapping[int, float]) -> dict[int, float]:
    """Shares in proportion to the weights, but none under its least. Those must not add up to more than 1."""
    shares, left, weight = dict[int, float](), 1.0, sum(weights.values())
    for arm in sorted((arm for arm in least if least[arm]), key=lambda arm: weights.get(arm, 0) / least[arm]):
        if weights.get(arm, 0) * left >= least[arm] * weight:
            break
        shares[arm], left, weight = least[arm], max(left - least[arm], 0), weight - weights.get(arm, 0)
    free = {arm: its for arm, its in weights.items() if arm not in shares and its}
    weight = sum(free.values())
    return {arm: left * its / weight for arm, its in free.items() if left} | shares


class Chances:
    """`_REST`'s share goes evenly to the arms that are not `known`."""

    def __init__(self, shares: dict[int, float], arms: int, known: Iterable[int]) -> None:
        self.shares, self._known = shares, sorted(known) if _REST in shares else []
        self._arms, self._ends = list(shares), list(itertools.accumulate(shares.values()))
        self._others = arms - len(self._known)

    def at(self, point: int) -> Pick:
        """For a draw from 0 to 2**64."""
        place = min(bisect.bisect_right(self._ends, point / 2**64), len(self._arms) - 1)
        if (arm := self._arms[place]) != _REST:
            return arm, min(self.shares[arm], 1.0)
        known, nth = self._known, _stirred(point, 0) * self._others >> 64
        skipped = bisect.bisect_right(range(len(known)), nth, key=lambda place: known[place] - place)
        return nth + skipped, self.shares[_REST] / self._others

    def listed_and_other(self) -> tuple[dict[int, float], float]:
        """The shares of the arms that are listed, and that of each arm that is not known."""
        shares = dict(self.shares)
        return shares, shares.pop(_REST) / self._others if _REST in shares else 0.0

    def of_each_arm(self, most: int = 10_000) -> dict[int, float]:
        """If more than `most` share what is left, the first so many have it."""
        (shares, other), known = self.listed_and_other(), set(self._known)
        if other:
            unknown, count = (arm for arm in itertools.count() if arm not in known), min(self._others, most)
            shares |= dict.fromkeys(itertools.islice(unknown, count), other * self._others / count)
        return shares


class Sampler:
    def __init__(
        self,
        arms: int,
        pulls: Mapping[int, float],
        floors: Mapping[int, float],
        ranking: Sequence[Belief] = (),
        seats: int | None = None,
        *,
        expects_change: bool = False,
        ceilings: Mapping[int, float] | None = None,
        paused: Collection[int] = (),
    ) -> None:
        """`pulls` are the round's, and with none it is even. A policy that `expects_change` keeps looking."""
        self._arms, self._floors, self._ranking = arms, floors, ranking
        self._ceilings, self._paused = ceilings or {}, paused
        total = sum(pulls.values())
        self._shares = {arm: times / total for arm, times in pulls.items()}
        self._beliefs = {belief.arm: belief for belief in ranking}
        # Once the seats are taken, an arm that is not ranked may have been tried and dropped.
        self._is_full = seats is not None and arms > seats and len(ranking) >= _NEARLY_FULL * seats
        self._always_looks = expects_change or self._is_full
        self._tables: dict[tuple[Offer, tuple[int, ...]], Chances] = {}

    def draw(self, slots: int, offer: Offer, seed: int, taken: Sequence[int] = ()) -> list[Pick]:
        """Distinct arms for the slots after those that are `taken`. The offer must have enough."""
        picks, taken = [], tuple(taken)
        for slot in range(slots):
            picks.append(self.chances(offer, taken).at(_stirred(seed, slot)))
            taken = (*taken, picks[-1][0])
        return picks

    def chances(self, offer: Offer, taken: tuple[int, ...]) -> Chances:
        if not (table := self._tables.get((offer, taken))):
            table = self._work_out(offer, taken)
            is_small = len(self._tables) < _MOST_TABLES and len(offer or table.shares) <= _LONGEST_TABLE
            if is_small or not (offer or taken):
                self._tables[offer, taken] = table
        return table

    def is_blind_to(self, offer: Offer) -> bool:
        return self._is_full and offer is not None and len(offer) > 1 and self._beliefs.keys().isdisjoint(offer)

    def _work_out(self, offer: Offer, taken: tuple[int, ...]) -> Chances:
        listed = itertools.chain(self._shares, self._beliefs, self._floors, self._ceilings, self._paused)
        known = {*taken, *(offer or listed)}
        sizes = dict.fromkeys(sorted(known.difference(taken, self._paused)), 1)  # how many arms each stands for
        if offer is None and self._arms > len(known):
            sizes[_REST] = self._arms - len(known)
        if not (taken or self._paused) and (offer is None or len(offer) == self._arms):
            weights: Mapping[int, float] = self._shares or sizes
        else:
            weights = self._odds(sizes) if taken else lifted(self._odds(sizes), self._looks(sizes))
        shares = lifted(weights, self._floors_in_slot(sizes, len(taken)))
        return Chances(self._under_the_ceilings(shares, sizes) if self._ceilings else shares, self._arms, known)

    def _under_the_ceilings(self, shares: dict[int, float], sizes: dict[int, int]) -> dict[int, float]:
        """What an arm may not have goes to the others, as if it were not on offer."""
        others = dict(sizes)
        while over := [arm for arm, share in shares.items() if share > self._ceilings.get(arm, inf)]:
            others = {arm: size for arm, size in others.items() if shares.get(arm, 0) < self._ceilings.get(arm, inf)}
            if not others:  # these few arms cannot take it all, and one must be served
                weights = {arm: self._ceilings[arm] for arm in sizes}
                return lifted(weights if any(weights.values()) else sizes, {})
            excess = sum(shares[arm] - self._ceilings[arm] for arm in over)
            shares |= {arm: self._ceilings[arm] for arm in over}
            for arm, part in lifted(self._odds(others), {}).items():
                shares[arm] = shares.get(arm, 0) + part * excess
        return {arm: share for arm, share in shares.items() if share}

    def _odds(self, sizes: dict[int, int]) -> dict[int, float]:
        leader = next((belief for belief in self._ranking if belief.arm in sizes), None)
        if leader is None:
            return dict(sizes)
        ranked = {arm: _odds_against(self._beliefs[arm], leader) for arm in sizes if arm in self._beliefs}
        return ranked if self._is_full else sizes | ranked

    def _looks(self, sizes: dict[int, int]) -> dict[int, float]:
        """The least shares that keep up the policy's own looking: for a change, the level, or an arm with no seat."""
        if not (self._always_looks or (self._ranking and self._ranking[0].arm in sizes)):
            return {}  # its shares are then only doubts about an arm that is not to be had
        looks = {arm: share for arm, share in self._shares.items() if arm in sizes}
        if self._is_full and (unranked := [arm for arm in sizes if arm not in self._beliefs]):
            missed = sum(it for arm, it in self._shares.items() if arm not in sizes and arm not in self._beliefs)
            looks |= {arm: looks.get(arm, 0) + missed / len(unranked) for arm in unranked}
        return looks

    def _floors_in_slot(self, sizes: dict[int, int], slot: int) -> dict[int, float]:
        """An arm at its floor f is left for slot k with the chance 1 − k·f, so there it needs f/(1 − k·f)."""
        floors = {arm: least / max(1 - slot * least, least) for arm, least in self._floors.items() if arm in sizes}
        total = sum(floors.values())
        return floors if total <= 1 else {arm: least / total for arm, least in floors.items()}


class BlindDraws:
    """Counts the offers of which nothing is remembered."""

    def __init__(self) -> None:
        self._count = 0

    def warnings_after(self, sampler: Sampler, offer: Offer) -> Warnings:
        """Once there have been enough."""
        self._count += sampler.is_blind_to(offer)
        if self._count < _BLIND_DRAWS_TO_WARN:
            return {}
        return {
            "blind": "many lists given as `among` have none of the arms that league remembers, and are served evenly; "
            "give more seats, up to one for each arm, or a bandit or a key to each kind of list"
        }


def _odds_against(rival: Belief, leader: Belief) -> float:
    """As in league's own rounds, and 1 if it is not behind."""
    doubt = hypot(rival.above, leader.below)
    if not doubt or rival.centre >= leader.centre:
        return float(rival is leader or doubt > 0)
    return odds((leader.centre - rival.centre) / doubt / sqrt(2), least=_LEAST_CHANCE)


def _stirred(seed: int, slot: int) -> int:
    return int.from_bytes(hashlib.blake2s(b"%d %d" % (seed, slot), digest_size=8).digest())
