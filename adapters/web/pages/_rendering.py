"""Making a page. Each is one file, with no request to any other host."""

import base64
import hashlib
import importlib.resources
from typing import Any

import jinja2

from ..._text import counted, duration, printable
from ...planning import LEFT_OUT, delay_in_words, lift_range
from ..handling.guard import Role
from ..handling.messages import Response
from ..handling.reading import quoted
from ..handling.refusal import Refusal
from ..handling.route import HTML, Call, Conventions

_FOLDER = importlib.resources.files(__package__) / "templates"
_STYLE, _SCRIPT = ((_FOLDER / name).read_text(encoding="utf-8") for name in ("style.css", "refresh.js"))
DOTS = ".", ".."  # which a browser takes out of a path, however they are escaped


def _allowing(inline: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"


def query_of(**given: object) -> str:
    pairs = "&".join(f"{name}={quoted(str(it))}" for name, it in given.items() if it is not None)
    return pairs and f"?{pairs}"


def link_to(name: str, **query: object) -> str:
    """A bandit's page, from the root."""
    return "bandits/" + (query_of(name=name, **query) if name in DOTS else quoted(name) + query_of(**query))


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
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_TEMPLATES.globals.update(style=_STYLE, script=_SCRIPT, left_out=LEFT_OUT, dots=DOTS)
_TEMPLATES.globals.update(lift_range=lift_range, link_to=link_to, query_of=query_of, counted=counted)
_TEMPLATES.filters.update(
    quoted=quoted,
    duration=duration,
    delay_in_words=delay_in_words,
    count="{:,.0f}".format,
    moment="{0.day} {0:%b %Y, %H:%M} UTC".format,
    sentence=lambda text: f"{text[:1].upper()}{text[1:]}.",
)
for _name in _TEMPLATES.list_templates(["html"]):  # now, since a worker with too many connections can open no file
    _TEMPLATES.get_template(_name)


def page(call: Call, template: str, status: int = 200, **facts: Any) -> Response:
    """Links are relative, so that a proxy can serve the pages under any path."""
    text = _TEMPLATES.get_template(template).render(
        root="../" * call.request.path.lstrip("/").count("/") or "./",
        is_signed_in=call.session is not None and status != 401,
        may_control=call.role is Role.OWNER,
        proof=call.guard.proof_for(call.session),
        **facts,
    )
    return Response(status, [*_HEADERS], text.encode())


def onward(location: str, cookie: str | None = None) -> Response:
    """With no path, the cookie is sent only to the folder that a proxy serves us from."""
    cookies = [("set-cookie", f"{cookie}; HttpOnly; SameSite=Lax")] if cookie else []
    return Response(303, [("location", f"./{location}"), *cookies])


def _refuse(call: Call, refusal: Refusal) -> Response:
    if refusal.status == 401:
        return page(call, "sign_in.html", 401, target=_wanted_page(call), has_failed=False)
    return page(call, "error.html", refusal.status, message=refusal.message)


def _wanted_page(call: Call) -> str:
    """To go on to after signing in. The rest of the query is dropped, in case it has the token."""
    if not (path := call.request.path.lstrip("/")).startswith("bandits/"):
        return ""
    kept = "&".join(it for it in call.request.query.split("&") if it.startswith(("key=", "name=", "run=", "goal=")))
    return path + (kept and f"?{kept}")


PAGE = Conventions(_refuse, HTML, ignores_other_parameters=True)
