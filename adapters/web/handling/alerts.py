"""`Alerts`: which bandits need a person. A verdict takes long, so a scrape gets those that were last worked out."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from prometheus_client.core import GaugeMetricFamily

from ..._text import printable
from ...store import CALLER, Bandit, Deleted, StoreError
from .bandits import Bandits
from .callers import Load, Reader
from .refusal import Refusal

_LEAST_AGE, _AGE_IN_TIMES_TAKEN = 5, 50  # seconds, and so a fiftieth of a worker's time
_FORGOTTEN = 900  # seconds with no scrape, after which it stops
_FIRST_WAIT = 1  # second


class Alert(NamedTuple):
    winner: bool
    warnings: int
    paused_arms: int
    shipped: bool
    guarded: Counter[str]  # the arms that guards have paused, by goal


_MEANINGS = (
    "1 if a bandit has a winner that has not been shipped.",
    "How many warnings a bandit has, or reasons to give no verdict.",
    "How many of a bandit's arms are paused.",
    "1 if a bandit is shipped.",
)
_OF_GUARDS = "How many arms a goal's guard has paused."


class Alerts:
    def __init__(self, bandits: Bandits, load: Load, alert_of: Callable[[Bandit], Alert]) -> None:
        self._bandits, self._load, self._alert_of = bandits, load, alert_of
        self._found: dict[str, Alert] = {}
        self._scraped, self._is_running, self._has_found = 0.0, threading.Lock(), threading.Event()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        self._scraped = time.monotonic()
        if self._is_running.acquire(blocking=False):
            self._has_found.clear()
            threading.Thread(target=self._keep_looking, name="coroband alerts", daemon=True).start()
            self._has_found.wait(_FIRST_WAIT)
        for field, meaning in zip(Alert._fields, _MEANINGS, strict=False):
            family = GaugeMetricFamily(f"coroband_bandit_{field}", meaning, labels=["bandit"])
            for name, alert in self._found.items():
                family.add_metric([name], getattr(alert, field))
            yield family
        family = GaugeMetricFamily("coroband_bandit_guarded_arms", _OF_GUARDS, labels=["bandit", "goal"])
        for name, alert in self._found.items():
            for goal, arms in alert.guarded.items():
                family.add_metric([name, printable(goal)], arms)
        yield family

    def _keep_looking(self) -> None:
        CALLER.set(Reader(self._load))
        try:
            while time.monotonic() - self._scraped < _FORGOTTEN:
                start = time.thread_time()
                with contextlib.suppress(StoreError, Refusal):  # coroband_store_up tells of that
                    self._found = dict(self._look())
                self._has_found.set()
                time.sleep(max(_LEAST_AGE, _AGE_IN_TIMES_TAKEN * (time.thread_time() - start)))
        finally:
            self._is_running.release()

    def _look(self) -> Iterator[tuple[str, Alert]]:
        for bandit in self._bandits.after(None):
            try:
                yield printable(bandit.name), self._alert_of(bandit)
            except Deleted:
                self._bandits.forget()
