"""A store in the schema `coroband` of a PostgreSQL database. `_schema.py` has what each call does there."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...backend_interface import (
    ROWS_AT_ONCE,
    Backend,
    Head,
    InDoubt,
    Mark,
    Number,
    Row,
    RowName,
    StoreError,
    Visit,
    VisitName,
    check_version,
    closed_error,
    read_only_error,
)
from ..read_ahead import ReadAhead
from ._errors import NO_SCHEMA, RIGHTS
from ._schema import HEAD, MAKE
from ._url import read_url

_SWEEP_EVERY, _DROPPED_AT_ONCE = 16, 1000  # writes of visits, and visits
_NAMED = "WHERE owner = $1 AND name = $2"
_LOOK = """
SELECT user::text, current_database()::text, has_database_privilege(current_database(), 'CREATE'),
    has_schema_privilege(its.oid, 'USAGE'), has_schema_privilege(its.oid, 'CREATE'),
    (SELECT string_agg(relname, ' ') FROM pg_class WHERE relnamespace = its.oid AND relkind = 'r'),
    (SELECT string_agg(DISTINCT right_, ', ') FROM pg_class, unnest(string_to_array($1, ' ')) AS right_
        WHERE relnamespace = its.oid AND relkind = 'r' AND NOT has_table_privilege(pg_class.oid, right_))
FROM (SELECT) AS one LEFT JOIN pg_namespace AS its ON nspname = 'coroband'
"""
# A result has an asked row's place and its head, or an asked visit's place and that visit.
_READ_AHEAD = f"""
SELECT place, {HEAD}, NULL::bigint, NULL::bytea FROM json_array_elements($1::json) WITH ORDINALITY AS asked (it, place)
    JOIN coroband.rows ON owner = it ->> 0 AND name = it ->> 1
UNION ALL SELECT place, NULL, NULL, NULL, NULL, NULL, until, tickets
    FROM json_array_elements($2::json) WITH ORDINALITY AS asked (it, place)
    JOIN coroband.visits ON owner = it ->> 0 AND visitor = decode(it ->> 1, 'hex') AND name = decode(it ->> 2, 'hex')
"""
_DROP_VISITS = f"""
DELETE FROM coroband.visits
WHERE ctid = ANY (ARRAY(SELECT ctid FROM coroband.visits WHERE {{}} LIMIT {_DROPPED_AT_ONCE})) RETURNING 1
"""
_EVERY_VISIT = f"""
SELECT owner, visitor, name, until, tickets FROM coroband.visits WHERE (owner, visitor, name) > ($1, $2, $3)
ORDER BY owner, visitor, name LIMIT {ROWS_AT_ONCE}
"""
_PUT_MARKS = """
INSERT INTO coroband.marks SELECT $1, $2, key::bigint, decode(value, 'hex') FROM json_each_text($3::json)
ON CONFLICT (owner, name, page) DO UPDATE SET bits = excluded.bits
"""


class Postgres(Backend):
    def __init__(self, url: str, timeout: float, read_only: bool) -> None:
        parts = read_url(url)
        from ._connections import Connections  # which imports psycopg

        self.timeout, self.is_read_only = timeout, read_only
        self._connections, self._ahead = Connections(parts, timeout), ReadAhead()
        self._is_prepared = self._is_closed = False
        self._visits_written = 0

    def prepare(self) -> None:
        if self._is_closed:
            raise closed_error()
        run, place = self._connections.run, self._connections.place
        needed = "SELECT" if self.is_read_only else "SELECT INSERT UPDATE DELETE"
        ((user, database, may_make_a_schema, may_use, may_make_tables, tables, lacking),) = run(_LOOK, needed)
        if may_use is None:
            right = None if may_make_a_schema or self.is_read_only else f"CREATE on the database {database}"
        elif not may_use or not (tables or may_make_tables or self.is_read_only):
            right = f"{'CREATE' if may_use else 'USAGE'} on the schema coroband"
        else:
            right = lacking and f"{lacking} on the tables of the schema coroband"
        if right:
            raise StoreError(f"{place} refused the call: the user {user} lacks the right {right}; {RIGHTS}")
        if not (tables or self.is_read_only):
            run(MAKE)
        elif not {"format", "rows", "marks", "visits"} <= set((tables or "").split()):
            raise StoreError(f"{place} is not a coroband store, and was left as it is; check the URL")
        check_version(run("SELECT max(version) FROM coroband.format")[0][0], place)
        self._is_prepared = True

    def _read(self, query: str, *values: Any, again: Sequence[Any] | None = None) -> list[tuple[Any, ...]]:
        if not self._is_prepared:  # it is closed, or was down when it was opened
            self.prepare()
        try:
            return self._connections.run(query, *values, again=again)
        except StoreError as error:
            if vars(error).get("code") not in NO_SCHEMA:
                raise
        self.prepare()  # the server has lost everything
        return self._connections.run(query, *values, again=again)

    def _write(self, query: str, *values: Any, again: Sequence[Any] | None = None) -> list[tuple[Any, ...]]:
        if self.is_read_only:
            raise read_only_error()
        return self._read(query, *values, again=values if again is None else again)

    def _call(self, function: str, *values: Any, again: Sequence[Any] | None = None) -> list[tuple[Any, ...]]:
        places = ", ".join(f"${it + 1}" for it in range(len(values)))
        return self._write(f"SELECT * FROM coroband.{function}({places})", *values, again=again)

    def peek(self, name: RowName) -> Head | None:
        found = self._ahead.row(name, lambda: self._read("SELECT * FROM coroband.peek($1, $2)", *name))
        return Head(*found[0]) if found else None

    def read(self, name: RowName) -> Row | None:
        query = f"SELECT version, first, lowest, next, notice, state, body || tail FROM coroband.rows {_NAMED}"
        return Row(*found[0]) if (found := self._read(query, *name)) else None

    def add(
        self, name: RowName, entry: bytes, take: int = 0, new: Row | None = None, again: bytes | None = None
    ) -> Head | None:
        function, rest = ("make_and_add", (take, *new)) if new else ("add", (take,))
        found = self._call(function, *name, entry, *rest, again=(*name, again or entry, *rest))
        return Head(*found[0]) if found else None

    def mark(self, name: RowName, number: Number, entry: bytes, is_late: bool) -> tuple[Mark, Head | None]:
        values = *name, *number, entry, is_late
        ((mark, *head),) = self._call("mark", *values, False, again=(*values, True))
        return Mark(mark), None if head[0] is None else Head(*head)

    def swap(self, name: RowName, seen: Row | None, new: Row) -> bool:
        as_seen = (*name, *_as_seen(seen))
        ((reply,),) = self._call("swap", *as_seen, False, *new, again=(*as_seen, True, *new))
        if reply < 0:
            raise InDoubt(f"a reply from {self._connections.place} was lost, and the call may or may not have counted")
        return bool(reply)

    def drop(self, name: RowName, seen: Row | None = None) -> bool:
        return bool(self._call("drop", *name, *_as_seen(seen))[0][0])

    def rows(self, table: str, after: str = "") -> Iterator[str]:
        query = f"SELECT name FROM coroband.rows WHERE owner = $1 AND name > $2 ORDER BY name LIMIT {ROWS_AT_ONCE}"
        while True:
            yield from (page := [name for (name,) in self._read(query, table, after)])
            if len(page) < ROWS_AT_ONCE:
                return
            after = page[-1]

    def marks(self, name: RowName) -> dict[int, bytes]:
        return dict(self._read(f"SELECT page, bits FROM coroband.marks {_NAMED}", *name))

    def put_marks(self, name: RowName, pages: dict[int, bytes]) -> None:
        self._write(_PUT_MARKS, *name, json.dumps({page: bits.hex() for page, bits in pages.items()}))

    @contextlib.contextmanager
    def reading_ahead(self, rows: Iterable[RowName], visits: Iterable[VisitName] = ()) -> Iterator[None]:
        rows, visits = list(rows), list(visits)
        replies: dict[Any, Any] = {name: [] for name in (*rows, *visits)}
        in_hex = [(table, visitor.hex(), row.hex()) for table, visitor, row in visits]
        for place, *head, until, tickets in self._read(_READ_AHEAD, json.dumps(rows), json.dumps(in_hex)):
            if tickets is None:
                replies[rows[place - 1]] = [head]
            else:
                replies[visits[place - 1]] = [(visits[place - 1][2], until, tickets)]
        with self._ahead.holding(replies):
            yield

    def visit(self, name: VisitName) -> Visit | None:
        found = self._ahead.visit(name, lambda: self._read("SELECT * FROM coroband.visits_of($1, $2, $3)", *name))
        return Visit(*found[0][1:]) if found else None

    def visits(self, table: str, visitor: bytes) -> dict[bytes, Visit]:
        found = self._read("SELECT * FROM coroband.visits_of($1, $2, NULL)", table, visitor)
        return {row: Visit(*visit) for row, *visit in found}

    def has_visits(self, table: str) -> bool:
        return bool(self._read("SELECT 1 FROM coroband.visits WHERE owner = $1 LIMIT 1", table))

    def every_visit(self) -> Iterator[tuple[VisitName, Visit]]:
        last: Sequence[Any] = "", b"", b""
        while page := self._read(_EVERY_VISIT, *last):
            yield from ((it[:3], Visit(*it[3:])) for it in page)
            last = page[-1][:3]

    def replace_visit(self, name: VisitName, seen: Visit | None, new: Visit | None, now: int) -> Visit | None:
        self._visits_written += 1
        sweep_to = None if self._visits_written % _SWEEP_EVERY else now
        found = self._call("replace_visit", *name, *(seen or (None, None)), *(new or (None, None)), sweep_to)
        return Visit(*found[0]) if found else None

    def forget_visitor(self, table: str, visitor: bytes) -> bool:
        return bool(
            self._write("DELETE FROM coroband.visits WHERE owner = $1 AND visitor = $2 RETURNING 1", table, visitor)
        )

    def drop_visits(self, table: str) -> bool:
        return self._drop_visits("owner = $1", table)

    def sweep_visits(self, now: int) -> None:
        self._drop_visits("until <= $1", now)

    def _drop_visits(self, condition: str, value: object) -> bool:
        """A few at a time, so that no statement takes long."""
        had_any = False
        while self._write(_DROP_VISITS.format(condition), value):
            had_any = True
        return had_any

    def time(self) -> float | None:
        query = "SELECT (extract(epoch FROM clock_timestamp()) * 1e6)::bigint"
        return self._ahead.time(lambda: self._read(query)[0][0] / 1e6)

    def close(self) -> None:
        self._is_closed, self._is_prepared = True, False
        self._connections.close()


def _as_seen(row: Row | None) -> tuple[int | None, int]:
    return (row.version, len(row.journal)) if row else (None, 0)
