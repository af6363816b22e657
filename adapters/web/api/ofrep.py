"""OpenFeature's remote evaluation protocol. A flag is a bandit, its value an arm, and the targeting key a visitor."""

import contextlib
import hashlib
import warnings
from typing import Any

from coroband._checks import shown

from ...store import Bandit, Ticket, arms_value, previews
from ..handling.guard import Role
from ..handling.messages import Response, as_json
from ..handling.refusal import Refusal
from ..handling.route import Call, Conventions, Route
from .shapes import Choice, Context, Evaluation, Flag, FlagError, Flags
from .v1 import tickets_for

_TEXT_FOR_A_BOOLEAN = (
    'the flag {} has the text "true" or "false", which a boolean flag cannot take; give it "values", such as '
    '{{"true": true, "false": false}}'
)


class _NoVisitor(Refusal):
    pass


def evaluate_flag(call: Call) -> Flag:
    """Choose an arm for a visitor, as an OpenFeature flag.

    It counts as showing it. Report the reward by visitor.
    """
    bandit = call.bandits.named(call.name)  # an unknown flag is the first thing to tell of
    visitor, context = _context_of(call)
    (ticket,) = _forced(bandit, context.force) or tickets_for(call, Choice(context.key, visitor, context.among))
    return _flag(bandit, ticket.arm, {"id": ticket.id, "probability": ticket.probability})


def evaluate_flags(call: Call) -> Response:
    """Preview a visitor's arm in every bandit, as OpenFeature flags.

    It counts nothing. When one is shown, call `choose` with the visitor, or evaluate that flag by itself.
    """
    visitor, context = _context_of(call)
    if context.among is not None:
        raise Refusal(400, "among lists one flag's arms, so leave it out when evaluating all the flags", "among")
    arms = previews(call.bandits.store, bandits := call.bandits.all_that_can_serve(), visitor, context.key)
    flags = [_flag(bandit, arm, {}) for bandit, arm in zip(bandits, arms, strict=True)]
    reply = as_json(Flags(flags=flags))
    tag = f'"{hashlib.blake2s(reply.body, digest_size=12).hexdigest()}"'
    if tag in call.request.headers.get("if-none-match", ""):
        reply = Response(304, [])
    reply.headers.append(("etag", tag))
    return reply


def _context_of(call: Call) -> tuple[str, Context]:
    context = call.body.context
    if not (context and context.visitor):
        raise _NoVisitor(400, "the context needs a targetingKey, the visitor by whom rewards are reported")
    return context.visitor, context


def _forced(bandit: Bandit, arm: object) -> list[Ticket]:
    """An attribute `force` that names no arm is some other program's."""
    with contextlib.suppress(ValueError, TypeError):
        if type(arm) in (str, int):
            return [bandit.choose(force=arm)]
    return []


def _flag(bandit: Bandit, arm: Any, metadata: dict[str, str | float]) -> Flag:
    value = arms_value(bandit, arm)
    if value in ("true", "false"):  # a client that asks for a boolean gets its default, and we count the arm as shown
        warnings.warn(_TEXT_FOR_A_BOOLEAN.format(shown(bandit.name)), RuntimeWarning, stacklevel=1)
    return Flag(key=bandit.name, value=value, variant=str(arm), reason="SPLIT", metadata=metadata)


def _refuse(call: Call, refusal: Refusal) -> Response:
    error = FlagError(errorCode="GENERAL", errorDetails=refusal.message)
    if refusal.status == 404:
        error["errorCode"] = "FLAG_NOT_FOUND"
    elif isinstance(refusal, _NoVisitor):
        error["errorCode"] = "TARGETING_KEY_MISSING"
    elif refusal.status == 400 and refusal.field != "name":
        error["errorCode"] = "PARSE_ERROR" if refusal.field == "body" else "INVALID_CONTEXT"
    if call.encoded_name is not None:
        error["key"] = call.name
    return as_json(error, refusal.status)


_OFREP, _FLAGS = Conventions(_refuse, FlagError, ignores_other_parameters=True), "/ofrep/v1/evaluate/flags"
_UNCHANGED = {304: ("The flags still have the ETag that was given in If-None-Match.", None)}
ROUTES = [
    Route(
        "POST", _FLAGS, evaluate_flags, Flags, body=Evaluation, also=_UNCHANGED, conventions=_OFREP, roles=(Role.SITE,)
    ),
    # Clients do not escape a slash in a flag's name.
    Route(
        "POST", _FLAGS + "/{name:path}", evaluate_flag, Flag, body=Evaluation, conventions=_OFREP, roles=(Role.SITE,)
    ),
]
