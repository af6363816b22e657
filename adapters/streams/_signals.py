"""Stop cleanly on SIGTERM and Ctrl-C, where the program has left those signals as Python sets them.

Python runs a handler between any two steps of the main thread, which may be halfway through changing a policy.
The handler then waits, by a profiling hook, until that call returns.
"""

import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn

_logger = logging.getLogger("coroband")
_savers: list[tuple[int, Callable[[], None]]] = []  # each with the process that it belongs to
_USUAL: dict[int, Any] = {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}
_ADAPTERS = "coroband.adapters."
_DELICATE_ADAPTERS = {"streams._checkpoint", "streams._dispatcher", "streams._supply", "replay._writer"}


@contextlib.contextmanager
def saving_on_sigterm(save: Callable[[], None], *, guard_ctrl_c: bool) -> Iterator[None]:
    """Within the block, SIGTERM calls `save` and then ends the process as it would have.

    trio has its own guard against Ctrl-C, which it installs only over Python's handler.
    """
    is_main, entry = threading.current_thread() is threading.main_thread(), (os.getpid(), save)
    _savers.append(entry)
    for number, usual in _USUAL.items():
        if is_main and signal.getsignal(number) == usual and (guard_ctrl_c or number != signal.SIGINT):
            signal.signal(number, _handle)
    try:
        yield
    finally:
        _savers.remove(entry)
        for number, usual in _USUAL.items():
            if is_main and not _savers and signal.getsignal(number) is _handle:
                signal.signal(number, usual)


def _handle(number: int, frame: FrameType | None) -> None:
    call, profiler = _outermost_delicate_call(frame), sys.getprofile()
    is_insistent = number == signal.SIGINT and getattr(profiler, "__module__", None) == __name__
    if call is None or is_insistent:
        _stop(number)

    def stop_on_return(frame: FrameType, event: str, _: object) -> None:
        if frame is call and event == "return":
            sys.setprofile(None)
            _stop(number)

    sys.setprofile(stop_on_return)


def _outermost_delicate_call(frame: FrameType | None) -> FrameType | None:
    found = None
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        is_core = module.startswith("coroband.") and not module.startswith(_ADAPTERS)
        if is_core or module.removeprefix(_ADAPTERS) in _DELICATE_ADAPTERS:
            found = frame
        frame = frame.f_back
    return found


def _stop(number: int) -> NoReturn:
    if number == signal.SIGINT:
        raise KeyboardInterrupt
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
