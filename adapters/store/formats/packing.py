"""Records as MessagePack."""

from typing import Any

import msgpack


def pack(value: Any) -> bytes:
    """Records are stored as lists of their fields, so moving a field needs a new format version."""
    packed: bytes = msgpack.packb(value, default=_fields, unicode_errors="surrogatepass")
    return packed


def unpack(data: bytes, *, as_tuples: bool = False) -> Any:
    return msgpack.unpackb(data, use_list=not as_tuples, strict_map_key=False, unicode_errors="surrogatepass")


def unpack_each(journal: bytes) -> list[Any]:
    unpacker = msgpack.Unpacker(strict_map_key=False, read_size=len(journal) + 1, max_buffer_size=2**31 - 1)
    unpacker.feed(journal)
    return list(unpacker)


def _fields(record: Any) -> Any:
    return [getattr(record, name) for name in record.__match_args__]
