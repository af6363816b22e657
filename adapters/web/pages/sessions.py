"""Signing in and out."""

import re
from typing import Any

from ...store import end_the_session
from ..handling.guard import SESSION, Role
from ..handling.messages import Response
from ..handling.route import HTML, Call, Kind, Route
from ._rendering import PAGE, onward, page

_OUR_PAGE = re.compile(r"bandits/[!-~]+")


def sign_in_page(call: Call) -> Response:
    """Ask for a token."""
    return page(call, "sign_in.html", target="", has_failed=False) if call.guard.has_token else onward("")


def sign_in(call: Call) -> Response:
    """Trade the full or the read token for a cookie, with which a browser can use the pages for a week."""
    target = target if _OUR_PAGE.fullmatch(target := call.body.get("next", "")) else ""
    if call.guard.role_of(token := call.body.get("token", "")) not in (Role.OWNER, Role.READER):
        return page(call, "sign_in.html", 401, target=target, has_failed=True)
    secure = "; Secure" if call.request.headers.get("x-forwarded-proto") == "https" else ""
    return onward(target, f"{call.guard.cookie}={call.guard.new_session(token)}; Max-Age={SESSION}{secure}")


def sign_out(call: Call) -> Response:
    """End that session, on every worker, and have the browser drop the cookie."""
    if session := call.guard.session_of(call.request):
        end_the_session(call.bandits.store, session.text, session.until)
    return onward("", f"{call.guard.cookie}=; Max-Age=0")


ONWARD, _WRONG = {303: ("On to the pages.", None)}, {401: ("It is not the token.", HTML)}
_SIGN_IN = {"token": "The server's token.", "next": "The page to go on to."}
_FOR_ANYONE: dict[str, Any] = {"kind": Kind.UPKEEP, "conventions": PAGE, "roles": None}
ROUTES = [
    Route("GET", "/sign-in", sign_in_page, HTML, also=ONWARD, **_FOR_ANYONE),
    Route("POST", "/sign-in", sign_in, None, form=_SIGN_IN, also=ONWARD | _WRONG, **_FOR_ANYONE),
    Route("POST", "/sign-out", sign_out, None, also=ONWARD, **_FOR_ANYONE),
]
