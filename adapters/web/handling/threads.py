"""`HandlerThreads`: those for one kind of request, so that a slow page or a hung store holds up no other kind.

Handing a job to a thread costs more than most calls of the store, and many threads only fight over the interpreter. So
there are few, and the jobs that are waiting go to the next free one together.
"""

import asyncio
import functools
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Generic, NamedTuple, TypeVar

from ...store import StoreError

T = TypeVar("T")
Around = Callable[[], AbstractContextManager[None]]


class _Job(NamedTuple, Generic[T]):
    work: Callable[[], T]
    future: asyncio.Future[T]
    deadline: float  # after which it is not begun


class HandlerThreads(Generic[T]):
    def __init__(self, threads: int, patience: float, together: int = 1, around: Around = nullcontext) -> None:
        """A job that has not begun after `patience` seconds never does.

        Jobs that go together run within `around`. If that raises, it has undone them, and each is run again alone.
        """
        self._free, self._together, self._patience, self._around = threads, together, patience, around
        self._pool, self._waiting = ThreadPoolExecutor(threads, "coroband handler"), deque[_Job[T]]()
        self._is_due = False
        self._timer: asyncio.TimerHandle | None = None

    @functools.cached_property
    def _loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    def run(self, work: Callable[[], T]) -> asyncio.Future[T]:
        self._waiting.append(job := _Job(work, self._loop.create_future(), time.monotonic() + self._patience))
        if self._free and not self._is_due:  # after the other requests that have come
            self._is_due = True
            self._loop.call_soon(self._hand_over)
        self._timer = self._timer or self._loop.call_later(self._patience, self._drop_the_overdue)
        return job.future

    def _hand_over(self) -> None:
        self._is_due = False
        while self._free and self._waiting:
            self._free -= 1
            count = min(len(self._waiting), self._together)
            self._pool.submit(self._work, [self._waiting.popleft() for _ in range(count)])

    def _work(self, jobs: list[_Job[T]]) -> None:
        try:
            with self._around() if len(jobs) > 1 else nullcontext():
                outcomes = list(map(_outcome_of, jobs))
        except Exception:
            outcomes = list(map(_outcome_of, jobs))
        self._loop.call_soon_threadsafe(self._finish, jobs, outcomes)

    def _finish(self, jobs: list[_Job[T]], outcomes: list[T | Exception]) -> None:
        for job, outcome in zip(jobs, outcomes, strict=True):
            _settle(job.future, outcome)
        self._free += 1
        self._hand_over()

    def _drop_the_overdue(self) -> None:
        now, self._timer = time.monotonic(), None
        while self._waiting and self._waiting[0].deadline <= now:
            _settle(self._waiting.popleft().future, _too_many())
        if self._waiting:
            self._timer = self._loop.call_later(self._waiting[0].deadline - now, self._drop_the_overdue)


def _outcome_of(job: _Job[T]) -> T | Exception:
    try:
        return job.work() if time.monotonic() < job.deadline else _too_many()
    except Exception as error:
        return error


def _settle(future: asyncio.Future[T], outcome: T | Exception) -> None:
    if not future.cancelled():
        future.set_exception(outcome) if isinstance(outcome, Exception) else future.set_result(outcome)


def _too_many() -> StoreError:
    return StoreError("too many requests are waiting for the store, and this one changed nothing")
