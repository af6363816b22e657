"""`Policy`: a `Driver` that can also hand out orders, and take their rewards out of turn.

Theory of operation. An order is handed out whole, and goes in the `Book` until all its rewards have come. The
generator wakes when another order is needed, or when there is news, and so never decides more often than it
must. Pulling in turn again writes off whatever is still out.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Generator, Iterable
from typing import Any

from . import _checks
from ._book import Book, OpenOrder
from ._checks import PLAIN_NUMBERS, Bounds
from ._driver import Driver
from ._errors import SnapshotError
from ._standings import Standing, standings
from ._supervision import MajorityVote, supervise
from .algorithms._primitives import Algorithm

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
        reserved = self._book.unanswered - sum(self._book.planned.values()) if self._book else 0
        if (remaining := self.remaining) is not None and pulls > remaining - reserved:
            raise ValueError(
                f"pulls is {pulls}, but the horizon has room for {remaining - reserved} more; plan at most that "
                "many, or make the policy with no horizon"
            )
        book = self._leave_turn()
        if book.is_plan_answered or pulls > self._room(book):
            book.write_off_plans()
        plan: dict[int, int] = {}
        lag, left = book.unanswered + pulls, pulls
        while left and self._next_order(book, lag):
            # An order that was sized for a long run must not take a short plan all for itself.
            arm, times = self._arm, min(self._left, left, pulls if self._is_firm else 1 + pulls // 4)
            book.hand_out(arm, times)
            book.is_taken, left = True, left - times
            plan[arm], book.planned[arm] = plan.get(arm, 0) + times, book.planned.get(arm, 0) + times
        if left:
            raise RuntimeError(f"the policy's generator ended with {left} of the {pulls} pulls still to plan")
        return dict(sorted(plan.items(), key=lambda item: -item[1]))

    def observe(self, arm: int, count: float, total: float) -> None:
        """Take `count` rewards of any arm, as their sum: a plan's results, or history for a warm start."""
        self._require_late("observe")
        arm = _checks.whole("arm", arm, 0, self._arms - 1)
        count = _checks.whole("count", count, 0, max(_checks.LARGEST - self.pulls, 0))
        total = self._scaled(count, _checks.reward_total(count, total, self._bounds))
        if not count:
            return
        book = self._leave_turn()
        planned = book.planned.pop(arm, 0)
        if planned > count:
            book.planned[arm] = planned - count
        elif history := count - planned:
            book.history += history
            book.hand_out(arm, history)
        book.add_result(arm, count, total)
        book.is_plan_answered = bool(book.planned)
        self._before += count
        self._pass_on_news(book)

    def standings(self) -> list[Standing]:
        """The arms that it remembers, `best` first. Reading them changes nothing."""
        self._require_late("standings", even_if_ended=True)
        if not hasattr(self._state, "tallies"):
            raise TypeError("for standings, give the Policy a state whose tallies() lists (arm, count, total)")
        unheard = self._book.unheard() if self._book else []
        if held := self._times - self._left:
            unheard.append((self._arm, held, self._scaled(held, self._total)))
        return standings([*self._state.tallies(), *unheard], self.best, self._bounds)

    def take_order(self) -> tuple[int, int, int] | None:
        """For adapters: the next order, as (number, arm, times), or None if the horizon has no room for one."""
        self._require_late("take_order", even_if_ended=True)
        if not self._left:
            return None
        book = self._book if self._book and self._floor == math.inf else self._leave_turn()
        if book.planned:  # their results, if they come, will count as history
            book.write_off_plans()
            self._pass_on_news(book)
        held, book.promised = self._times - self._left, None
        if not (held or self._next_order(book, book.measured_lag())):
            return None
        times = min(self._left, self._room(book))
        if not times:
            return None
        number = book.open(OpenOrder(self._arm, times, held, self._scaled(held, self._total)))
        self._before, self._times, self._total, book.is_taken = self._before + held, self._left, 0.0, True
        return number, self._arm, times

    def settle(self, number: int, count: int, total: float, lost: int = 0) -> None:
        """For adapters: take `count` rewards of an order, and write off `lost` of its pulls.

        The generator hears of the order when none of its pulls is left.
        """
        book = self._book
        if not (book and (order := book.orders.get(number))):
            raise RuntimeError(f"order {_checks.shown(number)} is not out; was the policy also sent rewards by hand?")
        low, high = self._bounds
        if not (
            type(count) is type(lost) is int
            and count >= 0 <= lost
            and count + lost <= order.left
            and type(total) in PLAIN_NUMBERS
            and count * low <= total <= count * high
        ):
            count = _checks.whole("count", count, 0, order.left)
            lost = _checks.whole("lost", lost, 0, order.left - count)
            total = _checks.reward_total(count, total, self._bounds)
        order.count += count
        order.total += self._scaled(count, total) if self._rescale else total
        order.lost += lost
        order.left -= count + lost
        book.unanswered -= count + lost
        self._before += count
        if not order.left:
            book.finished.append(book.orders.pop(number))
            self._pass_on_news(book)

    def change_arms(self, add: int = 0, remove: Iterable[int] = ()) -> None:
        """For `league`: add so many arms at the end, then remove these. Later arms move down, as in a list.

        It forgets nothing about the other arms. Orders of a removed arm are dropped, and must not be settled.
        """
        raise TypeError(f"the arms of {self!r} are fixed; use coroband.league")

    def write_off(self) -> None:
        """For adapters: stop waiting for the pulls that are out. Rewards that have come are kept."""
        if (book := self._book) and self._left:
            book.promised = None
            if not book.is_in_turn():
                book.write_off()
                book.lag = 0
                self._pass_on_news(book)
                self._floor, self._may_ask = math.inf, False

    def _require_late(self, name: str, even_if_ended: bool = False) -> None:
        if not self._is_late:
            raise TypeError(
                f"{self!r} waits for each commitment's rewards, so it has no {name}; use coroband.league, or a "
                "table policy such as thompson"
            )
        if not (self._left or even_if_ended):
            raise RuntimeError(f"the policy ended after {self.pulls} pulls; give it a longer horizon, or none")

    def _leave_turn(self) -> Book:
        """From now on `next`, `send` and `learn` take their slow paths, which come back into turn."""
        book = self._book = self._book or Book()
        if self._floor != math.inf:
            book.promised, self._floor, self._may_ask = self._arm, math.inf, False
        return book

    def _rejoin(self, arm: int, count: int, total: float) -> None:
        """Take rewards in turn again, of an arm that was given out before the latest news."""
        count = _checks.whole("count", count, most=self.remaining or _checks.LARGEST)
        total = _checks.reward_total(count, total, self._bounds)
        book = self._leave_turn()
        if book.is_in_turn() and arm == self._arm and count <= self._left:
            book.promised = None
            self._open()
            self._take(count, total)
            return
        total = self._scaled(count, total)
        book.write_off()
        book.hand_out(arm, count)
        book.add_result(arm, count, total)
        book.is_taken, book.lag, book.promised = book.is_taken or arm == self._arm, 0, None
        self._before += count
        self._pass_on_news(book)
        self._open()

    def _room(self, book: Book) -> int:
        remaining = self.remaining
        return _checks.LARGEST if remaining is None else remaining - book.unanswered

    def _next_order(self, book: Book, lag: int) -> bool:
        """Have the generator's order be one that is untouched, and made with this lag in mind."""
        if book.is_taken or self._left != self._times or book.finished or lag != book.lag:
            book.lag = lag
            self._pass_on_news(book)
        return bool(self._left)

    def _pass_on_news(self, book: Book) -> None:
        if held := self._times - self._left:  # an order that was begun in turn ends here
            book.hand_out(self._arm, held)
            book.add_result(self._arm, held, self._scaled(held, self._total))
            self._before, self._times, self._total, book.is_taken = self._before + held, self._left, 0.0, True
        if self._left and (book.is_taken or not self._is_firm or self.remaining == 0):
            news, book.is_taken = book.news(withdrawn=not book.is_taken), False
            self._wake(news)
        elif (remaining := self.remaining) is not None and remaining < self._left:
            self._times = self._left = remaining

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
