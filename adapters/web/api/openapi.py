"""The OpenAPI document of a table of routes."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from coroband import __version__

from ...store import LONGEST_TEXT
from ..handling.reading import LONGEST_BODY
from ..handling.route import Route

_REFUSALS = {
    400: "A field breaks a rule.",
    401: "The server has a token, and it was not given.",
    403: "The token is not for this route. Or the server has none, and the Host or the Origin is another site's.",
    404: "There is no such bandit.",
    408: "The body came too slowly.",
    413: f"The body has over {LONGEST_BODY:,} bytes.",
    429: "The site's token may store no more keys, or no more visitors for now.",
    503: "The store does not answer. It is safe to try again.",
}
_TEXT = {"type": "string", "maxLength": LONGEST_TEXT}
_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "apiKey": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}


def document(routes: Sequence[Route], *, has_token: bool) -> dict[str, Any]:
    used = [it for route in routes for it in (route.body, *(reply for _, reply in _replies(route).values()))]
    shapes = list(dict.fromkeys(shape for it in used if it and not isinstance(it, str) for shape in _each(it)))
    references, schemas = msgspec.json.schema_components(shapes, ref_template="#/components/schemas/{name}")
    by_shape, paths = dict(zip(shapes, references, strict=True)), defaultdict[str, dict[str, Any]](dict)
    for route in routes:
        paths[route.path.replace(":path", "")][route.method.lower()] = _operation(route, by_shape)
    return {
        "openapi": "3.1.0",
        "info": {"title": "coroband", "version": __version__},
        "paths": dict(paths),
        "components": {"schemas": schemas, "securitySchemes": _SCHEMES},
        "security": [{name: []} for name in _SCHEMES if has_token],
    }


def _each(reply: object) -> tuple[object, ...]:
    return reply if isinstance(reply, tuple) else (reply,)


def _content(reply: object, by_shape: Mapping[Any, Any]) -> dict[str, Any]:
    if reply is None or isinstance(reply, str):
        return {"content": {reply: {"schema": {"type": "string"}}}} if reply else {}
    schemas = [by_shape[shape] for shape in _each(reply)]
    return {"content": {"application/json": {"schema": {"oneOf": schemas} if schemas[1:] else schemas[0]}}}


def _replies(route: Route) -> dict[int, tuple[str, object]]:
    impossible = {
        401: route.roles is None,
        404: "{name" not in route.path and "name" not in route.query,
        429: not route.is_for_sites,
    }
    refusals = {it: (text, route.conventions.error) for it, text in _REFUSALS.items() if not impossible.get(it)}
    return ({200: ("Done.", route.reply)} if route.reply else {}) | refusals | dict(route.also)


def _operation(route: Route, by_shape: Mapping[Any, Any]) -> dict[str, Any]:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    parameters = [{"name": it, "in": "query", "description": text, "schema": _TEXT} for it, text in route.query.items()]
    name = {"name": "name", "in": "path", "description": "The bandit's name.", "required": True, "schema": _TEXT}
    operation: dict[str, Any] = {
        "operationId": route.handler.__name__,
        "summary": summary,
        "description": description,
        "parameters": [name] * ("{name" in route.path) + parameters,
        "responses": {
            str(it): {"description": text, **_content(reply, by_shape)} for it, (text, reply) in _replies(route).items()
        },
    }
    if route.body:
        is_required = any(field.required for field in msgspec.structs.fields(route.body))
        operation["requestBody"] = {"required": is_required, **_content(route.body, by_shape)}
    if route.form:
        fields = {it: _TEXT | {"description": text} for it, text in route.form.items()}
        form = {"schema": {"type": "object", "properties": fields}}
        operation["requestBody"] = {"content": {"application/x-www-form-urlencoded": form}}
    if route.roles is None:
        operation["security"] = []
    return operation
