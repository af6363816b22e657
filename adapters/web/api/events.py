"""The routes for a site's events, which name no bandit."""

from coroband import RewardError

from ...store import Receipt
from ..handling.guard import Role
from ..handling.refusal import Refusal
from ..handling.route import Call, Route
from .shapes import Event, Link, Linked, Tracked


def track(call: Call) -> Tracked:
    """Count what a visitor did, in each bandit that has this goal.

    With an `event` id, a request is safe to repeat. A receipt is `learnt`; `duplicate`; `expired` if the visitor's
    window has ended; `unknown` if the bandit has not served them; or `spare` if it was of no use.
    """
    given = call.body
    try:
        receipts = call.bandits.store.track(given.goal, given.visitor, given.amount, event=given.event)
    except ValueError as error:
        raise Refusal(400, str(error), "amount" if isinstance(error, RewardError) else "visitor") from None
    call.receipts = {name: it for name, it in receipts.items() if it is not Receipt.UNKNOWN}  # strangers are no loss
    if Receipt.UNSAVED in receipts.values():
        raise Refusal(503, "the store is down, so this is held only in memory; with an event id, send it again")
    return Tracked(receipts=receipts)


def link(call: Call) -> Linked:
    """Say that two ids are one person, who keeps the arms that they saw first. It is safe to repeat."""
    try:
        call.bandits.store.link(call.body.visitor, call.body.same_as)
    except ValueError as error:
        raise Refusal(400, str(error), "same_as") from None
    return Linked(linked=True)


ROUTES = [
    Route("POST", "/v1/track", track, Tracked, body=Event, roles=(Role.SITE,)),
    Route("POST", "/v1/link", link, Linked, body=Link, roles=(Role.SITE,)),
]
