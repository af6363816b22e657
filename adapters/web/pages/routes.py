"""The pages for people. Each is one file, with no request to any other host."""

import base64
import functools
import hashlib
import importlib.resources
import itertools
import json
import re
from typing import Any

import jinja2

from ..._text import duration, figure, printable
from ...planning import LEFT_OUT, delay_in_words, is_of_clicks, lift_range, trends_of
from ...store import names_after
from ..handling.guard import SESSION, Role
from ..handling.messages import Response
from ..handling.reading import quoted
from ..handling.refusal import Refusal
from ..handling.route import HTML, Call, Conventions, Kind, Route
from ._charts import Axis, mean_chart, share_chart
from ._overview import Overview

_KEYS_READ, _KEYS_READ_FOR_THE_LIST = 200, 10
_MOST_JUDGED = 30  # bandits in the list. The rest are only named
_OUR_PAGE = re.compile(r"bandits/[!-~]+")
_FOLDER = importlib.resources.files(__package__) / "templates"
_STYLE, _SCRIPT = ((_FOLDER / name).read_text(encoding="utf-8") for name in ("style.css", "refresh.js"))


def _allowing(inline: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"


_HEADERS = [
    ("content-type", f"{HTML}; charset=utf-8"),
    (
        "content-security-policy",
        f"default-src 'none'; style-src {_allowing(_STYLE)}; script-src {_allowing(_SCRIPT)}; "
        "connect-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    ("referrer-policy", "same-origin"),
]
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(str(__package__)),
    autoescape=True,
    auto_reload=False,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_TEMPLATES.globals.update(style=_STYLE, script=_SCRIPT, lift_range=lift_range, left_out=LEFT_OUT)
_TEMPLATES.filters.update(
    quoted=quoted,
    duration=duration,
    delay_in_words=delay_in_words,
    count="{:,.0f}".format,
    json=functools.partial(json.dumps, ensure_ascii=False),
    sentence=lambda text: f"{text[:1].upper()}{text[1:]}.",
    amount=lambda value, unit: figure(100 * value if unit else value) + unit,
)
for _name in _TEMPLATES.list_templates("html"):  # now, since a worker with too many connections can open no file
    _TEMPLATES.get_template(_name)


def list_page(call: Call) -> Response:
    """Show the bandits, each with its verdict."""
    bandits = list(itertools.islice(call.bandits.after(None), _MOST_JUDGED))
    overviews = [Overview.of(bandit, None, _KEYS_READ_FOR_THE_LIST) for bandit in bandits]
    others = list(names_after(call.bandits.store, bandits[-1].name)) if bandits else []
    return _page(call, "list.html", overviews=overviews, others=others)


def bandit_page(call: Call) -> Response:
    """Show a bandit's verdict, warnings, final results, results so far and history."""
    bandit, key = call.bandits.named(call.name), call.query.get("key") or None
    overview, history = Overview.of(bandit, key, _KEYS_READ), bandit.history(key, quick=True)
    may_be_clicks = all(it.total.is_integer() for it in overview.so_far.arms.values())
    unit = "%" * (may_be_clicks and is_of_clicks(history, overview.settings.bounds))
    rows, (edges, trends) = overview.figures.arms, trends_of(history) if history else ([], [])
    ends = [end for row in rows if row["count"] for end in (row["low"], row["mean"], row["high"]) if end is not None]
    rows = rows if ends or (overview.statuses and not overview.has_keys) else []
    return _page(
        call, "bandit.html", bandit=overview, rows=rows, unit=unit, axis=Axis.around(ends or [0, 1], unit),
        names=[trend.name for trend in trends], shares=trends and share_chart(edges, trends),
        means=trends and mean_chart(edges, trends, unit),
    )  # fmt: skip


def sign_in(call: Call) -> Response:
    """Trade the full or the read token for a cookie, with which a browser can read, but not change, for a week."""
    target = target if _OUR_PAGE.fullmatch(target := call.body.get("next", "")) else ""
    if call.guard.role_of(token := call.body.get("token", "")) not in (Role.OWNER, Role.READER):
        return _page(call, "sign_in.html", 401, target=target, has_failed=True)
    secure = "; Secure" if call.request.headers.get("x-forwarded-proto") == "https" else ""
    return _onward(f"./{target}", f"{call.guard.cookie}={call.guard.new_session(token)}; Max-Age={SESSION}{secure}")


def sign_out(call: Call) -> Response:
    """Have the browser drop that cookie."""
    return _onward("./", f"{call.guard.cookie}=; Max-Age=0")


def _onward(location: str, cookie: str) -> Response:
    """With no path, the cookie is sent only to the folder that a proxy serves us from."""
    return Response(303, [("location", location), ("set-cookie", f"{cookie}; HttpOnly; SameSite=Lax")])


def _refuse(call: Call, refusal: Refusal) -> Response:
    if refusal.status == 401:
        return _page(call, "sign_in.html", 401, target=_wanted_page(call), has_failed=False)
    return _page(call, "error.html", refusal.status, message=refusal.message)


def _wanted_page(call: Call) -> str:
    """To go on to after signing in. The rest of the query is dropped, in case it has the token."""
    if (name := call.encoded_name) is None:
        return ""
    key = re.search(r"(?:^|&)(key=[^&]+)", call.request.query)
    return f"bandits/{name}" + (f"?{key[1]}" if key else "")


def _page(call: Call, template: str, status: int = 200, **facts: Any) -> Response:
    """Links are relative, so that a proxy can serve the pages under any path."""
    root = "./" if call.encoded_name is None else "../"
    is_signed_in = call.guard.has_token and status == 200
    text = _TEMPLATES.get_template(template).render(root=root, is_signed_in=is_signed_in, **facts)
    return Response(status, [*_HEADERS], text.encode())


_PAGE = Conventions(_refuse, HTML, ignores_other_parameters=True)
_ONWARD, _WRONG = {303: ("On to the pages.", None)}, {401: ("It is not the token.", HTML)}
_SIGN_IN = {"token": "The server's token.", "next": "The page to go on to."}
_FOR_READERS: dict[str, Any] = {"kind": Kind.FIGURES, "conventions": _PAGE, "roles": (Role.READER,)}
_FOR_ANYONE: dict[str, Any] = {"kind": Kind.UPKEEP, "conventions": _PAGE, "roles": None}
ROUTES = [
    Route("GET", "/", list_page, HTML, **_FOR_READERS),
    Route("GET", "/bandits/{name}", bandit_page, HTML, query={"key": "Show only this key."}, **_FOR_READERS),
    Route("POST", "/sign-in", sign_in, None, form=_SIGN_IN, also=_ONWARD | _WRONG, **_FOR_ANYONE),
    Route("POST", "/sign-out", sign_out, None, also=_ONWARD, **_FOR_ANYONE),
]
