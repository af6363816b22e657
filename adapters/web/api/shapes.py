"""The JSON of requests and replies. These classes check what comes in, and are the schemas in /openapi.json."""

from typing import Annotated, Any, Literal, NotRequired, TypedDict, get_type_hints

from msgspec import UNSET, Meta, Struct, UnsetType, defstruct, field

from ...planning import BanditFigures
from ...store import LONGEST_GOAL, LONGEST_TEXT, MOST_NAMES, Receipt, Settings
from ...tickets.offers import MOST_ON_OFFER, MOST_SLOTS


def _about(meaning: str, rule: str) -> Meta:
    return Meta(description=f"{meaning} It must be {rule}.", extra={"rule": rule})


_TEXT = f"text of at most {LONGEST_TEXT:,} characters"
Number = int | float
Text = Annotated[str, Meta(max_length=LONGEST_TEXT)]
Arm = Text | int
Key = Annotated[Text | None, _about("A group that has its own best arm, such as a country.", _TEXT)]
Visitor = Annotated[
    Annotated[str, Meta(min_length=1, max_length=LONGEST_TEXT)] | None,
    _about(
        "One person, who keeps one arm and counts once, for sticky_for.", f"text of 1 to {LONGEST_TEXT:,} characters"
    ),
]
Among = Annotated[
    Annotated[list[Arm], Meta(min_length=1, max_length=MOST_ON_OFFER)] | None,
    _about("The arms that may be served.", f"a list of 1 to {MOST_ON_OFFER:,} arms, each a whole number or {_TEXT}"),
]
_ID = _about("The ticket's id, from choose.", _TEXT)
_SECONDS = "a number of seconds"


class Choice(Struct, forbid_unknown_fields=True):
    key: Key = None
    visitor: Visitor = None
    among: Among = None
    count: Annotated[
        Annotated[int, Meta(ge=1, le=MOST_SLOTS)] | None,
        _about("How many distinct arms to choose.", f"a whole number from 1 to {MOST_SLOTS}"),
    ] = None
    force: Annotated[
        Arm | None, _about("An arm to show, for checking a page. It counts nothing.", f"a whole number or {_TEXT}")
    ] = None


class OneArm(Struct, forbid_unknown_fields=True):
    arm: Annotated[Arm, _about("Which arm.", f"a whole number or {_TEXT}")]


class Nothing(Struct, forbid_unknown_fields=True):
    """The body is empty, or an empty object."""


class Report(Struct, forbid_unknown_fields=True):
    """Give either `id` or `visitor`."""

    reward: Annotated[Number | bool, _about("What came of it, such as 1 for a click.", "a number, true or false")]
    id: Annotated[Text | None, _ID] = None
    visitor: Visitor = None
    key: Key = None
    arm: Annotated[
        Arm | None, _about("With a visitor who was shown several arms, which one.", f"a whole number or {_TEXT}")
    ] = None


class Cancel(Struct, forbid_unknown_fields=True):
    id: Annotated[Text, _ID]


_Person = Annotated[str, Meta(min_length=1, max_length=LONGEST_TEXT)]
_SOME_TEXT = f"text of 1 to {LONGEST_TEXT:,} characters"


class Event(Struct, forbid_unknown_fields=True):
    goal: Annotated[
        Annotated[str, Meta(min_length=1, max_length=LONGEST_GOAL)],
        _about("What the visitor did.", f"text of 1 to {LONGEST_GOAL} characters"),
    ]
    visitor: Annotated[_Person, _about("As given to choose, or an id that is linked with that.", _SOME_TEXT)]
    amount: Annotated[Number | bool, _about("How much, which for a refund is negative.", "a number")] = 1
    event: Annotated[_Person | None, _about("An id, by which it counts once, such as an order's.", _SOME_TEXT)] = None


class Link(Struct, forbid_unknown_fields=True):
    visitor: Annotated[_Person, _about("One id, such as a cookie.", _SOME_TEXT)]
    same_as: Annotated[_Person, _about("Another of the same person's, such as their account's.", _SOME_TEXT)]


_ABOUT_SETTINGS = {
    "goals": _about(
        "What to count of each visitor's events. The first steers.",
        'an object such as {"revenue": {"count": "sum", "cap": 500}, "cart": {"count": "any"}}, or null',
    ),
    "missing_reward": _about(
        "What a ticket with no report counts as. For clicks, give 0.", "a number, or null to leave those out"
    ),
    "expire_after": _about("The window: how long a reward may take to be reported.", _SECONDS),
    "sticky_for": _about("How long a visitor keeps an arm.", f"{_SECONDS}, or null for expire_after"),
    "floor": _about("The least share of the traffic.", 'a share for every arm, an object such as {"a": 0.05}, or null'),
    "ceiling": _about(
        "The greatest share of the traffic.", 'a share for every arm, an object such as {"c": 0.1}, or null'
    ),
    "values": _about("What each arm stands for, as a flag's value.", "an object with any JSON for each arm, or null"),
    "unit": _about("What the rewards are in, for the pages.", 'short text such as "$" or "ms", or null'),
    "pooled": _about("Whether keys learn from each other.", "true or false"),
    "bounds": _about("The range of the rewards, at first [0, 1].", "[low, high], or null for any amount"),
    "minimize": _about("Whether the rewards are costs.", "true or false"),
    "half_life": _about("How soon it forgets.", 'a number of tickets, "auto" to notice changes, or null for never'),
    "horizon": _about("After how many tickets a key stops learning.", "a whole number, or null"),
    "seats": _about("How many arms a key remembers.", "a whole number from 2"),
    "seed": _about("For draws that can be repeated.", "a whole number"),
}
# The store's own types, but an object's keys are text, a horizon may be written 1e6, and a null seed is any.
_TYPES = get_type_hints(Settings)
_TYPES |= {"floor": Number | dict[str, Number] | None, "horizon": Number | None, "seed": int | None}
_TYPES |= {"ceiling": _TYPES["floor"], "values": dict[str, Any] | None, "goals": dict[str, Any] | None}
_ARMS = Annotated[
    Annotated[list[Text], Meta(min_length=1, max_length=MOST_NAMES)] | Number | UnsetType,
    _about("The options to choose from.", f"a number, or a list of 1 to {MOST_NAMES:,} names, each {_TEXT}"),
]
_FIELDS: dict[str, Any] = {name: Annotated[_TYPES[name] | UnsetType, it] for name, it in _ABOUT_SETTINGS.items()}
ArmsAndSettings = defstruct(
    "ArmsAndSettings",
    [(name, kind, UNSET) for name, kind in ({"arms": _ARMS} | _FIELDS).items()],
    namespace={"__doc__": "What is left out stays as it is stored. A new bandit needs its `arms`."},
    forbid_unknown_fields=True,
)


class Context(Struct):
    """OpenFeature's evaluation context. `targetingKey` is the visitor, and other attributes are ignored."""

    visitor: Annotated[Text | None, _about("The visitor. Without it, the error is TARGETING_KEY_MISSING.", _TEXT)] = (
        field(default=None, name="targetingKey")
    )
    key: Key = None
    among: Among = None
    force: Annotated[
        Any, _about("If it names one of a single flag's arms, show that and count nothing.", "any JSON")
    ] = None


class Evaluation(Struct):
    context: Annotated[Context | None, _about("Who it is for.", "an object with a targetingKey")] = None


class Ticket(TypedDict):
    """Show `arm`, and report under `id`. `probability` is the chance that the arm had of being drawn.

    `value` is there if the bandit has values.
    """

    id: str
    arm: str | int
    probability: float
    value: NotRequired[Any]


class Tickets(TypedDict):
    tickets: list[Ticket]


class Answered(TypedDict):
    receipt: Receipt


class Tracked(TypedDict):
    """A receipt for each bandit that has the goal, by its name."""

    receipts: dict[str, Receipt]


class Linked(TypedDict):
    linked: bool


class Defined(TypedDict):
    name: str
    arms: list[str] | int
    settings: dict[str, Any]


class Removed(TypedDict):
    deleted: str


class Figures(TypedDict):
    bandits: list[BanditFigures]
    has_more: NotRequired[bool]


class Change(TypedDict):
    time: str
    kind: str
    what: str
    by: str


class Changes(TypedDict):
    changes: list[Change]


class Health(TypedDict):
    status: Literal["ok", "unavailable"]


class Flag(TypedDict):
    """`variant` is the arm, and `value` its value or else itself. With a ticket, `metadata` has its id and chance."""

    key: str
    value: Any
    variant: str
    reason: Literal["SPLIT"]
    metadata: dict[str, str | float]


class Flags(TypedDict):
    flags: list[Flag]


class FlagError(TypedDict):
    key: NotRequired[str]
    errorCode: Literal["FLAG_NOT_FOUND", "PARSE_ERROR", "TARGETING_KEY_MISSING", "INVALID_CONTEXT", "GENERAL"]
    errorDetails: str
