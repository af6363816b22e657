"""Results as files: CSV, JSON and plots."""

import csv
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

from coroband._checks import shown

from ._extras import import_extra
from ._names import readable
from ._text import spreadsheet_safe

_LONGEST_LABEL = 40


def results_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise ValueError(f"results are saved as .csv or .json, and {shown(os.fspath(path))} ends in neither")
    return suffix


def save_results(
    path: str | os.PathLike[str], to_json: Callable[[], str], rows: Iterable[Iterable[Any]], *, is_quoted: bool = True
) -> None:
    """By the path's ending. The first row is the header.

    Text is quoted, so that a spreadsheet which splits on semicolons finds no formula inside a name either.
    """
    is_json = results_format(path) == ".json"
    with open(path, "w", encoding="utf-8", newline="") as file:
        if is_json:
            file.write(to_json() + "\n")
        else:
            write_csv(file, rows, is_quoted=is_quoted)


def write_csv(file: TextIO, rows: Iterable[Iterable[Any]], *, is_quoted: bool) -> None:
    inert = ([spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC if is_quoted else csv.QUOTE_MINIMAL).writerows(inert)


def figure_for(path: str | os.PathLike[str]) -> Any:
    """An empty figure, once it is clear that one can be saved under this name."""
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"a plot is saved as .png, .svg or .pdf, and {shown(os.fspath(path))} is none of them")
    return import_extra("matplotlib.figure", "plot", "plotting").Figure(layout="constrained")


def labels(names: Sequence[str]) -> list[str]:
    """Draw them with `parse_math=False`."""
    return readable(names, _LONGEST_LABEL)


def label(name: str) -> str:
    return labels([name])[0]
