"""Write a log that `read_log` reads back."""

import csv
import gzip
import os
import threading
from collections.abc import Sequence
from typing import Self

from coroband._checks import shown

from .._text import spreadsheet_safe

_HEADER = "arm,reward\n"


class LogWriter:
    """A `log` for `simulate`, `drive` and `Dispatcher`: a CSV file with the columns `arm` and `reward`.

    Use it in a `with` block. A path that ends in `.gz` is gzipped. An existing file is refused unless `append`
    is true. With `names`, arms are written by name, and a name that a spreadsheet would run as a formula
    gets a leading apostrophe.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, names: Sequence[str] | None = None, append: bool = False
    ) -> None:
        opener = gzip.open if os.fspath(path).endswith(".gz") else open
        has_rows = os.path.exists(path) and os.path.getsize(path) > 0
        if has_rows and not append:
            raise FileExistsError(f"{shown(os.fspath(path))} exists; give append=True to add to it, or another path")
        if has_rows:
            with opener(path, "rb") as existing:
                if existing.read(len(_HEADER)) != _HEADER.encode():
                    raise ValueError(f"{shown(os.fspath(path))} is not a LogWriter's log; use another path")
        self._file = opener(path, "at", encoding="utf-8", newline="")
        if not has_rows:
            self._file.write(_HEADER)
        elif opener is open:
            self._file.write("\n")  # a killed process may have left half a row; blank rows are ignored
        self._names = None if names is None else [spreadsheet_safe(str(name)) for name in names]
        self._rows = csv.writer(self._file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        self._lock = threading.Lock()

    def __call__(self, arm: int, reward: float) -> None:
        with self._lock:
            self._rows.writerow((arm if self._names is None else self._names[arm], float(reward)))

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
