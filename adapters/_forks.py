"""Let objects that hold locks, buffers or connections survive a fork."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any

_watched: weakref.WeakKeyDictionary[Any, tuple[Callable[[Any], None], Any, bool]] = weakref.WeakKeyDictionary()
_held: list[tuple[Any, Callable[[Any], None], Any]] = []
_registry_lock = threading.Lock()


def after_fork(method: Any, lock: "threading.Lock | threading.RLock", *, also_before: bool = False) -> None:
    """Call this bound method in each forked child, while its object lives, and if asked in the parent just before.

    The fork waits for `lock`, so that no thread is halfway through a change in the child's copy.
    """
    with _registry_lock:
        _watched[method.__self__] = method.__func__, lock, also_before


def _before() -> None:
    _registry_lock.acquire()
    for owner, (function, lock, also_before) in list(_watched.items()):
        lock.acquire()
        _held.append((owner, function, lock))
        if also_before:
            function(owner)


def _in_parent() -> None:
    while _held:
        _held.pop()[2].release()
    _registry_lock.release()


def _in_child() -> None:
    for owner, function, _ in _held:
        function(owner)
    _in_parent()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)
