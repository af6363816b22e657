"""The order book: what a Policy has handed out of turn, and what its generator has yet to hear."""

from collections.abc import Callable

import attrs

from .algorithms._primitives import News

ORDER_NUMBERS = 2**31  # they wrap round, so that an adapter can keep one in four bytes


@attrs.define
class OpenOrder:
    arm: int
    left: int  # pulls with no reward and not written off
    count: int = 0
    total: float = 0.0
    lost: int = 0


@attrs.define
class Book:
    """Totals are on [0, 1]. A pull is *out* from when it is handed out until the generator has it in the news."""

    orders: dict[int, OpenOrder] = attrs.field(factory=dict)  # by number
    next_number: int = 0
    planned: dict[int, int] = attrs.field(factory=dict)  # by arm, the pulls of plans that have not been observed
    is_plan_answered: bool = False
    finished: list[OpenOrder] = attrs.field(factory=list)  # the news to come
    history: int = 0
    lag: int = 0  # as last told
    # The most pulls unanswered at once, in this window of pulls and in the last one.
    peak: int = 0
    last_peak: int = 0
    window: int = 0
    is_taken: bool = False  # whether the generator's latest order has been handed out
    last_arm: int = 0  # and if so, its arm and its pulls
    last_times: int = 0
    promised: int | None = None  # the arm that `next` or `send` gave, before other news changed the order
    out: dict[int, int] = attrs.field(factory=dict)
    pulls_out: int = 0
    unanswered: int = 0

    def measured_lag(self) -> int:
        return max(self.peak, self.last_peak, self.unanswered)

    def hand_out(self, arm: int, times: int) -> None:
        self.out[arm] = self.out.get(arm, 0) + times
        self.pulls_out += times
        self.unanswered += times
        self.last_arm, self.last_times = arm, times

    def open(self, order: OpenOrder) -> int:
        self.peak, self.window = max(self.peak, self.unanswered), self.window + order.left
        if self.window > 2 * self.measured_lag():  # long enough to hold the top of a nightly sawtooth
            self.last_peak, self.peak, self.window = self.peak, 0, 0
        self.hand_out(order.arm, order.left + order.count)
        self.unanswered -= order.count
        number, self.next_number = self.next_number, (self.next_number + 1) % ORDER_NUMBERS
        self.orders[number] = order
        return number

    def add_result(self, arm: int, count: int, total: float, lost: int = 0) -> None:
        """Finish an order whose pulls were handed out, and which has no number."""
        self.unanswered -= count + lost
        self.finished.append(OpenOrder(arm, 0, count, total, lost))

    def write_off_plans(self) -> None:
        for arm, pulls in self.planned.items():
            self.add_result(arm, 0, 0.0, lost=pulls)
        self.planned, self.is_plan_answered = {}, False

    def write_off(self) -> None:
        self.write_off_plans()
        for order in self.orders.values():
            self.unanswered -= order.left
            self.finished.append(OpenOrder(order.arm, 0, order.count, order.total, order.lost + order.left))
        self.orders, self.peak, self.last_peak, self.window = {}, 0, 0, 0

    def renumber(self, new_index: Callable[[int], int | None]) -> None:
        """Drop all that belongs to an arm with no new index. There must be no finished orders."""
        self.planned = {new: pulls for arm, pulls in self.planned.items() if (new := new_index(arm)) is not None}
        self.out = {new: pulls for arm, pulls in self.out.items() if (new := new_index(arm)) is not None}
        for number, order in list(self.orders.items()):
            if (new := new_index(order.arm)) is None:
                del self.orders[number]
            else:
                order.arm = new
        self.pulls_out, self.promised = sum(self.out.values()), None
        self.unanswered = sum(self.planned.values()) + sum(order.left for order in self.orders.values())

    def news(self, withdrawn: bool) -> News:
        news = News()
        for order in self.finished:
            news.append((order.arm, order.count, order.total))
            self.pulls_out -= (pulls := order.count + order.lost)
            if still_out := self.out[order.arm] - pulls:
                self.out[order.arm] = still_out
            else:
                del self.out[order.arm]
        self.finished.clear()
        news.withdrawn = withdrawn
        return self.stamped(news)

    def stamped(self, news: News) -> News:
        news.lag, news.out, news.pulls_out, news.history = self.lag, self.out, self.pulls_out, self.history
        return news

    def as_last_told(self) -> News:
        """What the generator knew when it made its latest order, for one that starts again from its state."""
        news = self.stamped(News())
        if self.is_taken:
            out = self.out | {self.last_arm: self.out[self.last_arm] - self.last_times}
            news.out = {arm: pulls for arm, pulls in out.items() if pulls}
            news.pulls_out -= self.last_times
        return news

    def unheard(self) -> list[tuple[int, int, float]]:
        """The rewards that have come, and that the generator has not had."""
        return [
            (order.arm, order.count, order.total) for order in (*self.orders.values(), *self.finished) if order.count
        ]

    def is_in_turn(self) -> bool:
        return not (self.unanswered or self.lag or self.is_taken)

    def is_blank(self) -> bool:
        return not (self.pulls_out or self.history or self.lag or self.last_peak or self.peak) and self.promised is None
