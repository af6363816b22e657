"""`VisitorRecord`: what a visitor holds under one key, as it is stored."""

from typing import Any, NamedTuple, Self

from ...tickets.sampler import Pick
from ..backend_interface import Visit
from ..definition.record import Definition
from ..formats.ids import Issued
from ..formats.packing import pack, unpack
from ._promise import Odds, Promise

MOST_HELD = 64  # tickets, of which those not shown for longest go
_LEAST_STORED = 86_400_000  # milliseconds


class VisitorRecord(NamedTuple):
    tickets: list[Issued]
    until: int  # when the visitor is let go
    grace: int = 0  # for how much longer it is stored, so that a late report can be told from a stranger's
    promise: Promise | None = None
    stand_ins: tuple[int, list[Pick]] | None = None  # a pause's time, and what they are shown during it

    @classmethod
    def begun(cls, definition: Definition, now: int) -> Self:
        """A visitor who is let go soon needs a grace, or a verdict would not see that one arm is answered late."""
        grace = max(max(2 * definition.window, _LEAST_STORED) - definition.stickiness, 0)
        return cls([], now + definition.stickiness, grace)

    @classmethod
    def of(cls, visit: Visit | None) -> Self:
        stored = unpack(visit.tickets) if visit else []
        fields: dict[str, Any] = stored if isinstance(stored, dict) else {"t": stored}
        grace, promise = fields.get("g", 0), fields.get("p")
        return cls(
            [Issued(*ticket) for ticket in fields.get("t", ())],
            (visit.until if visit else 0) - grace,
            grace,
            promise and Promise(*promise)._replace(odds=Odds(*promise[-1])),
            fields.get("s"),
        )

    def to_visit(self) -> Visit:
        """The usual record is a plain list, which is the shortest."""
        tickets = [it[:-2] if it.served is None else it for it in self.tickets[:MOST_HELD]]
        fields = {"t": tickets, "g": self.grace, "p": self.promise, "s": self.stand_ins}
        given = {name: it for name, it in fields.items() if it}
        return Visit(self.until + self.grace, pack(given["t"] if given.keys() == {"t"} else given))

    def is_shown_a_stand_in_for(self, ticket: Issued, definition: Definition) -> bool:
        return (
            self.stand_ins is not None and definition.paused.get(ticket.arm, self.stand_ins[0] + 1) <= self.stand_ins[0]
        )
