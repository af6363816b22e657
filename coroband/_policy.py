"""`Policy`: a `Driver` that can also hand out orders, and take their rewards out of turn.

Theory of operation. An order is handed out whole, and goes in the `Book` until all its rewards have come. The
generator wakes when another order is needed, or when there is news, and so never decides more often than it
must. Pulling in turn again writes off whatever is still out.
"""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Generator, Iterable
from typing import Any

from . import _checks
from ._book import PLAN, Book, OpenRound, Part
from ._checks import Bounds
from ._driver import ENDED, Driver
from ._errors import SnapshotError
from ._standings import Standing, standings
from ._supervision import MajorityVote, supervise
from .algorithms._primitives import Algorithm, Order

_NOT_SAVABLE = (
    "a generator cannot be saved or copied unless it opts in: keep its variables in an attrs class, and make "
    "the policy with the factory that coroband.resumable(name, generator_function, State) returns"
)


class Policy(Driver):
    """A bandit policy: iterate it for arms, and `send` it each arm's reward.

    The factories, such as `coroband.champion`, return one. To wrap a generator of your own:

    >>> def take_turns(arms):
    ...     while True:
    ...         for arm in range(arms):
    ...             reward = yield arm
    >>> policy = Policy(take_turns(2), arms=2, horizon=3)
    >>> next(policy), policy.send(1), policy.send(0)
    (0, 1, 0)

    The generator receives rewards scaled from `bounds` to [0, 1]. `best` is `state.best` if you pass an
    object that the generator keeps up to date, and otherwise the winner of a majority vote among its pulls.

    A refused reward changes nothing. An exception inside the generator ends the policy.
    """

    __slots__ = ()

    def __init__(
        self,
        generator: Algorithm,
        arms: float,
        horizon: float | None = None,
        *,
        bounds: Bounds = (0, 1),
        state: object = None,
    ) -> None:
        if not isinstance(generator, Generator):
            hint = "; call it, as in Policy(my_generator(5), arms=5)" if callable(generator) else ""
            raise TypeError(f"Policy needs a generator, not {_checks.shown(generator)}{hint}")
        if inspect.isgenerator(generator) and inspect.getgeneratorstate(generator) != inspect.GEN_CREATED:
            raise ValueError("Policy needs a generator that has not been started; make a new one")
        if state is not None and not hasattr(state, "best"):
            raise TypeError(f"state must have a `best` attribute, which {_checks.shown(state)} lacks")
        self._configure(_checks.whole("arms", arms), _checks.optional_whole("horizon", horizon), bounds)
        vote = MajorityVote() if state is None else None
        self._start(supervise(generator, self._arms, self._horizon, vote), vote or state, pulls=0)

    @property
    def best(self) -> int:
        """The arm it would recommend now. Reading it changes nothing."""
        return int(self._state.best)

    def standings(self) -> list[Standing]:
        """The arms that it remembers, `best` first. Reading them changes nothing."""
        self._require_late("standings")
        if not hasattr(self._state, "tallies"):
            raise TypeError("for standings, give the Policy a state whose tallies() lists (arm, count, total)")
        unheard = list(self._book.unheard()) if self._book else []
        if held := self._times - self._left:
            unheard.append((self._arm, held, self._scaled(held, self._total)))
        return standings([*self._state.tallies(), *unheard], self.best, self._bounds)

    def plan(self, pulls: float) -> dict[int, int]:
        """The next `pulls` pulls, with no reward between them, as a count for each arm.

        >>> import coroband
        >>> policy = coroband.thompson(arms=2, seed=0)
        >>> policy.observe(0, 1000, 20), policy.observe(1, 1000, 90)
        (None, None)
        >>> policy.plan(5000)
        {1: 5000}

        They count as out until `observe` brings them. Once it has brought any, the next plan writes off the rest.
        """
        self._require_late("plan")
        pulls = _checks.whole("pulls", pulls)
        earlier = (self._book and self._book.rounds.get(PLAN)) or OpenRound()
        if self._turn is not ENDED and pulls > (room := self._room() + earlier.left):
            raise ValueError(
                f"pulls is {pulls}, but the horizon has room for {room} more; plan at most that many, or make "
                "the policy with no horizon"
            )
        book = self._leave_turn("observe")
        if earlier.is_answered or pulls > self._room():
            book.finish(PLAN)
        round, lag = book.rounds.setdefault(PLAN, OpenRound()), book.unanswered + pulls
        plan = Counter[int]()
        while (left := pulls - plan.total()) and self._has_fresh_order(book, lag):
            # An order that was sized for a long run must not take a short plan all for itself.
            plan.update(self._hand_out(book, round, left if self._kind is Order else min(left, 1 + pulls // 4)))
        if left:
            raise RuntimeError(f"the policy's generator ended with {left} of the {pulls} pulls still to plan")
        return dict(plan.most_common())

    def observe(self, arm: int, count: float, total: float) -> None:
        """Take `count` rewards of any arm, as their sum: a plan's results, or history for a warm start."""
        self._require_late("observe")
        arm = _checks.whole("arm", arm, 0, self._arms - 1)
        count = _checks.whole("count", count, 0, max(_checks.LARGEST - self.pulls, 0))
        total = self._scaled(count, _checks.reward_total(count, total, self._bounds))
        if not count and self._turn is not ENDED:
            return
        book = self._leave_turn("observe")
        round = book.rounds.setdefault(PLAN, OpenRound())
        if (history := count - round.parts.get(arm, Part()).left) > 0:
            book.history += history
            book.hand_out(round, arm, history)
        book.answer(round, arm, count, total)
        book.finish_for_now()
        self._before += count
        self._pass_on_news(book)

    def take_order(self) -> tuple[int, int, int] | None:
        """For adapters: the next order, as (number, arm, times), or None if the horizon has no room for one."""
        self._require_late("take_order")
        if self._turn is ENDED:
            return None
        book, round = self._leave_turn("take"), OpenRound()
        if PLAN in book.rounds:  # its results, if they come, will count as history
            book.finish(PLAN)
            self._pass_on_news(book)
        is_begun = self._times > self._left
        if not ((is_begun or self._has_fresh_order(book, book.measured_lag())) and self._room()):
            return None
        if is_begun:
            self._move_held(book, round)
        self._hand_out(book, round, self._room())
        return book.file(round), self._arm, round.left

    def settle(self, number: int, count: int, total: float, lost: int = 0) -> None:
        """For adapters: take `count` rewards of an order, and write off `lost` of its pulls.

        The generator hears of the order when none of its pulls is left.
        """
        book = self._book
        if not (book and number != PLAN and (round := book.rounds.get(number))):
            raise RuntimeError(f"order {_checks.shown(number)} is not out; was the policy also sent rewards by hand?")
        (arm,) = round.parts
        count = _checks.whole("count", count, 0, round.left)
        lost = _checks.whole("lost", lost, 0, round.left - count)
        book.answer(round, arm, count, self._scaled(count, _checks.reward_total(count, total, self._bounds)), lost)
        self._before += count
        if not round.left:
            book.finish(number)
            self._pass_on_news(book)

    def change_arms(self, add: int = 0, remove: Iterable[int] = ()) -> None:
        """For `league`: add so many arms at the end, then remove these. Later arms move down, as in a list.

        It forgets nothing about the other arms. Orders of a removed arm are dropped, and must not be settled.
        """
        raise TypeError(f"the arms of {self!r} are fixed; use coroband.league")

    def _require_late(self, name: str) -> None:
        if not self.takes_late_rewards:
            raise TypeError(
                f"{self!r} waits for each commitment's rewards, so it has no {name}; use coroband.league, or a "
                "table policy such as thompson"
            )

    def _leave_turn(self, call: str) -> Book:
        self._move(call)
        self._book = self._book or Book()
        return self._book

    def _room(self) -> int:
        """How many more pulls the horizon lets it hand out."""
        remaining = self.remaining
        return _checks.LARGEST if remaining is None else remaining - (self._book.unanswered if self._book else 0)

    def _has_fresh_order(self, book: Book, lag: int) -> bool:
        """Have the generator's order be one that is untouched, and made with this lag in mind."""
        if book.taken or self._times > self._left or book.finished or lag != book.lag:
            book.lag = lag
            self._pass_on_news(book)
        return self._turn is not ENDED

    def _hand_out(self, book: Book, round: OpenRound, most: int) -> dict[int, int]:
        times = min(self._left, most)
        book.hand_out(round, self._arm, times)
        book.taken[self._arm] = book.taken.get(self._arm, 0) + times
        return {self._arm: times}

    def snapshot(self) -> str:
        """The policy's whole state as JSON text, for `coroband.restore`."""
        raise SnapshotError(_NOT_SAVABLE)

    def resume(self, snapshot: str | bytes) -> None:
        """Like `coroband.restore`, but in this object. Only the seed may differ between their settings."""
        raise SnapshotError(_NOT_SAVABLE)

    def fresh(self, seed: int | None = None) -> Policy:
        """A new policy with these settings, and with this seed if it takes one."""
        raise SnapshotError(_NOT_SAVABLE)

    def __reduce__(self) -> tuple[Any, ...]:
        raise SnapshotError(_NOT_SAVABLE)

    def __repr__(self) -> str:
        return f"<Policy arms={self._arms} horizon={self._horizon} pulls={self.pulls} best={self.best}>"
