"""Checkpoints: a file that always holds a whole snapshot of one policy or dispatcher."""

import atexit
import contextlib
import glob
import logging
import os
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

from coroband import Policy, SnapshotError, _checks, restore
from coroband.snapshots.envelope import unseal

from ._dispatcher import Dispatcher
from ._signals import saving_on_sigterm

_logger = logging.getLogger("coroband")

# The file that each live object has resumed from or written. The object is never behind that file.
_attached: weakref.WeakKeyDictionary[Policy | Dispatcher, Path] = weakref.WeakKeyDictionary()


class Checkpoint:
    """Entering it locks the file, resumes `subject` from it if it exists, and saves. Leaving saves again."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        subject: Policy | Dispatcher,
        interval: float,
        errors: str,
        log: object = None,
        whole_policy: Callable[[], Policy] | None = None,
    ) -> None:
        if errors not in ("raise", "log"):
            raise ValueError(f"checkpoint_errors is 'raise' or 'log', not {_checks.shown(errors)}")
        self.interval = _checks.positive("the checkpoint interval", interval)
        self.subject, self._path, self._errors, self._log = subject, Path(path).resolve(), errors, log
        self._process, self._writing, self._is_over = os.getpid(), threading.RLock(), False
        self._whole_policy = whole_policy  # for a policy that may be in the middle of a call

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._locked())
            if self._path.exists():
                try:
                    self._resume(self._path.read_bytes())
                except SnapshotError as error:
                    raise SnapshotError(f"cannot resume from {self._path}, which was left as it is: {error}") from None
            for leftover in self._path.parent.glob(f".{glob.escape(self._path.name)}.*.partial"):
                leftover.unlink(missing_ok=True)
            self._write(self.text())
            _attached[self.subject] = self._path
            stack.enter_context(saving_on_sigterm(self._save_for_good))
            stack.callback(self._save_for_good)
            # An exception from a signal's handler can end trio's own loop, and then no task leaves its blocks.
            stack.callback(atexit.unregister, atexit.register(self.__exit__))
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        import filelock

        if not self._path.parent.is_dir():  # filelock would make it
            raise FileNotFoundError(f"cannot keep the checkpoint {self._path}: its folder does not exist")
        # The system frees the lock when its owner dies, so a lock file that is left behind blocks nobody.
        lock = filelock.FileLock(self._path.with_name(f".{self._path.name}.lock"), thread_local=False)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise SnapshotError(
                f"the checkpoint {self._path} is in use by another process or task, and the two would overwrite "
                "each other; give each its own path, or share a bandit through coroband.adapters.store"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def _resume(self, text: bytes) -> None:
        subject = self.subject
        if ("dispatcher" in unseal(text)) != isinstance(subject, Dispatcher):
            raise SnapshotError("drive and a Dispatcher cannot share a checkpoint; use another path")
        if isinstance(subject, Dispatcher):
            ours, saved, in_use = subject.policy, restore(unseal(text)["dispatcher"]), subject.counters.served > 0
        else:
            ours, saved, in_use = subject, restore(text), False
        if _attached.get(subject) == self._path and ours.pulls >= saved.pulls:
            ours.fresh().resume(saved.snapshot())  # refuses a file that another policy has written since
            return
        # A program that warm-starts at every launch has that history in its checkpoint already.
        if in_use or (ours.pulls > ours.history and ours.snapshot() != saved.snapshot()):
            raise SnapshotError(
                "resuming would discard what this one has already done; resume before the first pull "
                "(`await nursery.start(consume, ...)` waits for that), or use another path"
            )
        subject.resume(text)

    def text(self, final: bool = False) -> str:
        if isinstance(self.subject, Dispatcher):
            return self.subject.snapshot(final=final)
        return (self._whole_policy() if self._whole_policy else self.subject).snapshot()

    def save(self, text: str | None = None) -> None:
        """A periodic save, from any thread. Only a dispatcher's text can be taken there."""
        text = text or self.text()  # first, or SIGTERM's handler could wait here while it holds the dispatcher
        try:
            with self._writing:
                if not self._is_over:
                    self._write(text)
        except OSError:
            if self._errors == "raise":
                raise
            _logger.exception("the checkpoint was not saved")

    def _save_for_good(self) -> None:
        if os.getpid() == self._process:  # the file is not a forked child's
            with self._writing:
                self._is_over = True
                self._write(self.text(final=True))
            if flush := getattr(self._log, "flush", None):
                flush()

    def _write(self, text: str) -> None:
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
    after the next interval. A failure on entry or on exit is raised. SIGTERM saves too, unless the program
    has a handler of its own.
    """
    if not isinstance(dispatcher, Dispatcher):
        raise TypeError(f"expected a Dispatcher, not {_checks.shown(dispatcher)}; for a policy, see drive")
    checkpoint, stopping = Checkpoint(path, dispatcher, interval, errors="log"), threading.Event()

    def keep_saving() -> None:
        while not stopping.wait(checkpoint.interval):
            checkpoint.save()

    with checkpoint:
        threading.Thread(target=keep_saving, name="coroband checkpoint", daemon=True).start()
        try:
            yield dispatcher
        finally:
            stopping.set()
