"""The routes under /v1, and those for monitoring."""

import itertools

import msgspec

from coroband import RewardError
from coroband._checks import shown

from ... import store
from ..._actions import needs_the_arms, with_arms_named
from ...planning import Statuses, described
from ...store import NeedsAVisitor, Receipt, Settings, StoreError, held_tickets
from ...tickets.offers import TooFewArms
from ..handling.bandits import no_such_bandit
from ..handling.guard import Role
from ..handling.messages import Response, as_json
from ..handling.metrics import MEDIA_TYPE
from ..handling.reading import limit_of
from ..handling.refusal import Refusal, blaming
from ..handling.route import PLAIN, Call, Kind, Route
from .shapes import (
    Answered,
    ArmsAndSettings,
    Cancel,
    Choice,
    Defined,
    Figures,
    Health,
    Removed,
    Report,
    Ticket,
    Tickets,
)


def choose(call: Call) -> Ticket | Tickets:
    """Choose an arm for one request.

    With `count`, the reply lists tickets for so many distinct arms, in the order in which to show them.
    """
    tickets = list(map(_in_json, tickets_for(call, call.body)))
    return tickets[0] if call.body.count is None else Tickets(tickets=tickets)


def _in_json(ticket: store.Ticket) -> Ticket:
    found: Ticket = {"id": ticket.id, "arm": ticket.arm, "probability": ticket.probability}
    if "value" in vars(ticket):  # which it is only if the bandit has values
        found["value"] = ticket.value
    return found


def tickets_for(call: Call, choice: Choice) -> list[store.Ticket]:
    bandit = call.bandits.named(call.name)
    if choice.force is not None:
        if choice.count not in (None, 1):
            raise Refusal(400, "force shows one arm, so it cannot go with a count", "force")
        with blaming("force"):
            return [bandit.choose(force=choice.force)]
    try:
        if choice.count is None:
            tickets = [bandit.choose(choice.key, visitor=choice.visitor, among=choice.among)]
        else:
            tickets = bandit.choose_many(choice.count, choice.key, visitor=choice.visitor, among=choice.among)
    except (ValueError, TypeError) as error:
        field = "count" if isinstance(error, TooFewArms) else "visitor" if isinstance(error, NeedsAVisitor) else "among"
        raise Refusal(400, str(error), field) from None
    call.choices = len(tickets)
    return tickets


def report(call: Call) -> Answered:
    """Give a ticket its reward.

    Name the ticket by its `id`, or by the `visitor` and the `key` that it was chosen with. It takes one report, so a
    request is safe to repeat. The receipt is `learnt`; `spare` if the reward was of no use; or `duplicate`, `expired`
    or `unknown` if nothing changed.
    """
    bandit, given = call.bandits.named(call.name), call.body
    if (given.id is None) == (given.visitor is None):
        raise Refusal(400, "give either id, from choose, or visitor with any key, and not both", "id")
    id = _visitors_id(call, bandit, given) if given.id is None else given.id
    try:
        return _answered(call, bandit.report(id, given.reward))
    except RewardError as error:
        raise Refusal(400, _in_json_terms(error, Settings.of(bandit), given.reward), "reward") from None


def _in_json_terms(error: RewardError, settings: Settings, reward: float) -> str:
    if (bounds := settings.bounds) is None or settings.goals:
        return str(error)
    rule = f"reward must be from {bounds[0]:g} to {bounds[1]:g}, this bandit's bounds, not {shown(reward)}"
    return f'{rule}; for amounts such as money, make a bandit with "bounds": null'


def _visitors_id(call: Call, bandit: store.Bandit, given: Report) -> str:
    """Empty if they have no ticket."""
    if (held := held_tickets(bandit, given.visitor or "", given.key)) is None:
        raise Refusal(503, "the store is down, so the visitor's ticket cannot be found; send this again")
    if ticket := next((it for it in held if given.arm in (None, it.arm)), None):
        return ticket.id
    if held and bandit.ticket_of(given.visitor or "", given.key):
        raise Refusal(400, f"arm must be one that this visitor was served, not {shown(given.arm)}", "arm")
    return ""


def cancel(call: Call) -> Answered:
    """Make it as if a ticket had never been served.

    It is for a crawler, or a page that was never shown. Any receipt but `cancelled` means that nothing changed.
    """
    return _answered(call, call.bandits.named(call.name).cancel(call.body.id))


def _answered(call: Call, receipt: Receipt) -> Answered:
    call.receipts = {call.name: receipt}
    if receipt is Receipt.UNSAVED:  # it would be lost if this worker ended, so it is not acknowledged
        raise Refusal(503, "the store is down, so this is held only in memory; it is safe to send it again")
    return Answered(receipt=receipt)


def list_bandits(call: Call) -> Figures:
    """Get the bandits' figures and verdicts, in the order of their names, as `coroband status --json` gives them.

    With a `limit`, `has_more` says whether to ask again, with the last name as `after`.
    """
    bandits, limit = call.bandits.after(call.query.get("after")), limit_of(call.query)
    found = Figures(bandits=[described(it, call.query.get("key")) for it in itertools.islice(bandits, limit)])
    if limit is not None:
        found["has_more"] = next(bandits, None) is not None
    return found


def get_bandit(call: Call) -> Figures:
    """Get one bandit's figures and verdict, as `coroband status STORE BANDIT --json` gives them.

    While `has_more_keys`, ask again with its last key as `after`. The keys' order stays the same, and means nothing.
    """
    bandit, limit = call.bandit_to_read(), limit_of(call.query)
    key, after = call.query.get("key"), call.query.get("after")
    if key is not None and (limit or after is not None):
        raise Refusal(400, "key picks one key, so it cannot go with limit or after", "key")
    return Figures(bandits=[described(bandit, key, Statuses(bandit, key, limit, after))])


def put_bandit(call: Call) -> Defined:
    """Make a bandit, or change its arms and settings.

    What it knows of the arms that stay is kept, so a deploy can send this every time.
    """
    given = {name: it for name, it in msgspec.structs.asdict(call.body).items() if it is not msgspec.UNSET}
    if needs_the_arms(given):
        given = with_arms_named(given, given["arms"] if "arms" in given else call.bandits.named(call.name).arms)
    call.bandits.store.ping()  # or in an outage the change would be held only in memory
    with blaming("arms"):
        bandit = call.bandits.store.bandit(call.name, update=True, **given)
    return Defined(name=bandit.name, arms=bandit.arms, settings=bandit.settings)


def delete_bandit(call: Call) -> Removed:
    """Delete a bandit, with all that it has learnt."""
    if not call.bandits.store.delete_bandit(call.name):
        raise no_such_bandit(call.name)
    call.bandits.forget()
    return Removed(deleted=call.name)


def health(call: Call) -> Response:
    """Tell whether the store takes writes. It needs no token."""
    return as_json(Health(status="ok")) if _is_store_up(call) else as_json(Health(status="unavailable"), 503)


def metrics(call: Call) -> Response:
    """Get the counts of all this server's workers, in Prometheus's format."""
    return Response(200, [("content-type", MEDIA_TYPE)], call.metrics.text(is_store_up=_is_store_up(call)))


def _is_store_up(call: Call) -> bool:
    try:
        call.bandits.store.ping()
    except StoreError:
        return False
    return True


_BANDIT, _KEY = "/v1/bandits/{name}", {"key": "Show only this key."}
_OF_BANDITS = _KEY | {"limit": "The most bandits to list. By default, all.", "after": "List those after this name."}
_OF_KEYS = _KEY | {"limit": "The most keys to list. By default, 10.", "after": "List those after this key."}
_OF_KEYS |= {"run": "The number of an earlier run.", "goal": "Give the keys' figures for this goal, and not the first."}
_FOR_MONITORS, _SITE, _READER = PLAIN._replace(ignores_other_parameters=True), (Role.SITE,), (Role.READER,)
ROUTES = [
    Route("POST", f"{_BANDIT}/choose", choose, (Ticket, Tickets), body=Choice, roles=_SITE),
    Route("POST", f"{_BANDIT}/report", report, Answered, body=Report, roles=_SITE),
    Route("POST", f"{_BANDIT}/cancel", cancel, Answered, body=Cancel, roles=_SITE),
    Route("GET", "/v1/bandits", list_bandits, Figures, query=_OF_BANDITS, kind=Kind.FIGURES, roles=_READER),
    Route("GET", _BANDIT, get_bandit, Figures, query=_OF_KEYS, kind=Kind.FIGURES, roles=_READER),
    Route("PUT", _BANDIT, put_bandit, Defined, body=ArmsAndSettings, kind=Kind.UPKEEP),
    Route("DELETE", _BANDIT, delete_bandit, Removed, kind=Kind.UPKEEP),
    Route(
        "GET", "/healthz", health, Health, also={503: ("The store takes no writes.", Health)}, kind=Kind.UPKEEP,
        conventions=_FOR_MONITORS, roles=None,
    ),
    Route("GET", "/metrics", metrics, "text/plain", kind=Kind.UPKEEP, conventions=_FOR_MONITORS, roles=_READER),
]  # fmt: skip
