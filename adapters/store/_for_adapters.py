"""What the server and `plan` need of a store. These are no methods, since those are kept for users for ever."""

# ruff: noqa: SLF001

import contextlib
import copy
import time
from collections.abc import Iterator
from typing import Any

from ._bandit import Bandit
from ._store import Store
from .backend_interface import StoreError, Unavailable, Visit, VisitName
from .definition.catalog import row_of
from .definition.record import digest
from .definition.values import value_of
from .history.full import FullHistory
from .serving.requests import Ticket


def names_after(store: Store, after: str | None) -> Iterator[str]:
    """Of its bandits, for paging."""
    store._require_no_outage()
    return store._catalog.names(after)


def previews(store: Store, bandits: list[Bandit], visitor: str, key: str | None) -> list[Any]:
    """Each one's `preview`, with all that they will read asked for at once."""
    known = [held.cache.definition for it in bandits if (held := store._bandits.get(it.name))]
    rows, person = [name for it in known for name in (row_of(it.name), it.name_of(it.row_of(key)))], None
    with contextlib.ExitStack() as stack:
        try:
            store._require_no_outage()
            person = next((it._person(visitor) for it in bandits if it._cache.definition.follows_links), None)
            visits = [(it.visitors_table, it.hash_of(person or visitor), it.row_of(key)) for it in known]
            stack.enter_context(store._backend.reading_ahead(rows, visits))
        except Unavailable as error:
            if not (breaker := store._breaker):
                raise
            breaker.begin(error)
        return [it._previewed(key, visitor, person) for it in bandits]


def for_a_goal(bandit: Bandit, goal: str | None) -> Bandit:
    """The same bandit, whose settings, history and status are as if that goal were its first."""
    (view := copy.copy(bandit))._goal = bandit._id_of(goal)
    return view


def full_history(bandit: Bandit, key: str | None) -> FullHistory:
    """For `plan`."""
    return bandit._full_history(key, bandit._goal, quick=True)


def keys_after(bandit: Bandit, after: str | None) -> Iterator[str]:
    """For paging. Their order is that of their hashes, so a key need not exist to be given."""
    return bandit._learner.names(after)


@contextlib.contextmanager
def one_commit(store: Store) -> Iterator[None]:
    """For several requests in one thread. Answer none until this has ended. If it raises, none was stored."""
    try:
        with store._backend.one_commit():
            yield
    except StoreError:
        for held in list(store._bandits.values()):
            held.bandit._issuer.forget_all()
        raise


def held_tickets(bandit: Bandit, visitor: str, key: str | None) -> list[Ticket] | None:
    """None in an outage. The server then refuses the report, which is therefore not lost."""
    return bandit._held_tickets(visitor, key, or_lapsed=True)


def arms_value(bandit: Bandit, arm: Any) -> Any:
    return value_of(bandit._cache.definition.settings.values or {}, arm)


def count_keys(bandit: Bandit, most: int) -> int:
    """With the league of the calls that gave none."""
    return bandit._learner.count_up_to(most)


def end_the_session(store: Store, session: str, until: float) -> None:
    """It is kept as a visit, which the database deletes when the session would have ended anyway."""
    store._backend.replace_visit(_visit_of(session), None, Visit(round(1000 * until), b""), round(1000 * time.time()))


def has_ended(store: Store, session: str) -> bool:
    store._require_no_outage()
    return store._backend.visit(_visit_of(session)) is not None


def _visit_of(session: str) -> VisitName:
    return "000000000000-visitors", digest(session), b"ended"
