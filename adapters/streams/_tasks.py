"""The trio plumbing that `drive` and `consume` share.

Their tasks are protected from KeyboardInterrupt, as trio's own code is, so it never costs a reward that has
arrived. trio then delivers it at the next checkpoint. Users' code is left open to it.
"""

from collections.abc import Awaitable, Callable, Iterator, Sequence

import trio

from ._checkpoint import Checkpoint
from ._dispatcher import Dispatcher

Job = Callable[[], Awaitable[None]]

# A source that never awaits would starve other tasks and ignore cancellation. Yielding every time would halve
# the rate of one that does await.
STEPS_BETWEEN_YIELDS = 64
_LONG_BACKLOG = 10_000  # tickets, which take a few milliseconds to encode


@trio.lowlevel.enable_ki_protection
async def run_jobs(jobs: Sequence[Job], checkpoint: Checkpoint | None, *chores: Job) -> None:
    """Run `jobs` to their end, with `chores` and checkpoints beside them. An error comes out bare, not grouped."""
    try:
        async with trio.open_nursery() as background:
            for chore in chores:
                background.start_soon(chore)
            if checkpoint:
                background.start_soon(_keep_saving, checkpoint)
            async with trio.open_nursery() as foreground:
                for job in jobs:
                    foreground.start_soon(job)
            background.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        errors = sorted(_leaves(group), key=lambda error: isinstance(error, Exception))  # Ctrl-C comes first
        if not errors:
            raise
        for other in errors[1:4]:
            errors[0].add_note(f"another task failed at the same time: {other!r}")
        raise errors[0] from errors[0].__cause__


def _leaves(error: BaseException) -> Iterator[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        for inner in error.exceptions:
            yield from _leaves(inner)
    elif not isinstance(error, trio.Cancelled):
        yield error


@trio.lowlevel.enable_ki_protection
async def _keep_saving(checkpoint: Checkpoint) -> None:
    due = trio.current_time() + checkpoint.interval
    while True:
        await trio.sleep_until(due)
        due = trio.current_time() + checkpoint.interval
        # Only a long text is worth making in the thread, which a busy loop may keep waiting for the interpreter.
        is_long = isinstance(checkpoint.subject, Dispatcher) and checkpoint.subject.backlog > _LONG_BACKLOG
        await trio.to_thread.run_sync(checkpoint.save, None if is_long else checkpoint.text())
