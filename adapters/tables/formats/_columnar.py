"""Tables by column: pandas, polars, Arrow and Parquet."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np

from coroband._checks import shown

from ..._extras import import_extra
from .._options import LONGEST_ROW, Batch, TableError, numbered
from ..cells.header import names_all, places_of
from ..cells.roles import may_name_a_user, names_a_time, names_an_id

_SLICE_ROWS = 8192
_MOST_LIKELY = 12
_SLICE_BYTES = 1 << 24


def is_frame(source: Any) -> bool:
    return any(hasattr(source, method) for method in ("iloc", "collect_schema", "column_names"))


def frame_batches(frame: Any, wanted: Sequence[str], is_surveyed: bool) -> Iterator[Batch]:
    index = {}
    if hasattr(frame, "iloc"):
        if frame.ndim == 1 or not names_all(list(frame.columns), wanted):
            frame = frame.reset_index(allow_duplicates=True)  # an index with no name becomes "index"
        names = list(frame.columns)
        if wanted and is_surveyed:
            levels = [name for name in frame.index.names if name is not None and name not in names]
            index = {name: frame.index.get_level_values(name).array for name in levels}
        columns = [frame.iloc[:, place].array for place in range(len(names))]
    elif hasattr(frame, "column_names"):
        names, columns = frame.column_names, frame.columns
    else:
        names = frame.collect_schema().names()
        if not hasattr(frame, "get_columns"):  # it is lazy, so only what is wanted is computed
            likely = _likely_columns(frame.collect_schema()) if is_surveyed else []
            names = list(dict.fromkeys([*(names[place] for place in places_of(wanted, names)), *likely]))
            frame = frame.select(names).collect()
        columns = frame.get_columns()
    places = places_of(wanted, names)
    every = dict(zip(names, columns, strict=True)) | index
    for start in range(0, len(columns[0]), _SLICE_ROWS):
        part = _Slice([column[start : start + _SLICE_ROWS] for column in columns])
        yield Batch(
            [_as_list(part.columns[place]) for place in places],
            numbered("row", start + 1),
            whole_row=part.row,
            header=names,
            names=[*names, *index],
            column=functools.partial(_sliced, _surveyed, every, start),
            exact_column=functools.partial(_sliced, _exact, every, start),
        )


def _likely_columns(schema: Mapping[str, Any]) -> list[str]:
    """Of a lazy frame: those that may hold periods, segments or users."""
    named = [name for name in schema if names_a_time(name) or may_name_a_user(name) or schema[name].is_temporal()]
    typed = [name for name in schema if str(schema[name]).startswith(("String", "Categorical", "Enum", "Boolean"))]
    return [*named, *(name for name in typed if not names_an_id(name))][:_MOST_LIKELY]


def _sliced(as_list: Callable[[Any], Any], columns: Mapping[Any, Any], start: int, name: Any) -> Any:
    return as_list(columns[name][start : start + _SLICE_ROWS])


def _kind(column: Any) -> str:
    return str(column.type if hasattr(column, "to_pylist") else column.dtype)


def _exact(column: Any) -> Any:
    """With numpy's times, in UTC, which are quicker to make than each library's own."""
    if _kind(column).startswith("datetime64"):
        return list(column.to_numpy("datetime64[us]"))
    return list(np.asarray(column)) if _kind(column).startswith(("timestamp", "Datetime")) else _as_list(column)


def _surveyed(column: Any) -> Any:
    """With days for timestamps, which are slow to make into objects, and would only be grouped by day."""
    kind = _kind(column)
    if kind.startswith("timestamp") and hasattr(column, "to_pylist"):
        return _dates(column.cast("date32").to_numpy(zero_copy_only=False))
    if kind.startswith("datetime64"):
        return _dates(column.tz_localize(None).to_numpy().astype("datetime64[D]"))
    if kind.startswith("Datetime"):
        return column.dt.date().to_list()
    if kind.startswith(("int", "uint", "string", "date32")) and getattr(column, "null_count", None) == 0:
        return column.to_numpy(zero_copy_only=False).tolist()
    return _as_list(column)


def _dates(days: Any) -> Any:
    distinct, places = np.unique(days.view("i8"), return_inverse=True)
    return distinct.view(days.dtype).astype(object)[places].tolist()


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
        tables = functools.partial(_tables, parquet, file, metadata, stored)
        others, first_row = [_OtherColumns(tables, constants, it) for it in (_surveyed, _exact)], 1
        for table in tables([name for name in dict.fromkeys(chosen) if name in stored]):
            cells = [_cells(table, name) if name in stored else [constants[name]] * len(table) for name in chosen]
            locate = numbered("row", first_row)
            column, exact = (functools.partial(it.cells, first_row - 1, len(table)) for it in others)
            yield Batch(cells, locate, header=chosen, names=names, column=column, exact_column=exact)
            first_row += len(table)


def _tables(parquet: Any, file: IO[bytes], metadata: Any, stored: Mapping[str, int], paths: list[str]) -> Any:
    if not stored.keys() >= {*paths}:
        return iter(())
    groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
    chunks = [group.column(stored[path]) for group in groups for path in paths]
    # A small file can repeat a long text many times. Read as a dictionary, each is held once.
    deltas = {chunk.path_in_schema for chunk in chunks if any("BYTE_ARRAY" in it for it in chunk.encodings)}
    widest = max((chunk.total_uncompressed_size // max(chunk.num_values, 1) for chunk in chunks), default=1)
    reader = parquet.ParquetFile(file, pre_buffer=False, read_dictionary=list({*paths} - deltas))
    size = max(1, min(128 if deltas else _SLICE_ROWS, _SLICE_BYTES // max(widest, 1)))
    return reader.iter_batches(size, columns=paths, use_threads=False)


class _OtherColumns:
    """Each is read from the file only for as long as it is asked for, and only forwards."""

    def __init__(
        self, tables: Callable[[list[str]], Iterator[Any]], constants: Mapping[str, str], as_list: Callable[[Any], Any]
    ) -> None:
        self._tables, self._constants, self._as_list = tables, constants, as_list
        self._read: dict[str, tuple[Iterator[Any], int, list[Any]]] = {}  # the rest, and the cells held from a row on

    def cells(self, start: int, size: int, name: str) -> list[Any]:
        with opening("Parquet"):
            rest, first, held = self._read.get(name) or (self._tables([name]), 0, [])
            while first + len(held) < start + size and (table := next(rest, None)) is not None:
                passed = min(start - first, len(held))
                first, held = first + passed, held[passed:] + _cells(table, name, self._as_list)
        self._read[name] = rest, first, held
        return held[start - first : start - first + size] or [self._constants.get(name)] * size


def _cells(table: Any, path: str, as_list: Callable[[Any], Any] = _as_list) -> Any:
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
        values = dict(zip(used.to_pylist(), as_list(column.dictionary.take(used)), strict=True))
        cells, distinct = [values.get(index) for index in as_list(column.indices)], values.values()
    else:
        cells = as_list(column)
        distinct = cells if "string" in str(column.type) else ()  # type: ignore[assignment]
    if any(isinstance(cell, str | bytes) and len(cell) > LONGEST_ROW for cell in distinct):
        raise TableError(
            f"column {shown(path)}: a cell may have at most {LONGEST_ROW:,} characters; is it the right column?"
        )
    return cells
