"""The routes that pause, ship and restart a test, and take its results away."""

import io

from ..._actions import act
from ..._outputs import write_csv
from ...planning import Export, RunFigures, run_figures
from ..handling.guard import Role
from ..handling.messages import Response
from ..handling.reading import quoted
from ..handling.refusal import blaming
from ..handling.route import Call, Kind, Route
from .shapes import Change, Changes, Nothing, OneArm


def pause(call: Call) -> RunFigures:
    """Serve an arm to nobody, and keep its results."""
    return _acted(call, "pause", call.body.arm)


def resume(call: Call) -> RunFigures:
    """Serve a paused arm again."""
    return _acted(call, "resume", call.body.arm)


def ship(call: Call) -> RunFigures:
    """Give everyone one arm, and keep the verdict of this moment."""
    return _acted(call, "ship", call.body.arm)


def reopen(call: Call) -> RunFigures:
    """Undo ship, and go on with the test."""
    return _acted(call, "reopen", None)


def restart(call: Call) -> RunFigures:
    """Begin a new run from nothing.

    Each request begins another, so do not repeat it blindly.
    """
    return _acted(call, "restart", None)


def _acted(call: Call, action: str, arm: str | int | None) -> RunFigures:
    bandit = call.bandits.named(call.name)
    with blaming("arm", settings_too=False):
        act(bandit, action, arm)
    return run_figures(bandit.run)


def changes(call: Call) -> Changes:
    """List the latest 200 changes of a bandit, oldest first."""
    found = call.bandits.named(call.name).changes()
    return Changes(changes=[Change(time=it.time.isoformat(), kind=it.kind, what=it.what, by=it.by) for it in found])


def history(call: Call) -> Response:
    """Get the final results by period and arm, as a table that `coroband plan` reads."""
    write_csv(text := io.StringIO(), Export.of(call.bandit_to_read(), call.query.get("key")).cells(), is_quoted=False)
    saved_as = f"attachment; filename*=UTF-8''{quoted(call.name[:100])}.csv"
    headers = [("content-type", "text/csv; charset=utf-8"), ("content-disposition", saved_as)]
    return Response(200, headers, text.getvalue().encode())


_BANDIT, _READER = "/v1/bandits/{name}", (Role.READER,)
_WHICH = {"key": "Only this key's.", "run": "The number of an earlier run.", "goal": "By default, the first."}
ROUTES = [
    *(
        Route("POST", f"{_BANDIT}/{it.__name__}", it, RunFigures, body=OneArm, kind=Kind.UPKEEP)
        for it in (pause, resume, ship)
    ),
    *(
        Route("POST", f"{_BANDIT}/{it.__name__}", it, RunFigures, body=Nothing, kind=Kind.UPKEEP)
        for it in (reopen, restart)
    ),
    Route("GET", f"{_BANDIT}/changes", changes, Changes, kind=Kind.FIGURES, roles=_READER),
    Route("GET", f"{_BANDIT}/history.csv", history, "text/csv", query=_WHICH, kind=Kind.FIGURES, roles=_READER),
]
