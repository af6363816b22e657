"""Tell what a source is, from its type or its first bytes, and hand it to the right reader."""

import contextlib
import functools
import io
import itertools
import os
import re
import sys
import tempfile
import urllib.parse
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

import attrs

from coroband._checks import shown

from .._notices import warn
from .._options import Batch, ReadOptions, TableError
from ..cells.header import key_of, places_of
from ._columnar import frame_batches, is_frame, opening, parquet_batches
from ._decoding import decoded, line_blocks
from ._delimited import delimited_batches
from ._records import is_json, json_batches, row_batches
from ._stack import no_such_table
from ._xlsx import xlsx_batches
from .own_logs import HEADER_WITH_PROPENSITIES, WholeRows, gunzipped, is_own

_BLOCK = 1 << 16
_TABLE = re.compile(r"\.(csv|tsv|jsonl?|ndjson|parquet|xlsx|dat)(\.gz)?$", re.IGNORECASE)
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
}


def batches(
    source: Any, wanted: Sequence[str], options: ReadOptions, beside: Sequence[str] = (), *, is_surveyed: bool = False
) -> Iterator[Batch]:
    """No `wanted` names means every column. Those `beside` them must be there too, and come from `Batch.column`.

    `is_surveyed` says that yet other columns will be asked for.
    """
    more = {key_of(name): name for name in beside if key_of(name) not in map(key_of, wanted)}
    asked = [*wanted, *more.values()] if wanted else []
    for batch in _batches(source, asked, options, is_surveyed):
        if isinstance(options.table, int) and batch.table != options.table:
            raise no_such_table(options.table, 1)
        yield _set_aside(batch, asked or batch.header, len(wanted), beside) if beside else batch


def _set_aside(batch: Batch, names: Sequence[Any], wanted: int, beside: Sequence[str]) -> Batch:
    places = dict(zip(beside, places_of(beside, names), strict=True))
    kept = range(wanted) if wanted else [place for place in range(len(names)) if place not in places.values()]
    return attrs.evolve(
        batch,
        cells=[batch.cells[place] for place in kept],
        header=[names[place] for place in kept],
        column=lambda name: batch.cells[places[name]] if name in places else batch.column(name),
        exact_column=lambda name: batch.cells[places[name]] if name in places else batch.exact(name),
    )


def _batches(source: Any, wanted: Sequence[str], options: ReadOptions, is_surveyed: bool) -> Iterator[Batch]:
    if isinstance(source, str | os.PathLike) and source != "-" and os.path.isdir(source):
        yield from _folder_batches(Path(source), wanted, options)
    elif isinstance(source, str | os.PathLike):
        with contextlib.nullcontext(sys.stdin.buffer) if source == "-" else open(source, "rb") as file:
            yield from _binary_batches(file, wanted, options)
    elif isinstance(source, io.TextIOBase):
        first = source.read(_BLOCK)
        texts = itertools.chain([first], iter(functools.partial(source.read, _BLOCK), ""))
        if is_own(first.encode(errors="replace")):
            yield from _own_batches(map(str.encode, texts), wanted, attrs.evolve(options, encoding="utf-8"))
        else:
            yield from _text_batches(texts, wanted, options)
    elif hasattr(source, "read"):
        yield from _binary_batches(source, wanted, options)
    elif is_frame(source):
        yield from frame_batches(source, wanted, is_surveyed)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        yield from row_batches(source, wanted, options)
    else:
        raise TypeError(
            f"expected a path, an open file, an iterable of rows, or a pandas, polars or Arrow table, "
            f"not {shown(source)}"
        )


def _is_data(path: PurePath) -> bool:
    """Not one of the markers and checksums that Spark and macOS leave."""
    return not any(part.startswith((".", "_")) for part in path.parts)


def _folder_batches(folder: Path, wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    parts = sorted(filter(_is_data, paths), key=lambda path: re.sub(r"\d+", lambda it: it[0].zfill(20), str(path)))
    parts = [part for part in parts if part.suffix in (".parquet", ".pq", "")]
    if not parts:
        raise TableError(f"the folder {shown(str(folder))} has no Parquet parts; name the file to read")
    for part in parts:
        pairs = (name.split("=", 1) for name in part.parts[:-1] if "=" in name)
        constants = {name: "" if text == _HIVE_NULL else urllib.parse.unquote(text) for name, text in pairs}
        try:
            with open(folder / part, "rb") as file:
                for batch in parquet_batches(file, wanted, constants):
                    yield attrs.evolve(batch, locate=functools.partial(_within, part, batch.locate))
        except TableError as error:
            raise TableError(f"{part}: {error}") from None


def _within(part: Path, locate: Callable[[int], str], place: int) -> str:
    return f"{part}, {locate(place)}"


def _binary_batches(file: IO[bytes], wanted: Sequence[str], options: ReadOptions, depth: int = 0) -> Iterator[Batch]:
    start, blocks = _peek(iter(functools.partial(file.read, _BLOCK), b""))
    can_seek = file.seekable() and not depth
    try:
        if start.startswith(b"\x1f\x8b"):
            (start, blocks), can_seek = _peek(gunzipped(blocks)), False
        for magic, what in _UNREADABLE.items():
            if start.startswith(magic):
                raise TableError(f"the file is {what}")
        if is_own(start):
            yield from _own_batches(blocks, wanted, options)
        elif not start.startswith((b"PAR1", b"PK\x03\x04")):
            yield from _text_batches(decoded(blocks, options.encoding), wanted, options)
        else:
            with contextlib.nullcontext(file) if can_seek else tempfile.TemporaryFile() as seekable:
                if not can_seek:
                    seekable.writelines(blocks)
                seekable.seek(0)
                if start.startswith(b"PAR1"):
                    yield from parquet_batches(seekable, wanted, {})
                else:
                    yield from _zip_batches(seekable, wanted, options, depth)
    except (EOFError, zlib.error) as error:
        raise TableError(f"the gzip file is cut short or damaged ({error}); copy it again") from None


def _zip_batches(file: IO[bytes], wanted: Sequence[str], options: ReadOptions, depth: int) -> Iterator[Batch]:
    with opening("xlsx or zip"):
        archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and _is_data(PurePosixPath(name))]
    if "[Content_Types].xml" in names:
        yield from xlsx_batches(file, wanted, options)
        return
    if "mimetype" in names or depth:
        raise TableError("the file is an OpenDocument file, or a zip within a zip; save the table as xlsx or CSV")
    tables = (
        [name for name in names if name == options.sheet] or [name for name in names if _TABLE.search(name)] or names
    )
    if len(tables) != 1:
        raise TableError(f"the zip holds {len(tables)} files; give --sheet one of {', '.join(map(shown, tables[:60]))}")
    with contextlib.ExitStack() as stack:
        with opening("zip"):
            member = stack.enter_context(archive.open(tables[0]))
        try:
            inner = attrs.evolve(options, sheet=None) if options.sheet == tables[0] else options
            yield from _binary_batches(member, wanted, inner, depth + 1)
        except zipfile.BadZipFile as error:
            raise TableError(f"the zip is damaged ({error}); copy it again") from None


def _peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first block or so, and then all the blocks again, since a pipe cannot seek."""
    start, cut = b"", None
    try:
        while len(start) < _BLOCK and (block := next(blocks, b"")):
            start += block
    except EOFError as error:
        cut = error

    def again() -> Iterator[bytes]:
        yield start
        if cut:
            raise cut
        yield from blocks

    return start, again()


def _own_batches(blocks: Iterator[bytes], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    start, blocks = _peek(blocks)
    if start.startswith(HEADER_WITH_PROPENSITIES) and wanted and "propensity" not in wanted:
        warn("the log has propensities, and may mislead without them; give --propensity propensity")
    rows = WholeRows(blocks)
    for batch in _text_batches(decoded(iter(rows), options.encoding), wanted, options):
        yield attrs.evolve(batch, is_own=True)
    if rows.was_cut:
        warn("the log was cut short, as when its writer is killed; its whole rows were read")


def _text_batches(texts: Iterator[str], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    first = next(texts, "")
    if is_json(first):
        return json_batches(first, texts, wanted, options)
    return delimited_batches(line_blocks(itertools.chain([first], texts)), wanted, options)
