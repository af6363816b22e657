"""The pages' controls: making a bandit, and pausing, shipping and restarting it. Each of those is confirmed first."""

from typing import Any

from coroband._checks import shown

from ..._actions import OF_AN_ARM, OF_THE_TEST, act, arm_named
from ...store import CALLER, Caller
from ..handling.messages import Response
from ..handling.refusal import Refusal, blaming
from ..handling.route import HTML, Call, Kind, Route
from ._overview import Overview
from ._rendering import PAGE, link_to, onward, page
from .sessions import ONWARD

_SHARE_FOR_FLOORS = 0.4  # of the traffic, so that a verdict comes
_MONTH = 30 * 86400
_FIELDS = {
    "name": "The bandit's name.",
    "arms": "One on each line.",
    "kind": "clicks, money or milliseconds.",
    "window": "The seconds that a click or a purchase may take.",
    "currency": "The unit of money.",
    "failure": "The milliseconds that a request with no report counts as.",
}


def new_page(call: Call) -> Response:
    """Show the form for a new bandit."""
    return page(call, "new.html", given={}, problem=None)


def make_bandit(call: Call) -> Response:
    """Make a bandit from that form."""
    CALLER.set(Caller(f"the page, from {call.request.client}"))
    name = call.body.get("name", "").strip()
    arms = [*filter(None, map(str.strip, call.body.get("arms", "").splitlines()))]
    try:
        if not name or name in call.bandits.store:
            raise ValueError(
                f"there is already a bandit {shown(name)}; choose another name" if name else "give it a name"
            )
        if len(set(arms)) < max(len(arms), 2):
            raise ValueError("give two or more arms, each on a line of its own, and no two alike")
        call.bandits.store.bandit(name, arms, **_settings_for(call.body, len(arms)))
    except ValueError as error:
        return page(call, "new.html", 400, given=call.body, problem=str(error))
    return onward(link_to(name))


def _settings_for(form: dict[str, str], arms: int) -> dict[str, Any]:
    floor = round(_SHARE_FOR_FLOORS / arms, 3)
    if form.get("kind") == "milliseconds":
        costs = {"bounds": None, "minimize": True, "half_life": "auto", "unit": "ms"}
        return costs | {"missing_reward": _number(form, "failure"), "floor": floor / 4}
    of_visitors = {"missing_reward": 0, "expire_after": _number(form, "window"), "sticky_for": _MONTH, "floor": floor}
    if form.get("kind") == "money":
        return of_visitors | {"bounds": None, "unit": form.get("currency", "").strip() or None}
    if form.get("kind") == "clicks":
        return of_visitors
    raise ValueError("say whether it is for clicks, money or milliseconds")


def _number(form: dict[str, str], field: str) -> int:
    if not (text := form.get(field, "")).isdecimal() or not int(text):
        raise ValueError(f"the {field} must be a whole number above 0, not {shown(text)}")
    return int(text)


def confirm_page(call: Call) -> Response:
    """Say what an action will do, and ask whether to."""
    bandit = call.bandits.named(call.query.get("name", ""))
    action, arm = _action_of(call, bandit.arms)
    return page(call, "confirm.html", bandit=Overview.of(bandit, None, 1), action=action, arm=arm)


def control(call: Call) -> Response:
    """Carry out an action that was confirmed."""
    CALLER.set(Caller(f"the page, from {call.request.client}"))
    bandit = call.bandits.named(call.query.get("name", ""))
    action, arm = _action_of(call, bandit.arms)
    if call.body.get("run") == str(bandit.run.number):
        with blaming("arm"):
            act(bandit, action, arm)
    elif action != "restart":  # which was only pressed twice
        raise Refusal(400, "the test was restarted since that page was opened, so nothing was changed")
    return onward(link_to(bandit.name))


def _action_of(call: Call, arms: object) -> tuple[str, str | int | None]:
    action, arm = call.query.get("do"), call.query.get("arm")
    if action in OF_THE_TEST:
        return action, None
    if action in OF_AN_ARM and arm is not None:
        return action, arm_named(arm, arms)
    raise Refusal(400, "that is no action of these pages; go back, and use a button")


_ACTION = {"name": _FIELDS["name"], "do": "pause, resume, ship, reopen or restart.", "arm": "For the first three."}
_PROOF = {"proof": "From the page, to show that the form is its own."}
_FOR_THE_OWNER: dict[str, Any] = {"kind": Kind.UPKEEP, "conventions": PAGE}
ROUTES = [
    Route("GET", "/new", new_page, HTML, **_FOR_THE_OWNER),
    Route("POST", "/new", make_bandit, None, form=_FIELDS | _PROOF, also=ONWARD, **_FOR_THE_OWNER),
    Route("GET", "/control", confirm_page, HTML, query=_ACTION, kind=Kind.FIGURES, conventions=PAGE),
    Route(
        "POST",
        "/control",
        control,
        None,
        query=_ACTION,
        form=_PROOF | {"run": "Its number."},
        also=ONWARD,
        **_FOR_THE_OWNER,
    ),
]
