"""Letting the pages of other origins call the site's routes, by CORS."""

import urllib.parse
from collections.abc import Collection

from coroband._checks import shown

from .messages import Request, Response
from .refusal import Refusal

_USUAL_PORTS = {"http": 80, "https": 443}
_PREFLIGHT = [
    ("access-control-allow-methods", "POST"),
    ("access-control-allow-headers", "authorization, content-type, if-none-match, x-api-key"),
    ("access-control-max-age", "7200"),
]


def checked_origin(url: str) -> str:
    """As a browser would send it."""
    try:
        parts = urllib.parse.urlsplit(url)
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        host = ""
    if not host or "*" in host or parts.scheme not in _USUAL_PORTS or parts.path.strip("/") or parts.query:
        raise ValueError(
            f"--allow-origin takes a scheme and one host, with no path, as in https://shop.example, not {shown(url)}; "
            "repeat it for each origin"
        )
    ending = "" if port in (None, _USUAL_PORTS[parts.scheme]) else f":{port}"
    return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}{ending}"


def preflight(request: Request, origins: Collection[str]) -> Response:
    """A browser asks before it sends a token, and so has none to give."""
    if (origin := request.headers.get("origin", "")) not in origins:
        raise Refusal(403, f"the Origin {shown(origin)} is not allowed; give it to --allow-origin", "Origin")
    return Response(204, [*_PREFLIGHT])


def headers_for(request: Request, origins: Collection[str]) -> list[tuple[str, str]]:
    if (origin := request.headers.get("origin", "")) not in origins:
        return []
    return [
        ("access-control-allow-origin", origin),
        ("access-control-expose-headers", "etag, retry-after"),
        ("vary", "origin"),
    ]
