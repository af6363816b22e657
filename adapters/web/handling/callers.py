"""The store's `Caller` for each kind of request: a site, whose storage is bounded, and a reader, who gives way."""

import math
import time
from collections.abc import Callable

from ...store import Caller
from .refusal import Refusal

_HOUR = 3600  # seconds
_RECOUNT = 1  # second
_BUSY = 0.1  # seconds since a visitor's request
_PAUSES, _LONGEST_PAUSE = 3, 0.5  # times the work before it, and seconds


class Site(Caller):
    """Every visitor of a page has the site's token. One worker's threads share this, and may race by a few."""

    def __init__(self, most_keys: int, visits_an_hour: float) -> None:
        super().__init__("the site")
        self._most_keys, self._visits_an_hour = most_keys, visits_an_hour
        self._visits_left, self._topped_up = visits_an_hour, time.monotonic()
        self._keys: dict[str, tuple[int, float]] = {}  # by table: how many, and when they were counted

    def before_a_new_key(self, table: str, count_up_to: Callable[[int], int]) -> None:
        count, counted = self._keys.get(table, (0, -math.inf))
        if time.monotonic() - counted > _RECOUNT:
            count, counted = count_up_to(self._most_keys), time.monotonic()
        self._keys[table] = min(count + 1, self._most_keys), counted
        if count >= self._most_keys:
            rule = f"the site's token may add a key only while a bandit has under {self._most_keys:,}"
            raise Refusal(429, f"{rule}, and giving none is one too; use one that it has, or raise --site-keys", "key")

    def before_a_new_visit(self) -> None:
        now = time.monotonic()
        earned = (now - self._topped_up) * self._visits_an_hour / _HOUR
        self._topped_up = now
        self._visits_left = min(self._visits_left + earned, max(self._visits_an_hour, 1))
        if self._visits_left < 1:
            rule = "the site's token has brought as many new visitors, previews and links as it may in an hour"
            raise Refusal(429, f"{rule}; show a default, or raise --site-visitors", "visitor")
        self._visits_left -= 1


class Load:
    """What a worker's readers must give way to."""

    def __init__(self) -> None:
        self.last_visitor, self.is_stopping = -math.inf, False


class Reader(Caller):
    """It shares the interpreter with the visitors' requests, so while those come it works a quarter of the time."""

    def __init__(self, load: Load) -> None:
        super().__init__("a reader")
        self._load, self.has_left = load, False
        self._rested: float | None = None

    def before_reading_a_key(self) -> None:
        if self.has_left:
            raise Refusal(499, "the client has gone")
        if self._load.is_stopping:
            raise Refusal(503, "the server is stopping; ask again")
        self.give_way()

    def give_way(self) -> None:
        """In its own thread."""
        worked = 0 if self._rested is None else time.thread_time() - self._rested
        self._rested = time.thread_time()
        if time.monotonic() - self._load.last_visitor < _BUSY:
            time.sleep(min(_PAUSES * worked, _LONGEST_PAUSE))
