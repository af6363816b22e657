"""Versioned JSON with a checksum: the envelope of every snapshot."""

import contextlib
import json
import zlib
from collections.abc import Iterator
from typing import Any

from .._checks import shown
from .._errors import SnapshotError

VERSION = 2  # the newest that can be read


def _canonical(body: dict[str, Any]) -> str:
    return json.dumps(body, allow_nan=False, separators=(",", ":"), sort_keys=True)


def _checksum(body: dict[str, Any]) -> str:
    return f"{zlib.crc32(_canonical(body).encode()):08x}"


def seal(body: dict[str, Any], version: int = VERSION) -> str:
    body = {"version": version, **body}
    return _canonical({**body, "crc": _checksum(body)})


def unseal(text: str | bytes) -> dict[str, Any]:
    if not isinstance(text, str | bytes):
        raise TypeError(f"expected the text that snapshot() returned, not {shown(text)}")
    try:
        body = json.loads(text)
        # Working it out also refuses NaN and infinities.
        checksum = _checksum({key: body[key] for key in body if key != "crc"}) if isinstance(body, dict) else None
    except (ValueError, RecursionError) as error:
        raise SnapshotError(f"this is not a whole snapshot ({error}); was it cut short?") from None
    if not isinstance(body, dict) or type(body.get("version")) is not int or "crc" not in body:
        raise SnapshotError("this is not a coroband snapshot: it has no format version and checksum")
    if body["version"] > VERSION:
        raise SnapshotError(
            f"the snapshot has format version {shown(body['version'])}, newer than the {VERSION} that this "
            "coroband reads; upgrade coroband"
        )
    if body.pop("crc") != checksum or body["version"] < 1:
        raise SnapshotError("the snapshot does not match its checksum: it was edited or damaged; use a good copy")
    return body


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn whatever a malformed body provokes into a SnapshotError."""
    try:
        yield
    except SnapshotError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise SnapshotError(f"the snapshot is inconsistent ({error}); use a good copy") from error
