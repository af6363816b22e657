"""`Route`: one entry of the table from which both the server and /openapi.json are made."""

import enum
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypedDict

import attrs
import msgspec

from coroband._checks import shown

from ...store import Bandit, Receipt, for_a_goal
from .bandits import Bandits
from .guard import Guard, Role, Session
from .messages import Request, Response, as_json
from .metrics import Metrics
from .refusal import Refusal

HTML = "text/html"


class Kind(enum.Enum):
    TRAFFIC = enum.auto()  # visitors wait for it
    FIGURES = enum.auto()  # slow, and for the owner
    UPKEEP = enum.auto()


@attrs.define
class Call:
    """What a handler is given. It is filled in as the request is read."""

    bandits: Bandits
    guard: Guard
    metrics: Metrics
    request: Request
    encoded_name: str | None  # if the path has one
    role: Role | None = None
    session: Session | None = None
    name: str = ""
    query: dict[str, str] = attrs.field(factory=dict)
    body: Any = None  # of the route's shape, or its form's fields
    # For the metrics, which count them once the handler's work is sure to be stored.
    choices: int = 0
    receipts: dict[str, Receipt] = attrs.field(factory=dict)  # by bandit

    def bandit_to_read(self) -> Bandit:
        """In the run and for the goal that the query names, if any."""
        bandit = self._run()
        try:
            return for_a_goal(bandit, self.query.get("goal") or None)
        except ValueError as error:
            raise Refusal(404, str(error), "goal") from None

    def _run(self) -> Bandit:
        bandit, wanted = self.bandits.named(self.name), self.query.get("run")
        if wanted is None or wanted == str(bandit.run.number):
            return bandit
        runs = {str(it.run.number): it for it in bandit.runs()}
        if wanted not in runs:
            raise Refusal(
                404, f"run must be one of {', '.join([*runs, str(bandit.run.number)])}, not {shown(wanted)}", "run"
            )
        return runs[wanted]


class Conventions(NamedTuple):
    """How a family of routes words a refusal, and whether it minds a parameter that it does not know."""

    refuse: Callable[[Call, Refusal], Response]
    error: object  # a shape, or a media type
    ignores_other_parameters: bool


class Error(TypedDict):
    """`field` is the part of the request that is at fault, if any is."""

    error: str
    field: str | None


def _refuse(call: Call, refusal: Refusal) -> Response:
    return as_json(Error(error=refusal.message, field=refusal.field), refusal.status)


PLAIN = Conventions(_refuse, Error, ignores_other_parameters=False)


@attrs.frozen
class Route:
    """The handler runs in a thread, and returns a Response or its JSON. Its docstring is the route's description."""

    method: str
    path: str
    handler: Callable[[Call], object]
    reply: object  # a shape, a tuple of those that it may have, a media type, or None for a redirect
    body: type[msgspec.Struct] | None = None
    query: Mapping[str, str] = attrs.field(factory=dict)  # each parameter's meaning
    form: Mapping[str, str] = attrs.field(factory=dict)  # the same, for a body that is an HTML form
    also: Mapping[int, tuple[str, object]] = attrs.field(factory=dict)  # other statuses' meanings and replies
    kind: Kind = Kind.TRAFFIC
    conventions: Conventions = PLAIN
    roles: tuple[Role, ...] | None = ()  # that may call it besides the owner, or None if it needs no token

    @property
    def is_for_sites(self) -> bool:
        """So other origins' pages may call it, and what it stores is bounded."""
        return self.kind is Kind.TRAFFIC

    @property
    def pattern(self) -> re.Pattern[str]:
        path = self.path.replace(".", r"\.")
        return re.compile(path.replace("{name}", "(?P<name>[^/]+)").replace("{name:path}", "(?P<name>.*)"))
