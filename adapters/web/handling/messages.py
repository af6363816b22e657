"""A request as it came, and a response as it will go."""

import json
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, Self

import attrs

Receive = Callable[[], Awaitable[dict[str, Any]]]
Send = Callable[[dict[str, Any]], Awaitable[None]]
_ENCODER = json.JSONEncoder(allow_nan=False, default=lambda member: member.value)


class Request(NamedTuple):
    """The path and the query are still percent-encoded, and the headers' names are in lower case."""

    method: str
    path: str
    query: str
    headers: dict[str, str]
    client: str
    size: int  # of all those

    @classmethod
    def of(cls, scope: dict[str, Any]) -> Self:
        path, query = scope["raw_path"].decode("latin-1"), scope["query_string"].decode("latin-1")
        headers, size = dict[str, str](), len(path) + len(query)
        for raw_name, raw_value in scope["headers"]:
            name, value = raw_name.decode("latin-1"), raw_value.decode("latin-1")
            headers[name] = f"{headers[name]}; {value}" if name in headers else value  # HTTP/2 splits the cookies
            size += len(name) + len(value)
        return cls(scope["method"], path, query, headers, scope["client"][0], size)

    def cookie(self, name: str) -> str:
        """Other programs on the same host may set cookies that the standard library would choke on."""
        pairs = (it.strip().partition("=") for it in self.headers.get("cookie", "").split(";"))
        return next((value for its_name, _, value in pairs if its_name == name), "")


@attrs.define
class Response:
    status: int
    headers: list[tuple[str, str]]
    body: bytes = b""


def as_json(content: object, status: int = 200) -> Response:
    return Response(status, [("content-type", "application/json")], f"{_ENCODER.encode(content)}\n".encode())
