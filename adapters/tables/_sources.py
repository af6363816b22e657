"""Tell what a source is, from its type or its first bytes, and hand it to the right reader."""

import contextlib
import functools
import io
import itertools
import os
import re
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

import attrs

from coroband._checks import shown

from ._columnar import frame_batches, is_frame, parquet_batches, xlsx_batches
from ._decoding import decoded, line_blocks, lines_of
from ._delimited import delimited_batches
from ._options import Batch, ReadOptions, TableError
from ._records import json_batches, row_batches
from .own_logs import WholeRows, gunzipped, is_own

_BLOCK = 1 << 15
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2; unpack it, or use gzip",
}


def batches(source: Any, wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    if isinstance(source, str | os.PathLike):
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
        yield from frame_batches(source, wanted)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        yield from row_batches(source, wanted)
    else:
        raise TypeError(
            f"expected a path, an open file, an iterable of rows, or a pandas, polars or Arrow table, "
            f"not {shown(source)}"
        )


def _binary_batches(file: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    start, blocks = _peek(iter(functools.partial(file.read, _BLOCK), b""))
    can_seek = file.seekable()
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
                    yield from parquet_batches(seekable, wanted)
                else:
                    yield from xlsx_batches(seekable, wanted, options.sheet)
    except (EOFError, zlib.error) as error:
        raise TableError(f"the gzip file is cut short or damaged ({error}); copy it again") from None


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
    rows = WholeRows(blocks)
    for batch in _text_batches(decoded(iter(rows), options.encoding), wanted, options):
        yield attrs.evolve(batch, is_own=True)
    if rows.was_cut:
        warnings.warn("the log was cut short, as when its writer is killed; its whole rows were read", stacklevel=1)


def _text_batches(texts: Iterator[str], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    first = next(texts, "")
    if re.match(r"[\ufeff\s]*\[\s*\{", first):
        raise TableError("the file is one JSON array; write it as JSON Lines, with one object on each line")
    blocks = line_blocks(itertools.chain([first], texts))
    if re.match(r'[\ufeff\s]*(?:(?:#|//|```).*\n\s*)*\{\s*["}]', first):
        return json_batches(itertools.chain.from_iterable(map(lines_of, blocks)), wanted)
    return delimited_batches(blocks, wanted, options.delimiter)
