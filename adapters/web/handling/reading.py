"""Reading a request: its body, the name in its path, and its query. Each fault names its field."""

import asyncio
import functools
import json
import re
import typing
import urllib.parse
from collections.abc import Collection, Mapping
from typing import Any

import msgspec

from coroband._checks import shown

from ...store import LONGEST_TEXT
from .messages import Receive, Request
from .refusal import Refusal

LONGEST_HEAD = 2**16  # bytes: a name and a key of 1,000 characters each, percent-encoded
LONGEST_BODY = 2**20
_TIME_FOR_A_BODY = 10  # seconds
_MOST_LISTED = 1000
_MISFITS = ValueError, msgspec.ValidationError  # which is one only from msgspec 0.21


async def body_of(request: Request, receive: Receive) -> bytes:
    _require_short(int(length) if (length := request.headers.get("content-length", "")).isdecimal() else 0)
    body, task = bytearray(), typing.cast(asyncio.Task[Any], asyncio.current_task())
    timer = task.get_loop().call_later(_TIME_FOR_A_BODY, task.cancel)  # a third of the cost of asyncio.timeout
    try:
        while (message := await receive())["type"] == "http.request":
            body += message["body"]
            _require_short(len(body))
            if not message["more_body"]:
                return bytes(body)
    except asyncio.CancelledError:  # nothing else cancels a request
        task.uncancel()
        raise Refusal(408, f"the whole body must come within {_TIME_FOR_A_BODY} seconds", "body") from None
    finally:
        timer.cancel()
    raise Refusal(400, "the body was cut short, or its chunks are malformed", "body")


def _require_short(length: int) -> None:
    if length > LONGEST_BODY:
        raise Refusal(413, f"the body may have at most {LONGEST_BODY:,} bytes; send a shorter list", "body")


def parsed(body: bytes, shape: type[msgspec.Struct]) -> msgspec.Struct:
    """It is JSON whatever its Content-Type, so that `curl -d` works. An empty body is an empty object."""
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        pass  # the standard library takes more, such as a lone surrogate, and finding the fault needs no speed
    try:
        given = json.loads(body) if body.strip() else {}
    except (ValueError, RecursionError) as error:
        raise Refusal(400, f"the body must be JSON, and this is not: {str(error)[:100]}", "body") from None
    if not isinstance(given, dict):
        raise Refusal(400, f"the body must be a JSON object, not {shown(given)}", "body")
    try:
        return msgspec.convert(given, shape)
    except _MISFITS:
        raise _first_fault(given, shape) from None


def _first_fault(given: dict[str, Any], shape: type[msgspec.Struct]) -> Refusal:
    fields = {field.encode_name: field for field in msgspec.structs.fields(shape)}
    if shape.__struct_config__.forbid_unknown_fields and (unknown := sorted(given.keys() - fields.keys())):
        return Refusal(
            400, f"there is no field {shown(unknown[0])}; the fields are {', '.join(fields)}", unknown[0][:100]
        )
    for name, field in fields.items():
        kind, *_, about = typing.get_args(field.type)
        if name not in given and field.required:
            return Refusal(400, f"{name} is missing; it must be {about.extra['rule']}", name)
        if name in given and not _fits(value := given[name], field.type):
            inner = next((it for it in typing.get_args(kind) if isinstance(it, msgspec.StructMeta)), None)
            if inner and isinstance(value, dict):
                return _first_fault(value, inner)  # type: ignore[arg-type]
            return Refusal(400, f"{name} must be {about.extra['rule']}, not {_described(value)}", name)
    return Refusal(400, "the body's field names must be valid Unicode", "body")


def _fits(value: object, kind: Any) -> bool:
    try:
        msgspec.convert(value, kind)
    except _MISFITS:
        return False
    return True


def _described(value: object) -> str:
    if isinstance(value, str | list) and len(value) > LONGEST_TEXT:
        return f"{len(value):,} {'characters' if isinstance(value, str) else 'items'}"
    return json.dumps(value) if value is None or isinstance(value, bool) else shown(value)


def limit_of(query: Mapping[str, str]) -> int | None:
    if (text := query.get("limit")) is None:
        return None
    if not (re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= _MOST_LISTED):
        raise Refusal(400, f"limit must be a whole number from 1 to {_MOST_LISTED:,}, not {shown(text)}", "limit")
    return int(text)


def quoted(text: str) -> str:
    return urllib.parse.quote(text, safe="", errors="surrogatepass")


@functools.lru_cache(maxsize=256)
def unquoted_name(encoded: str) -> str:
    return _unquoted("name", encoded)


def _unquoted(field: str, encoded: str) -> str:
    try:
        text = urllib.parse.unquote(encoded, errors="surrogatepass")
    except UnicodeError:
        raise Refusal(400, f"{field} must be UTF-8, percent-encoded, not {shown(encoded)}", field) from None
    if len(text) > LONGEST_TEXT:
        raise Refusal(400, f"{field} may have at most {LONGEST_TEXT:,} characters, not {len(text):,}", field)
    return text


def form_of(encoded: str, names: Collection[str], *, ignores_others: bool) -> dict[str, str]:
    """A query, or a form's body. The value of an unknown name is never repeated, since it may be a token."""
    found = {}
    for pair in filter(None, encoded.replace("+", " ").split("&")):
        name, _, value = pair.partition("=")
        if name in found:
            raise Refusal(400, f"{name} may be given only once", name)
        if name in names:
            found[name] = _unquoted(name, value)
        elif not ignores_others:
            takes = f"it takes only {', '.join(names)}" if names else "give any fields in a JSON body"
            raise Refusal(400, f"this route has no query parameter {shown(name)}; {takes}", name[:100])
    return found
