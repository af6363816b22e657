"""Where `coroband simulate` runs its work."""

import contextlib
import functools
import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, wait
from typing import Any

import click

from .._extras import import_extra


@contextlib.contextmanager
def executor_for(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is not None:
        if jobs > 1:
            raise click.UsageError("give --jobs or --scheduler, not both: a cluster has its own workers")
        with import_extra("distributed", "dask", "--scheduler").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    elif jobs == 1:
        yield None
    else:
        try:
            with _ImpatientPool(jobs) as pool:
                yield pool
        except BrokenExecutor as error:
            raise click.ClickException("a worker process died, perhaps out of memory; try fewer --jobs") from error


class _ImpatientPool(ProcessPoolExecutor):
    """On shutdown it abandons the runs in progress, which may have hours to go.

    Killing the workers will not do: one that dies halfway through sending a result hangs the pool.
    """

    def __init__(self, jobs: int) -> None:
        # Spawn is the one start method that is safe everywhere, and beside the progress bar's thread.
        context = multiprocessing.get_context("spawn")
        self._stop = context.RawValue("b", False)
        super().__init__(jobs, context, _begin_worker, (self._stop,))

    def submit(self, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(_unless_stopped, functools.partial(work, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        self._stop.value = True
        super().shutdown(wait, cancel_futures=cancel_futures)


_stop: Any = None  # in a worker, the pool's flag


def _begin_worker(stop: Any) -> None:
    global _stop
    _stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _unless_stopped(work: Callable[[], Any]) -> Any:
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not _stop.value:
        if wait([outcome], timeout=0.1).done:
            return outcome.result()
    raise CancelledError
