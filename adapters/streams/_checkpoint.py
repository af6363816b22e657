"""Checkpoints: a file that always holds a whole snapshot of one policy or dispatcher."""

import contextlib
import glob
import logging
import os
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path

from coroband import Policy, SnapshotError, _checks, restore
from coroband.snapshots.envelope import unseal

from ._dispatcher import Dispatcher

_logger = logging.getLogger("coroband")

# The file that each live object has resumed from or written. The object is never behind that file.
_attached: weakref.WeakKeyDictionary[Policy | Dispatcher, Path] = weakref.WeakKeyDictionary()


class Checkpoint:
    """Making one resumes `subject` from the file, if there is one, and proves that the file can be written."""

    def __init__(self, path: str | os.PathLike[str], subject: Policy | Dispatcher, interval: float) -> None:
        self.interval = _checks.positive("the checkpoint interval", interval)
        self.subject, self._path = subject, Path(path).resolve()
        if self._path.exists():
            try:
                self._resume(self._path.read_bytes())
            except SnapshotError as error:
                raise SnapshotError(f"cannot resume from {os.fspath(path)}, which was left as it is: {error}") from None
        for leftover in self._path.parent.glob(f".{glob.escape(self._path.name)}.*.partial"):
            leftover.unlink(missing_ok=True)
        self.save()
        _attached[subject] = self._path

    def _resume(self, text: bytes) -> None:
        subject = self.subject
        if ("dispatcher" in unseal(text)) != isinstance(subject, Dispatcher):
            raise SnapshotError("drive and a Dispatcher cannot share a checkpoint; use another path")
        if isinstance(subject, Dispatcher):
            ours, saved, in_use = subject.policy, Dispatcher.restore(text).policy, subject.counters.served > 0
        else:
            ours, saved, in_use = subject, restore(text), False
        if _attached.get(subject) == self._path and ours.pulls >= saved.pulls:
            ours.fresh().resume(saved.snapshot())  # refuses a file that another policy has written since
            return
        if in_use or (ours.pulls and ours.snapshot() != saved.snapshot()):
            raise SnapshotError(
                "resuming would discard what this one has already done; resume before the first pull "
                "(`await nursery.start(consume, ...)` waits for that), or use another path"
            )
        subject.resume(text)

    def save(self) -> None:
        self.write(self.subject.snapshot())

    def write(self, text: str) -> None:
        """Replace the file, so that a crash or a power cut leaves either the old text or the new."""
        partial = self._path.with_name(f".{self._path.name}.{os.urandom(4).hex()}.partial")
        try:
            with open(partial, "x", encoding="ascii") as file:
                with contextlib.suppress(FileNotFoundError):
                    os.chmod(partial, self._path.stat().st_mode)
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, self._path)
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            error.add_note(f"while saving the checkpoint {self._path}; any earlier one is intact")
            raise
        if os.name == "posix":  # the rename is durable only once its folder is synced
            folder = os.open(self._path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


@contextlib.contextmanager
def checkpointing(
    dispatcher: Dispatcher, path: str | os.PathLike[str], *, interval: float = 5.0
) -> Iterator[Dispatcher]:
    """For programs without trio: resume from `path`, then save every `interval` seconds and on exit.

    A thread does the saving. If a write fails, it logs the error to the `coroband` logger and tries again
    after the next interval. A failure on entry or on exit is raised.
    """
    if not isinstance(dispatcher, Dispatcher):
        raise TypeError(f"expected a Dispatcher, not {_checks.shown(dispatcher)}; for a policy, see drive")
    checkpoint, stopping = Checkpoint(path, dispatcher, interval), threading.Event()

    def keep_saving() -> None:
        while not stopping.wait(checkpoint.interval):
            try:
                checkpoint.save()
            except OSError:
                _logger.exception("the checkpoint was not saved")

    thread = threading.Thread(target=keep_saving, name="coroband checkpoint", daemon=True)
    thread.start()
    try:
        yield dispatcher
    finally:
        stopping.set()
        thread.join()
        checkpoint.save()
