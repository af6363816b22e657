"""`Links`: the ids that are one person, for all of a store's bandits.

Each such id has a record that lists them all. The first in order stands for the person. A record is masked with its own
id, which is stored nowhere else, so the database still tells nothing to someone who has none of the ids.
"""

import hashlib
import os

from coroband._checks import shown

from ..backend_interface import Backend, Visit, VisitName
from ..caller import CALLER
from ..definition.record import digest
from ..formats.packing import pack, unpack

MOST_LINKED = 32
_KEPT = 400 * 86_400_000  # milliseconds, which is as long as browsers keep a cookie
LINKS_TABLE = "000000000001-visitors"
_SALT = 8  # bytes
_PLACEHOLDERS = {"undefined", "null", "none", "nil", "nan", "anonymous", "guest", "unknown", "[object object]", ""}

_Ids = dict[str, int]  # with when each was last linked


class Links:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def ids_of(self, visitor: str, now: int) -> list[str]:
        """The first stands for them all."""
        return sorted(_ids_in(self._backend.visit(_name_of(visitor)), visitor, now)) or [visitor]

    def join(self, visitor: str, same_as: str, now: int) -> list[str]:
        """Returns all their ids, with any that have lapsed last.

        It goes on until all their records agree, so that two calls at once end with one person.
        """
        if placeholder := next((it for it in (visitor, same_as) if it.strip().lower() in _PLACEHOLDERS), None):
            raise ValueError(f"{shown(placeholder)} is no one's id, and would make many people one; link only real ids")
        ids = dict.fromkeys((visitor, same_as), now)
        for _ in self._backend.turns():
            stored = self._read_all(ids, now)
            if len(kept := {id: it for id, it in ids.items() if it + _KEPT > now}) > MOST_LINKED:
                raise ValueError(
                    f"one person may have at most {MOST_LINKED} ids, and {shown(visitor)} and {shown(same_as)} would "
                    "have more; is one of them shared by many people? If so, stop linking it"
                )
            if not (behind := [id for id in sorted(kept) if _ids_in(stored[id], id, now) != kept]):
                break
            CALLER.get().before_a_new_visit()
            for id in behind:
                record = Visit(max(kept.values()) + _KEPT, (salt := os.urandom(_SALT)) + _masked(pack(kept), salt, id))
                self._backend.replace_visit(_name_of(id), stored[id], record, now)
        for id in ids.keys() - kept.keys():
            self._backend.replace_visit(_name_of(id), stored[id], None, now)
        return [*sorted(kept), *(ids.keys() - kept.keys())]

    def forget(self, ids: list[str]) -> None:
        for id in ids:
            self._backend.forget_visitor(*_name_of(id)[:2])

    def _read_all(self, ids: _Ids, now: int) -> dict[str, Visit | None]:
        """The records of these ids, and of all that those name, which are added to them."""
        stored: dict[str, Visit | None] = {}
        while unread := ids.keys() - stored.keys():
            for id in unread:
                stored[id] = self._backend.visit(_name_of(id))
                for other, time in _ids_in(stored[id], id, now).items():
                    ids[other] = max(ids.get(other, time), time)
        return stored


def _name_of(id: str) -> VisitName:
    return LINKS_TABLE, digest(id, b"link"), b"ids"


def _ids_in(record: Visit | None, id: str, now: int) -> _Ids:
    if record is None or record.until <= now:
        return {}
    ids: _Ids = unpack(_masked(record.tickets[_SALT:], record.tickets[:_SALT], id))
    return ids


def _masked(data: bytes, salt: bytes, id: str) -> bytes:
    """Masking it again undoes this."""
    mask = hashlib.shake_256(salt + id.encode(errors="surrogatepass")).digest(len(data))
    return (int.from_bytes(data) ^ int.from_bytes(mask)).to_bytes(len(data))
