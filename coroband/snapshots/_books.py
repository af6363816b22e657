"""The stored form of an order book."""

from collections.abc import Iterator
from typing import Any

from .. import _checks
from .._book import ORDER_NUMBERS, Book, OpenOrder
from ..algorithms._state import within

_NUMBERS = ("next_number", "history", "lag", "peak", "last_peak", "window", "last_arm", "last_times")


def book_to_json(book: Book) -> list[Any]:
    # Flat, because there may be thousands of orders, and a list for each would set off the garbage collector.
    orders: list[int] = []
    begun: list[float] = []
    for number, order in book.orders.items():
        orders += number, order.arm, order.left
        if order.count or order.lost:
            begun += number, order.count, order.total, order.lost
    return [
        [getattr(book, name) for name in _NUMBERS],
        [book.is_taken, book.is_plan_answered, book.promised],
        orders,
        begun,
        [(it.arm, it.left, it.count, it.total, it.lost) for it in book.finished],
        list(book.planned.items()),
    ]


def book_from_json(stored: Any, arms: int) -> Book:
    def whole(value: Any, most: int = 2**128) -> int:
        return value if type(value) is int and 0 <= value <= most else _checks.whole("a count", value, 0, most)

    def order_of(arm: int, left: int, count: int = 0, total: float = 0.0, lost: int = 0) -> OpenOrder:
        order = OpenOrder(whole(arm, arms - 1), whole(left), whole(count), float(total), whole(lost))
        if not (within(order.total, count) and left + count + lost):
            raise ValueError("an order has a total that its count cannot have")
        book.hand_out(arm, left + count + lost)
        book.unanswered -= count + lost
        return order

    numbers, (is_taken, is_plan_answered, promised), orders, begun, finished, planned = stored
    so_far = {number: rest for number, *rest in _rows(begun, 4)}
    book = Book(is_taken=bool(is_taken), is_plan_answered=bool(is_plan_answered))
    book.promised = None if promised is None else whole(promised, arms - 1)
    for number, arm, left in _rows(orders, 3):
        book.orders[whole(number, ORDER_NUMBERS - 1)] = order_of(arm, left, *so_far.pop(number, ()))
    if so_far:
        raise ValueError("it has rewards of an order that is not out")
    book.finished = [order_of(*row) for row in finished]
    book.planned = {arm: order_of(arm, pulls).left for arm, pulls in planned}
    for name, value in zip(_NUMBERS, numbers, strict=True):
        setattr(book, name, whole(value))
    return book


def _rows(flat: list[Any], width: int) -> Iterator[tuple[Any, ...]]:
    return zip(*[iter(flat)] * width, strict=True)
