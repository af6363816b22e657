"""Tell what a source is, from its type or its first bytes, and hand it to the right reader."""

import contextlib
import functools
import gzip
import io
import itertools
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

from coroband._checks import shown

from ._columnar import frame_batches, is_frame, parquet_batches, xlsx_batches
from ._decoding import decoded, line_blocks, lines_of
from ._delimited import delimited_batches
from ._options import Batch, ReadOptions, TableError
from ._records import json_batches, row_batches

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
        yield from _text_batches(iter(functools.partial(source.read, _BLOCK), ""), wanted, options)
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


class _Rewound:
    """A stream with the bytes that were read from it put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, read: Callable[[int], bytes]) -> None:
        self._start, self._read = io.BytesIO(start), read

    def read(self, size: int) -> bytes:
        return self._start.read(size) or self._read(size)


def _binary_batches(file: IO[bytes], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    start, read, can_seek = file.read(_BLOCK), file.read, file.seekable()
    try:
        if start.startswith(b"\x1f\x8b"):
            compressed: Any = _Rewound(start, read)
            read, can_seek = gzip.GzipFile(fileobj=compressed, mode="rb").read, False
            start = read(_BLOCK)
        for magic, what in _UNREADABLE.items():
            if start.startswith(magic):
                raise TableError(f"the file is {what}")
        blocks = itertools.chain([start], iter(functools.partial(read, _BLOCK), b""))
        if not start.startswith((b"PAR1", b"PK\x03\x04")):
            yield from _text_batches(decoded(blocks, options.encoding), wanted, options)
            return
        with contextlib.nullcontext(file) if can_seek else tempfile.TemporaryFile() as seekable:
            if not can_seek:
                seekable.writelines(blocks)
            seekable.seek(0)
            if start.startswith(b"PAR1"):
                yield from parquet_batches(seekable, wanted)
            else:
                yield from xlsx_batches(seekable, wanted, options.sheet)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise TableError(f"the gzip file is cut short or damaged ({error}); copy it again") from None


def _text_batches(texts: Iterator[str], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    first = next(texts, "")
    if re.match(r"[\ufeff\s]*\[\s*\{", first):
        raise TableError("the file is one JSON array; write it as JSON Lines, with one object on each line")
    blocks = line_blocks(itertools.chain([first], texts))
    if re.match(r'[\ufeff\s]*(?:(?:#|//|```).*\n\s*)*\{\s*["}]', first):
        return json_batches(itertools.chain.from_iterable(map(lines_of, blocks)), wanted)
    return delimited_batches(blocks, wanted, options.delimiter)
