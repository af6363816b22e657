"""Every request takes one path: admit it, read it, run its handler in a thread, and reply."""

import asyncio
import functools
import logging
import math
import re
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from coroband._checks import shown

from ..store import CALLER, Caller, Deleted, StoreError, has_ended, one_commit
from .api import events, life, ofrep, v1
from .api.openapi import document
from .handling import origins, reading
from .handling.alerts import Alerts
from .handling.bandits import Bandits
from .handling.callers import Load, Reader, Site
from .handling.guard import Guard, Role, not_signed_in
from .handling.messages import Receive, Request, Response, as_json
from .handling.metrics import Metrics
from .handling.refusal import Refusal
from .handling.route import HTML, PLAIN, Call, Kind, Route
from .handling.threads import HandlerThreads
from .pages import PAGE, Overview
from .pages import routes as pages

_logger = logging.getLogger("coroband")
_HEADERS_BY_STATUS = {401: [("www-authenticate", "Bearer")], 503: [("retry-after", "1")]}
_ANY_TOKEN = Role.SITE, Role.READER
_KEYS_WATCHED = 20  # for their warnings
_BETWEEN_WARNINGS = 10  # seconds, or an outage would flood the log


def openapi(call: Call) -> dict[str, Any]:
    """Get this description of the routes."""
    return document(ROUTES, has_token=call.guard.has_token)


ROUTES = [
    *v1.ROUTES,
    *events.ROUTES,
    *life.ROUTES,
    *ofrep.ROUTES,
    *pages.ROUTES,
    Route("GET", "/openapi.json", openapi, dict[str, Any], kind=Kind.UPKEEP, roles=_ANY_TOKEN),
]
_PATHS = defaultdict[re.Pattern[str], dict[str, Route]](dict)
for _route in ROUTES:
    _PATHS[_route.pattern][_route.method] = _route


@functools.lru_cache(maxsize=256)
def _routes_for(path: str) -> tuple[Mapping[str, Route], str | None]:
    """By method, with the bandit's name. The path is matched as it was sent, so a name may have an escaped slash."""
    for pattern, methods in _PATHS.items():
        if match := pattern.fullmatch("/" + path.lstrip("/")):  # a client may add a slash to one that it was given
            return methods, match.groupdict().get("name")
    return {}, None


class App:
    def __init__(self, bandits: Bandits, guard: Guard, site: Site, load: Load, *, is_remote: bool) -> None:
        """If the store `is_remote`, several calls can wait for it at once. A file takes one at a time."""
        alerts = Alerts(bandits, load, lambda bandit: Overview.of(bandit, None, _KEYS_WATCHED).alert())
        self._bandits, self._guard, self._site, self._load, self._metrics = bandits, guard, site, load, Metrics(alerts)
        self._traffic = HandlerThreads[Response](
            threads=4 if is_remote else 1, patience=5, together=32, around=functools.partial(one_commit, bandits.store)
        )
        self._figures = HandlerThreads[Response](threads=2, patience=30)
        self._upkeep = HandlerThreads[Response](threads=8, patience=5)
        self._warned_at, self._trusted = defaultdict[int, float](lambda: -math.inf), Caller("a request")

    async def respond_to(self, request: Request, receive: Receive) -> Response:
        if request.size > reading.LONGEST_HEAD:
            return Response(431, [])
        start, (methods, encoded_name) = time.perf_counter(), _routes_for(request.path)
        route = methods.get("GET" if request.method == "HEAD" else request.method)
        call = Call(self._bandits, self._guard, self._metrics, request, encoded_name)
        allows_origins = self._guard.origins and "POST" in methods and methods["POST"].is_for_sites
        try:
            if allows_origins and request.method == "OPTIONS":
                response = origins.preflight(request, self._guard.origins)
            else:
                response = await self._answer(route, methods, call, receive)
        except Exception as error:
            is_for_a_person = request.method == "GET" and HTML in request.headers.get("accept", "")
            conventions = route.conventions if route else PAGE if is_for_a_person else PLAIN
            response = conventions.refuse(call, self._refusal_for(error, call))
        if response.status != 200:
            response.headers += _HEADERS_BY_STATUS.get(response.status, [])
        if response.status == 405:
            response.headers.append(("allow", ", ".join(methods)))
        if allows_origins:
            response.headers += origins.headers_for(request, self._guard.origins)
        if call.choices:
            self._metrics.count_choices(call.name, call.choices)
        for name, receipt in call.receipts.items():
            self._metrics.count_a_receipt(name, receipt)
        label = route.handler.__name__ if route else "none"
        self._metrics.count_a_request(label, response.status, time.perf_counter() - start)
        return response

    async def _answer(
        self, route: Route | None, methods: Mapping[str, Route], call: Call, receive: Receive
    ) -> Response:
        request = call.request
        allowed, is_a_form = (route.roles, bool(route.form)) if route else (_ANY_TOKEN, False)
        call.role, call.session = self._guard.admit(request, allowed, is_a_form=is_a_form)
        if route is None:
            if methods:
                raise Refusal(405, f"the method must be {' or '.join(methods)}, not {shown(request.method)}", "method")
            raise Refusal(404, "there is no such route; GET /openapi.json lists them", "path")
        body = await reading.body_of(request, receive)
        call.name = reading.unquoted_name(call.encoded_name or "")
        if request.query:
            ignores_others = route.conventions.ignores_other_parameters
            call.query = reading.form_of(request.query, route.query, ignores_others=ignores_others)
        if route.form:
            call.body = reading.form_of(body.decode("ascii", "replace"), route.form, ignores_others=True)
            if call.session:
                self._guard.require_proof(call.session, call.body.get("proof", ""))
        elif route.body:
            call.body = reading.parsed(body, route.body)
        if route.kind is Kind.TRAFFIC:
            self._load.last_visitor, caller = time.monotonic(), self._site if call.role is Role.SITE else self._trusted
            return await self._traffic.run(functools.partial(_handle, route, call, caller))
        if route.kind is Kind.FIGURES:
            return await self._read_while_wanted(route, call, receive)
        return await self._upkeep.run(
            functools.partial(_handle, route, call, Caller(f"a request from {request.client}"))
        )

    async def _read_while_wanted(self, route: Route, call: Call, receive: Receive) -> Response:
        def read() -> Response:
            reader.before_reading_a_key()
            response = _handle(route, call, reader)
            reader.give_way()
            return response

        async def notice_if_it_leaves() -> None:
            reader.has_left = (await receive())["type"] == "http.disconnect"

        reader, watching = Reader(self._load), asyncio.create_task(notice_if_it_leaves())
        try:
            return await self._figures.run(read)
        finally:
            watching.cancel()

    def _refusal_for(self, error: Exception, call: Call) -> Refusal:
        if isinstance(error, Refusal):
            if error.status == 429:
                self._warn_of(429, error)
            return error
        if isinstance(error, StoreError):
            self._warn_of(503, error)
            return Refusal(503, "the store does not answer" if call.role is Role.SITE else str(error))  # where it is
        _logger.error("a request failed", exc_info=error)
        return Refusal(500, "this is a fault in coroband; the server's log has the details")

    def _warn_of(self, status: int, error: Exception) -> None:
        if time.monotonic() > self._warned_at[status] + _BETWEEN_WARNINGS:
            self._warned_at[status] = time.monotonic()
            _logger.warning("answering %d, since %s", status, error)


def _handle(route: Route, call: Call, caller: Caller) -> Response:
    CALLER.set(caller)
    call.choices, call.receipts = 0, {}  # in case it is run again
    if call.session and has_ended(call.bandits.store, call.session.text):
        raise not_signed_in()
    try:
        reply = route.handler(call)
    except Deleted:  # so nothing was stored, and the name may now be another bandit's
        call.bandits.forget()
        reply = route.handler(call)
    return reply if isinstance(reply, Response) else as_json(reply)
