"""`KeyState`: one key, read from its row. It takes what was counted to the league, and makes the next split. No I/O."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from coroband import Standing
from coroband._checks import LARGEST

from ..._text import counted
from ...statistics.moments import Moments, widest_root
from ...tickets import pace
from ...tickets.cohorts import Tallies
from ...tickets.delays import Delays
from ...tickets.expiries import warning_of_silence
from ...tickets.forecast import RoundSoFar
from ...tickets.runtime_warnings import Warnings
from ...tickets.sampler import Belief, lifted, ranking_of
from ...tickets.so_far import OpenWindows
from ..backend_interface import Row
from ..definition.record import Definition
from ..definition.sampling import sampler_of
from ..formats.packing import pack, unpack
from ..formats.split import FIRST_ROUND, SHORT_JOURNAL, Need, Shares, Split
from ..history.periods import Entry
from ..pooling.pool import Pool
from .stored_league import StoredLeague
from .ticket_counts import RoundResults, TicketCounts

_LONG_AGO = -(2**62)
_DAY = 86_400_000  # milliseconds
_LONG_JOURNAL = 4096  # bytes
_ROUNDS_PENDING = 6  # about, at most. A league would have twice as many, but each adds to the cost of ending one
_BRIEF = 100  # milliseconds. Ending a round takes several, so after one that was served this quickly, they grow faster
_BRIEF_ROUNDS_PENDING = 2
_FEW_REPEATS = 0.002  # of the reports, so that a stray one is not warned of for ever
_BUSY = 1000  # tickets or rewards, from which a key has a history and delays of its own
_ENOUGH_OF_ITS_OWN = 100  # rewards in a band of delay, for a key to do without its bandit's


class StoredKey(NamedTuple):
    """The state in a key's row."""

    name: str | None
    counts: Any = None
    league: bytes = b""
    carried: Any = (
        None  # by a back end, for an old format's tickets: a list whose first item is the end of their numbers
    )

    @classmethod
    def of(cls, row: Row) -> "StoredKey":
        return cls(*unpack(row.state))


def first_split(key: str | None, definition: Definition) -> Split:
    size = min(FIRST_ROUND, definition.settings.horizon or FIRST_ROUND)
    return Split(size, size, definition.seed_of(key), definition.edition)


def first_row(key: str | None, split: Split) -> Row:
    return Row.new(split.to_bytes(), pack(StoredKey(key)))


def word_of_repeats(count: int, definition: Definition) -> str:
    if definition.goals:
        what, fix = f"{counted(count, 'event')} had the id of one", "give each order and each refund an id of its own"
    else:
        what = f"{counted(count, 'report')} came for a ticket that already had one"
        fix = "for orders that add up, and for refunds, make a bandit with goals"
    return f"{what} of another amount, and only the first counts; {fix}"


class KeyState:
    def __init__(self, row: Row, definition: Definition, now: int, need: int = Need.SHARES) -> None:
        self._row, self.definition, self._now = row, definition, now
        self.so_far: list[RoundSoFar] = []  # once the round has been ended
        self._most_pulls: int | None = None  # of the next round, likewise
        self.name, counts, self._stored_league, self._carried = StoredKey.of(row)
        self._league: StoredLeague | None = None
        self.split = Split.from_bytes(row.notice)
        self._need = max(need, self.split.need, definition.least_need)
        self.counts = TicketCounts.from_plain(counts) if counts else TicketCounts.new(row.first, _LONG_AGO)
        if counts and not self.counts.counts_silence and definition.rules.missing is not None:
            self._begin_to_count_silence(definition.rules.missing)
        self.counts.read(row.journal, definition)
        # Before this process's own time is heard, since it may only be looking.
        self._clocks_apart = self.counts.clock.apart if self.counts.clock.is_in_dispute else 0

    def league(self) -> StoredLeague:
        """The first call restores it, which is slow."""
        if self._league is None:
            self._league = StoredLeague(self._stored_league, self.definition, self.name, self._need)
            for arm in self._league.strangers:
                self.counts.forget(arm)
        return self._league

    @property
    def place(self) -> int:
        """How many numbers it has given out."""
        return self._row.next - self._row.first

    @property
    def is_busy(self) -> bool:
        return self.name is None or self.counts.served + self.counts.observed >= _BUSY

    @property
    def waits_for_its_windows(self) -> bool:
        """When it is counted with other keys. A quiet key's cohort may be one ticket, which ends early only if it was
        clicked. Over many keys, those would be clicks without their silences.
        """
        return not self.is_busy and self.definition.rules.learns_in_order

    def open_windows(self, bandits_delays: Delays) -> OpenWindows | None:
        """If silence counts. Its cohorts must have counted their delays, and `bandits_delays` must include those."""
        counts, definition = self.counts, self.definition
        if (missing := definition.rules.missing) is None:
            return None
        cohorts, delays = counts.open_cohorts(definition), bandits_delays
        if self.is_busy:
            delays = counts.delays.plus(counts.new_delays).or_else(bandits_delays, _ENOUGH_OF_ITS_OWN)
        return OpenWindows(cohorts, delays, counts.clock.now, definition.window, missing, definition.settings.bounds)

    @cached_property
    def standings_so_far(self) -> list[Standing]:
        return self.league().standings(self.so_far)

    def to_row(self) -> Row:
        """The state must not be used for another."""
        if self.is_busy:
            self.counts.delays = self.counts.delays.plus(self.counts.new_delays)
        else:
            self.counts.keep_as_early(self.definition)
        lowest = max(self.counts.let_marks_go(), self._row.lowest)
        league = self._league.to_bytes() if self._league else self._stored_league
        carried = self._carried if self._carried and lowest <= self._carried[0] else None
        state = pack(StoredKey(self.name, self.counts.to_plain(), league, carried))
        # A busy key sums up less often, and so does one whose counts are slow to read.
        longest = max(SHORT_JOURNAL, min(4 * self.split.size, _LONG_JOURNAL), len(state) - len(league))
        self.split = self.split._replace(longest_journal=longest, clocks_apart=self.counts.clock.apart)
        return self._row.revised(self.split.to_bytes(), state, lowest)

    def sum_up(self) -> None:
        self.counts.end_cohorts(self.definition, self._now)

    def end_the_round(self, bandits_delays: Delays) -> None:
        """Tell the league what is final, and work out the rest. The caller or the next request begins a round."""
        self.sum_up()
        counts, league, ended = self.counts, self.league(), self.counts.current
        counts.used, open_rounds = max(counts.used, self._now), {cohort.round for cohort in counts.cohorts}
        for id, round in list(counts.rounds.items()):
            if round.unheard or id == ended or id not in open_rounds:
                self._pass_on(league, round, counts.out(id))
            if id not in open_rounds:
                del counts.rounds[id]
        counts.rounds[ended + 1] = RoundResults()
        counts.count_delays(self.definition)
        if counts.cohorts and (windows := self.open_windows(bandits_delays.plus(counts.new_delays))):
            self.so_far = windows.rounds()
            self._most_pulls = pace.most_pulls(self.split.served(self.place)) if self.so_far else None
        self.split = self.split._replace(end=self.place, edition=self.definition.edition)

    def begin_a_round(self, pool: Pool | None, *, is_for_export: bool) -> None:
        """Whoever exports a split serves a whole stretch by it. So it is planned for one as long as their last."""
        round, has_no_end = self.counts.rounds[self.counts.current], self.definition.settings.horizon is None
        if is_for_export and self.counts.stretch and has_no_end:
            weights, size = self.league().plan(self.counts.stretch, self.so_far), FIRST_ROUND
        else:
            taken, self.counts.stretch = self.league().take_round(self.so_far, self._most_pulls), 0
            round.number, weights = taken or (None, {self.standings_so_far[0].arm: max(self.place // 64, FIRST_ROUND)})
            round.is_spare, size = taken is None, sum(weights.values())
        if has_no_end:
            rounds = _BRIEF_ROUNDS_PENDING if self.so_far and self._was_the_last_round_brief() else _ROUNDS_PENDING
            size = max(size, min(self.counts.pending // rounds, self._most_pulls or LARGEST))
        phase = (self.split.point(self.counts.current) >> 32) ^ self.definition.seed_of(self.name)
        pool = None if round.is_spare else pool
        shares = self._shares(weights, pool, phase)
        self.split = Split(size, self.place + size, phase, self.definition.edition, shares, round.is_spare)
        if self.definition.rules.learns_in_order and size > pace.LEAST_ROUND:
            self.split = self.split._replace(due=pace.round_due(self.counts.cohorts, self._now))
        if self._need:
            self.split = self.split._replace(need=self._need, ranking=pack(self._ranking(pool, phase, round.is_spare)))

    def plan(self, pulls: float, pool: Pool) -> dict[int, int]:
        own, definition = self.league().plan(pulls, self.so_far), self.definition
        shares = self._shares(own, pool, self.split.phase)
        if definition.least_need:
            sampler = sampler_of(definition, shares, self._ranking(pool, self.split.phase, False), self._need)
            limited = sampler.chances(None, ()).of_each_arm()
            shares = Shares.of({definition.id_at(index): round(share * 2**53) for index, share in limited.items()})
        elif floors := {definition.id_at(index): share for index, share in definition.floors.items()}:
            shares = Shares.of({id: round(share * 2**53) for id, share in lifted(shares.weights(), floors).items()})
        return shares.of_pulls(sum(own.values()))

    def observe(self, id: int, count: float, total: float) -> None:
        self.league().observe(id, count, total)
        self._note_observed(id, int(count), float(total))

    def observe_round(self, results: Mapping[int, tuple[int, float]]) -> None:
        self.league().observe_round(results)
        self.counts.stretch = sum(count for count, _ in results.values()) or self.counts.stretch
        for id, (count, total) in results.items():
            self._note_observed(id, count, total)

    def entries(self, goal: int) -> list[Entry]:
        """For the history, of what it has counted since it was read."""
        return self.counts.counted_for(goal).entries(with_pairs=self.definition.keeps_pairs)

    def unposted(self, goal: int) -> list[Entry]:
        """What it has yet to post of the tickets that are over by now. The key must not be saved afterwards."""
        self.counts.end_cohorts(self.definition, self._now, waits_for_blocks=False)
        return self.entries(goal)

    def unposted_beside_others(self, goal: int) -> list[Entry]:
        """If it waits for its windows, `unposted` then has the rest: the cohorts that were answered in full."""
        waits = self.waits_for_its_windows
        self.counts.end_cohorts(self.definition, self._now, waits_for_blocks=False, waits_for_windows=waits)
        entries = self.entries(goal)
        self.counts.counted_for(goal).clear()
        return entries

    def is_idle_for(self, time: float) -> bool:
        self.sum_up()
        return not self.counts.cohorts and self.counts.used < self._now - max(time, self.definition.window)

    def settle_for_viewing(self) -> None:
        """Give the league all that it could fairly learn by now. The key must not be saved afterwards."""
        counts, league = self.counts, self.league()
        counts.end_cohorts(self.definition, self._now, waits_for_blocks=False)
        for round in counts.rounds.values():
            self._pass_on(league, round, Counter())
        for cohort in counts.cohorts:
            league.count_traffic(cohort.tallies)

    def warnings(self) -> Warnings:
        counts, rules = self.counts, self.definition.rules
        reported = counts.served - counts.expired - counts.pending
        found = counts.lateness.warnings(rules) or warning_of_silence(rules, reported, counts.expired)
        if counts.repeated > _FEW_REPEATS * reported:
            found["repeated"] = word_of_repeats(counts.repeated, self.definition)
        if counts.goals and self.definition.goals:
            found |= counts.goals.warnings(self.definition)
        if self._clocks_apart:
            found["clocks"] = (
                f"two workers' clocks are {self._clocks_apart / 1000:,.0f} s apart, so some reports may be refused as "
                "late; keep the machines' clocks in step, and give every open_store the same clock, or none"
            )
        return found

    def notices(self) -> list[str]:
        """For `status` alone, since they were logged when they happened, or are meant to."""
        definition, lately, found = self.definition, self._now - max(self.definition.window, _DAY), []
        outages = [it for it in definition.outages if it.end > lately]
        count = self.counts.written_off_by_now(definition)
        if count and any(it.end is None or it.end > lately for it in definition.run.interruptions):
            if definition.run.shipped:
                return []
            found.append(
                f"{counted(count, 'ticket')} had to be written off, clicked or not, since their windows were open "
                "while an arm was paused or shipped, and their visitors may have seen another"
            )
        elif count and any(definition.is_spoilt(*it[:2]) for it in outages):
            found.append(
                f"{counted(count, 'ticket')} had to be written off, clicked or not, since the store was down for over "
                "a tenth of expire_after, and their reports may have been lost"
            )
        elif any(it.has_lost_reports for it in outages):
            found.append(
                "some reports could not be made or held while the store was down, and are lost unless sent again"
            )
        return found + self._word_of_the_horizon()

    def _word_of_the_horizon(self) -> list[str]:
        if not (self.split.is_spare and self.split.edition == self.definition.edition):
            return []
        return [
            f"its horizon of {self.definition.settings.horizon:,} pulls is used up, so it serves its best arm and "
            "learns no more; to go on, give a longer horizon, or None, with update=True"
        ]

    def _was_the_last_round_brief(self) -> bool:
        cohorts = self.counts.cohorts
        return self._now - min(it.opened for it in cohorts if it.round == cohorts[-1].round) < _BRIEF

    def _note_observed(self, id: int, count: int, total: float) -> None:
        if count:
            bounds = self.definition.settings.bounds  # one sum does not tell the spread, unless it is of clicks
            root = widest_root(count, total, bounds) if bounds else math.nan if count > 1 else 0.0
            self.counts.counted.add_observed(self.counts.current, self._now, id, Moments(count, total, root))
            self.counts.observed += count

    def _begin_to_count_silence(self, missing: float) -> None:
        """Until now a reward was learnt as it came. Those of open cohorts go back, to be learnt with their silences."""
        counts, league, early = self.counts, self.league(), Counter[int]()
        for round in counts.rounds.values():
            self._pass_on(league, round, Counter())
            round.number = None
        cohorts = [cohort for cohort in counts.cohorts if not counts.rounds[cohort.round].is_spare]
        tallies = [it for cohort in cohorts for it in cohort.tallies.items()]
        for arm, tally in tallies:
            early[arm] += tally.settled
        counts.posts_early_below = counts.next
        rewards = league.count_the_silences(missing, early)
        for arm, tally in tallies:
            tally.add(tally.settled, tally.settled * rewards[arm])
        for cohort in cohorts:
            cohort.stop_timing()

    def _shares(self, own: Mapping[int, int], pool: Pool | None, seed: int) -> Shares:
        if pool and self.definition.settings.pooled:
            return Shares.of(pool.blend(self.definition, self.standings_so_far, own, seed))
        return Shares.of(own)

    def _ranking(self, pool: Pool | None, seed: int, is_final: bool) -> list[Belief]:
        standings = self.standings_so_far
        pooled = pool.ranking(self.definition, standings, seed) if pool else None
        return pooled or ranking_of(standings, self.definition.settings.minimize, is_final=is_final)

    def _pass_on(self, league: StoredLeague, round: RoundResults, out: Counter[int]) -> None:
        results, round.unheard = round.unheard, Tallies()
        league.count_traffic(results)
        if not round.is_spare and (results or out or round.number is not None):
            round.number = league.hear(round.number, results, out)
