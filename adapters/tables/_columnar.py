"""Tables from other libraries: pandas, polars, Arrow, Parquet and xlsx."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any

from coroband._checks import shown

from .._extras import import_extra
from ._header import likeness, places_of
from ._options import HEADER_SEARCH, Batch, TableError
from ._records import headed_batches, numbered_batch

_SLICE_ROWS = 8192


def is_frame(source: Any) -> bool:
    return any(hasattr(source, method) for method in ("iloc", "collect_schema", "column_names"))


def frame_batches(frame: Any, wanted: Sequence[str], first_row: int = 1) -> Iterator[Batch]:
    if hasattr(frame, "iloc"):
        columns = [frame.iloc[:, place].array for place in places_of(wanted, list(frame.columns))]
    elif hasattr(frame, "column_names"):
        columns = [frame.column(place) for place in places_of(wanted, frame.column_names)]
    else:
        names = frame.collect_schema().names()
        chosen = [names[place] for place in places_of(wanted, names)]
        collected = frame.lazy().select(list(dict.fromkeys(chosen))).collect()
        columns = [collected[name] for name in chosen]
    for start in range(0, len(columns[0]), _SLICE_ROWS):
        cells = [_as_list(column[start : start + _SLICE_ROWS]) for column in columns]
        yield numbered_batch(cells, "row", range(first_row + start, first_row + start + _SLICE_ROWS))


def _as_list(column: Any) -> Any:
    return next(getattr(column, name) for name in ("to_pylist", "tolist", "to_list") if hasattr(column, name))()


@contextlib.contextmanager
def _opening(kind: str) -> Iterator[None]:
    try:
        yield
    except TableError:
        raise
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise TableError(f"the file is not a whole {kind} file ({error}); export it again") from error


def parquet_batches(file: IO[bytes], wanted: Sequence[str]) -> Iterator[Batch]:
    parquet = import_extra("pyarrow.parquet", "parquet", "reading Parquet")
    with _opening("Parquet"):
        reader = parquet.ParquetFile(file, pre_buffer=False)
        names = reader.schema_arrow.names
        chosen = [names[place] for place in places_of(wanted, names)]
        first_row = 1
        for table in reader.iter_batches(_SLICE_ROWS, columns=list(dict.fromkeys(chosen))):
            yield from frame_batches(table, chosen, first_row)
            first_row += len(table)


def xlsx_batches(file: IO[bytes], wanted: Sequence[str], sheet: str | None) -> Iterator[Batch]:
    openpyxl = import_extra("openpyxl", "xlsx", "reading xlsx")
    with _opening("xlsx"):
        with warnings.catch_warnings(action="ignore"):  # about styles, which play no part
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with contextlib.closing(book):
            yield from headed_batches(_rows(_sheet(book.worksheets, wanted, sheet)), wanted)


def _rows(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    yield from sheet.iter_rows(values_only=True)


def _sheet(sheets: list[Any], wanted: Sequence[str], title: str | None) -> Any:
    if title is not None:
        found = [sheet for sheet in sheets if sheet.title == title]
        problem = f"there is no sheet {shown(title)}"
    else:
        scores = [
            max((likeness(row, wanted)[0] for row in itertools.islice(_rows(sheet), HEADER_SEARCH)), default=-1)
            for sheet in sheets
        ]
        found = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == len(wanted)]
        found = found or [sheets[scores.index(max(scores))]]
        problem = "several sheets have these columns"
    if len(found) != 1:
        raise TableError(f"{problem}; give --sheet one of {', '.join(shown(sheet.title) for sheet in found or sheets)}")
    return found[0]
