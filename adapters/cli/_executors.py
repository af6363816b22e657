"""Where `coroband simulate` runs its work."""

import concurrent.futures
import contextlib
import multiprocessing
import signal
from collections.abc import Iterator

import click

from .._extras import import_extra


@contextlib.contextmanager
def executor_for(jobs: int, scheduler: str | None) -> Iterator[concurrent.futures.Executor | None]:
    if scheduler is not None:
        if jobs > 1:
            raise click.UsageError("give --jobs or --scheduler, not both: a cluster has its own workers")
        with import_extra("distributed", "dask", "--scheduler").Client(scheduler, timeout=10) as client:
            yield client.get_executor(pure=False)
    elif jobs == 1:
        yield None
    else:
        # Spawn is the one start method that is safe everywhere, and beside the progress bar's thread.
        pool = concurrent.futures.ProcessPoolExecutor(
            jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
        )
        try:
            yield pool
        except concurrent.futures.BrokenExecutor as error:
            raise click.ClickException("a worker process died, perhaps out of memory; try fewer --jobs") from error
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()  # its run may have hours to go
            raise
        finally:
            pool.shutdown()
