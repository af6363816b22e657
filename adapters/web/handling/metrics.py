"""Counters in Prometheus's format. A label is one of our own words or a bandit's name, and never a key or an arm."""

import functools
import os

import prometheus_client as prometheus
from prometheus_client import multiprocess

from ..._text import printable
from ...store import Receipt
from .alerts import Alerts

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"  # with this, the library keeps each worker's counts in a file there
MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)  # seconds


class Metrics:
    def __init__(self, alerts: Alerts) -> None:
        self._alerts = alerts
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        own = self._registry = prometheus.CollectorRegistry()
        self._requests = prometheus.Counter(
            "coroband_requests", "Requests, by route and HTTP status.", ["route", "status"], registry=own
        )
        self._seconds = prometheus.Histogram(
            "coroband_request_seconds", "Time to a reply.", ["route"], buckets=_BUCKETS, registry=own
        )
        self._choices = prometheus.Counter(
            "coroband_choices", "Arms that were served, to new and returning visitors.", ["bandit"], registry=own
        )
        self._receipts = prometheus.Counter(
            "coroband_receipts",
            "Reports, events and cancels, by what became of them.",
            ["bandit", "receipt"],
            registry=own,
        )
        self._is_up = prometheus.Gauge(
            "coroband_store_up", "1 if the store takes writes.", registry=own, multiprocess_mode="mostrecent"
        )
        # Looking labels up costs more than counting.
        self._requests_of = functools.cache(self._requests.labels)
        self._seconds_of = functools.cache(self._seconds.labels)
        self._choices_of = functools.cache(lambda bandit: self._choices.labels(printable(bandit)))
        self._receipts_of = functools.cache(lambda bandit, it: self._receipts.labels(printable(bandit), it.value))
        if FOLDER_VARIABLE in os.environ:
            self._registry = prometheus.CollectorRegistry()
            multiprocess.MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]

    def count_a_request(self, route: str, status: int, seconds: float) -> None:
        self._requests_of(route, status).inc()
        self._seconds_of(route).observe(seconds)

    def count_choices(self, bandit: str, count: int) -> None:
        self._choices_of(bandit).inc(count)

    def count_a_receipt(self, bandit: str, receipt: Receipt) -> None:
        self._receipts_of(bandit, receipt).inc()

    def text(self, *, is_store_up: bool) -> bytes:
        self._is_up.set(is_store_up)
        return prometheus.generate_latest(self._registry) + prometheus.generate_latest(self._alerts)
