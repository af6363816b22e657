"""Save on SIGTERM, where the program has left that signal as Python sets it."""

import contextlib
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from typing import NoReturn

_logger = logging.getLogger("coroband")
_savers: list[tuple[int, Callable[[], None]]] = []  # each with the process that it belongs to


@contextlib.contextmanager
def saving_on_sigterm(save: Callable[[], None]) -> Iterator[None]:
    """Within the block, SIGTERM calls `save` and then ends the process as it would have.

    `save` runs between any two steps of the main thread, so each lock that it takes must be reentrant.
    """
    is_main, entry = threading.current_thread() is threading.main_thread(), (os.getpid(), save)
    _savers.append(entry)
    if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _save_and_stop)
    try:
        yield
    finally:
        _savers.remove(entry)
        if is_main and not _savers and signal.getsignal(signal.SIGTERM) is _save_and_stop:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _save_and_stop(number: int, _: object) -> NoReturn:
    signal.signal(number, signal.SIG_IGN)
    for process, save in _savers[:]:
        try:
            if process == os.getpid():
                save()
        except Exception:
            _logger.exception("the checkpoint was not saved")
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    raise SystemExit(128 + number)  # a container's first process ignores the default action
