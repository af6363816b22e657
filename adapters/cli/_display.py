"""Tables on standard output, and progress on standard error. Every cell is plain text, never markup."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from .._names import readable
from .._text import figure, printable

_LONGEST_CELL = 200
_ROOM_FOR_NAMES = 22
_SECONDS_BEFORE_BAR = 0.5
_SECONDS_BETWEEN_LINES = 5.0


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 400, highlight=False)


def _text(text: str) -> Text:
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def say(text: str = "", style: str | None = None) -> None:
    _console().print(_text(text), style=style, soft_wrap=not sys.stdout.isatty())


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A header that starts with ">" marks a column of figures. The first column has names."""
    columns = (
        Column(header.lstrip(">"), justify="right" if header.startswith(">") else "left", overflow="fold")
        for header in headers
    )
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    rows = list(rows)
    for name, (_, *rest) in zip(readable([row[0] for row in rows]), rows, strict=True):
        row = name, *(cell if len(cell) <= _LONGEST_CELL else f"{cell[:_LONGEST_CELL]}..." for cell in rest)
        table.add_row(*map(_text, row))
    console, figures = _console(), [column for column in table.columns if column.justify == "right"]
    # Wrap names before figures, but not where rich would then have to cut a figure short.
    widths = (max(len(str(cell)) for cell in (column.header, *column.cells)) + 2 for column in figures)
    if sum(widths) + _ROOM_FOR_NAMES <= console.width:
        for column in figures:
            column.no_wrap = True
    console.print(table)


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    return "none" if low is None or high is None else f"{figure(low, digits)} to {figure(high, digits)}"


def lift_cells(lift: float | None, interval: str, *, is_baseline: bool) -> list[str]:
    return ["baseline" * is_baseline, ""] if lift is None else [f"{lift:+,.1%}", interval]


@contextlib.contextmanager
def progress(label: str, *, counts_rows: bool = False) -> Iterator[Callable[[float], None]]:
    """Gives a function of the share done, or of the rows read. Quick work shows nothing.

    A terminal gets a bar. A file or a pipe gets a line now and then.
    """
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn(),
        console=console, transient=True, redirect_stdout=False,
    )  # fmt: skip
    task = bar.add_task("", total=None if counts_rows else 1.0)
    due = time.monotonic() + (_SECONDS_BEFORE_BAR if console.is_terminal else _SECONDS_BETWEEN_LINES / 2)

    def update(done: float) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        text = f"{printable(label)}: {done:,} rows" if counts_rows else f"{printable(label)}: {done:.0%}"
        if console.is_terminal:
            due = now + 0.1
            bar.update(task, completed=done, description=text)
            bar.start()
        else:
            due = now + _SECONDS_BETWEEN_LINES
            print(text, file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
