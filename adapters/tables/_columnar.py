"""Tables by column: pandas, polars, Arrow and Parquet."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

from coroband._checks import shown

from .._extras import import_extra
from ._header import likeness, places_of
from ._options import LONGEST_ROW, Batch, TableError
from ._records import numbered_rows

_SLICE_ROWS = 8192
_SLICE_BYTES = 1 << 24


def is_frame(source: Any) -> bool:
    return any(hasattr(source, method) for method in ("iloc", "collect_schema", "column_names"))


def frame_batches(frame: Any, wanted: Sequence[str]) -> Iterator[Batch]:
    if hasattr(frame, "iloc"):
        if frame.ndim == 1 or likeness(list(frame.columns), wanted)[0] < len(wanted):
            frame = frame.reset_index(allow_duplicates=True)  # an index with no name becomes "index"
        names = list(frame.columns)
        columns = [frame.iloc[:, place].array for place in range(len(names))]
    elif hasattr(frame, "column_names"):
        names, columns = frame.column_names, frame.columns
    else:
        names = frame.collect_schema().names()
        if not hasattr(frame, "get_columns"):  # it is lazy, so only what is wanted is computed
            names = list(dict.fromkeys(names[place] for place in places_of(wanted, names)))
            frame = frame.select(names).collect()
        columns = frame.get_columns()
    places = places_of(wanted, names)
    for start in range(0, len(columns[0]), _SLICE_ROWS):
        part = _Slice([column[start : start + _SLICE_ROWS] for column in columns])
        locate = numbered_rows("row", range(start + 1, start + 1 + _SLICE_ROWS))
        yield Batch([_as_list(part.columns[place]) for place in places], locate, whole_row=part.row, header=names)


class _Slice:
    def __init__(self, columns: list[Any]) -> None:
        self.columns = columns

    @functools.cached_property
    def _lists(self) -> list[Any]:
        return list(map(_as_list, self.columns))

    def row(self, place: int) -> list[Any]:
        return [column[place] for column in self._lists]


def _as_list(column: Any) -> Any:
    return next(getattr(column, name) for name in ("to_pylist", "tolist", "to_list") if hasattr(column, name))()


@contextlib.contextmanager
def opening(kind: str) -> Iterator[None]:
    try:
        yield
    except (TableError, Warning):
        raise
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise TableError(f"the file is not a whole {kind} file ({error}); export it again") from error


def parquet_batches(file: IO[bytes], wanted: Sequence[str], constants: Mapping[str, str]) -> Iterator[Batch]:
    """`constants` are the columns that a partitioned folder keeps in its paths."""
    parquet = import_extra("pyarrow.parquet", "parquet", "reading Parquet")
    with opening("Parquet"):
        metadata = parquet.read_metadata(file)
        leaves = (metadata.schema.column(place) for place in range(metadata.num_columns))
        stored = {leaf.path: place for place, leaf in enumerate(leaves) if not leaf.max_repetition_level}
        names = [*stored, *(name for name in constants if name not in stored)]
        chosen = [names[place] for place in places_of(wanted, names)]
        paths = [name for name in dict.fromkeys(chosen) if name in stored]
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        chunks = [group.column(stored[path]) for group in groups for path in paths]
        # A small file can repeat a long text many times. Read as a dictionary, each is held once.
        deltas = {chunk.path_in_schema for chunk in chunks if any("BYTE_ARRAY" in it for it in chunk.encodings)}
        widest = max((chunk.total_uncompressed_size // max(chunk.num_values, 1) for chunk in chunks), default=1)
        reader = parquet.ParquetFile(file, pre_buffer=False, read_dictionary=list({*paths} - deltas))
        size, first_row = max(1, min(128 if deltas else _SLICE_ROWS, _SLICE_BYTES // max(widest, 1))), 1
        for table in reader.iter_batches(size, columns=paths, use_threads=False):
            cells = [_cells(table, name) if name in stored else [constants[name]] * len(table) for name in chosen]
            yield Batch(cells, numbered_rows("row", range(first_row, first_row + len(table))), header=chosen)
            first_row += len(table)


def _cells(table: Any, path: str) -> Any:
    columns = dict(zip(table.column_names, table.columns, strict=True))
    while columns and path not in columns:  # it is a field of a struct
        structs = [(name, column) for name, column in columns.items() if column.type.num_fields]
        columns = {
            f"{name}.{field.name}": inner
            for name, column in structs
            for field, inner in zip(column.type, column.flatten(), strict=True)
        }
    column = columns[path]
    if hasattr(column, "dictionary"):
        used = column.indices.unique().drop_null()
        values = dict(zip(used.to_pylist(), column.dictionary.take(used).to_pylist(), strict=True))
        cells, distinct = [values.get(index) for index in column.indices.to_pylist()], values.values()
    else:
        cells = column.to_pylist()
        distinct = cells if "string" in str(column.type) else ()  # type: ignore[assignment]
    if any(isinstance(cell, str | bytes) and len(cell) > LONGEST_ROW for cell in distinct):
        raise TableError(
            f"column {shown(path)}: a cell may have at most {LONGEST_ROW:,} characters; is it the right column?"
        )
    return cells
