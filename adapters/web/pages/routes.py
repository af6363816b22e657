"""The pages that show the bandits."""

import itertools
import re
from typing import Any

from ...planning import Figures, is_of_clicks, trends_of
from ...store import names_after
from ..handling.guard import Role
from ..handling.messages import Response
from ..handling.reading import quoted
from ..handling.route import HTML, Call, Kind, Route
from . import controls, sessions
from ._charts import Axis, marks_of, mean_chart, share_chart
from ._keys import KeyList, keys_like
from ._overview import Overview
from ._rendering import PAGE, page
from ._words import Unit, settings_in_words

_KEYS_READ, _KEYS_READ_FOR_THE_LIST = 200, 10
_MOST_JUDGED = 30  # bandits in the list. The rest are only named
_CHANGES_SHOWN = 20


def list_page(call: Call) -> Response:
    """Show the bandits, each with its verdict."""
    bandits = list(itertools.islice(call.bandits.after(None), _MOST_JUDGED))
    overviews = [Overview.of(bandit, None, _KEYS_READ_FOR_THE_LIST) for bandit in bandits]
    others = list(names_after(call.bandits.store, bandits[-1].name)) if bandits else []
    return page(call, "list.html", overviews=overviews, others=others, given={}, problem=None)


def list_or_bandit_page(call: Call) -> Response:
    """Show the bandits, or the one that is named. A browser cannot have a name of dots in a path."""
    call.name = call.query.get("name", "")
    return bandit_page(call) if "name" in call.query else list_page(call)


def bandit_page(call: Call) -> Response:
    """Show a bandit's verdict, warnings, final results, results so far, history and changes."""
    bandit, key = call.bandit_to_read(), call.query.get("key") or None
    overview, history = Overview.of(bandit, key, _KEYS_READ), bandit.history(key, quick=True)
    may_be_clicks = all(it.total.is_integer() for it in overview.so_far.arms.values())
    unit = Unit.of(overview.settings, is_of_clicks=may_be_clicks and is_of_clicks(history, overview.settings.bounds))
    rows, (edges, trends) = overview.figures.arms, trends_of(history) if history else ([], [])
    ends = [end for row in rows if row["count"] for end in (row["low"], row["mean"], row["high"]) if end is not None]
    rows = rows if ends or (overview.statuses and not overview.has_keys) else []
    goal = call.query.get("goal") or next(iter(overview.settings.goals or ()), None)
    changes = list(enumerate(bandit.changes(), 1))[-_CHANGES_SHOWN:]
    return page(
        call, "bandit.html", bandit=overview, rows=rows, unit=unit, axis=Axis.around(ends or [0, 1], unit),
        names=[trend.name for trend in trends], shares=trends and share_chart(edges, trends),
        means=trends and mean_chart(edges, trends, unit), changes=changes, marks=trends and marks_of(edges, changes),
        keys=KeyList.of(bandit, overview, call.query.get("after")) if overview.has_keys else None,
        alike=keys_like(bandit, key) if key and not overview.statuses else [], runs=[it.run for it in bandit.runs()],
        settings=settings_in_words(overview.settings, unit), url=_url_of(call), goal=goal, goals=_goals_of(overview),
    )  # fmt: skip


def _goals_of(overview: Overview) -> list[tuple[str, Figures, Unit]]:
    settings = {goal: overview.settings.for_a_goal(goal) for goal in overview.by_goal}
    units = {goal: Unit.of(it, is_of_clicks=it.bounds is not None) for goal, it in settings.items()}
    return [(goal, figures, units[goal]) for goal, figures in overview.by_goal.items()]


def _url_of(call: Call) -> str:
    """For code to copy, so it has nothing that a shell or a string would give a meaning."""
    host, headers = call.request.headers.get("host", ""), call.request.headers
    scheme = "https" if headers.get("x-forwarded-proto") == "https" else "http"
    host = host if re.fullmatch(r"[A-Za-z0-9.:\[\]-]+", host) else "localhost:8080"
    return f"{scheme}://{host}/v1/bandits/{quoted(call.name)}"


_WHICH = {
    "key": "Show only this key.",
    "after": "List the keys after this one.",
    "run": "The number of an earlier run.",
    "goal": "Show this goal, and not the first.",
}
_FOR_READERS: dict[str, Any] = {"kind": Kind.FIGURES, "conventions": PAGE, "roles": (Role.READER,)}
ROUTES = [
    Route("GET", "/", list_page, HTML, **_FOR_READERS),
    Route("GET", "/bandits/", list_or_bandit_page, HTML, query=_WHICH | {"name": "A bandit's."}, **_FOR_READERS),
    Route("GET", "/bandits/{name}", bandit_page, HTML, query=_WHICH, **_FOR_READERS),
    *controls.ROUTES,
    *sessions.ROUTES,
]
