"""The Redis back end: a string for each row, and beside it, in the same slot of a cluster, a hash of its marks.

The string is a header, and then the notice, the state and the journal. Each call is one script. Version 1 kept a hash
under the same name, so Redis itself refuses a worker of that version once a row has been upgraded.

Each table has an index of its rows, so that listing them does not scan the database.

A visitor is a hash, with a field for each key, which Redis itself deletes when the last is over.
"""

import contextlib
import os
import struct
import time
from collections.abc import Iterable, Iterator
from typing import Any

from ...backend_interface import (
    CANCELLED,
    ERAS,
    PAGE,
    ROWS_AT_ONCE,
    TAGS,
    VERSION,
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
from ...definition import catalog
from ..read_ahead import ReadAhead
from ..version_1 import OldRow, Upgrading
from ._index import IF_ALLOWED, Index
from ._link import Link

_PREFIX = "coroband"
# The version, first, lowest and next; the notice's and the state's lengths; the era, its first number and its server.
_HEADER = struct.Struct(">ddddIIBdI")
_UNTIL = struct.Struct(">d")  # which begins a visit
_DAY = 86_400_000  # milliseconds
_SMALL = 1500  # bytes. APPEND would double a row's memory, and SET sends all of it to the replicas

_OPEN = f"""
local row, marks, form, size = KEYS[1], KEYS[2], '>ddddI4I4BdI4', {_HEADER.size}
{IF_ALLOWED}
local function list(command, ...) if KEYS[3] then if_allowed(command, KEYS[3], ...) end end
local name = row:match('[^:]*$')
local kind = redis.call('TYPE', row).ok
local version, first, lowest, next, notice, state, era, since, server
local function read_header()
  local header = redis.call('GETRANGE', row, 0, size - 1)
  version, first, lowest, next, notice, state, era, since, server = struct.unpack(form, header)
end
if kind == 'string' then read_header() end
local function head()
  return {{redis.call('GETRANGE', row, 0, size + notice - 1), redis.call('STRLEN', row)}}
end
local function add(entry, take)
  local header = struct.pack(form, version, first, lowest, next + take, notice, state, era, since, server)
  if redis.call('STRLEN', row) < {_SMALL} then
    redis.call('SET', row, header .. redis.call('GETRANGE', row, size, -1) .. entry)
  else
    redis.call('APPEND', row, entry)
    if take > 0 then redis.call('SETRANGE', row, 0, header) end
  end
  return head()
end
local function is_as_seen(seen)
  if kind == 'hash' then return seen == 'old' .. (redis.call('HGET', row, 'commits') or '') end
  return seen == (kind == 'string' and struct.pack('>d', version) or '')
end
"""
_PEEK = f"{_OPEN} return kind == 'string' and head() or kind == 'hash' and kind or {{}}"
_READ = """
local kind = redis.call('TYPE', KEYS[1]).ok
return kind == 'string' and redis.call('GET', KEYS[1]) or redis.call('HGETALL', KEYS[1])
"""
_ADD = f"""{_OPEN}
local entry, take, new, this_server = ARGV[1], tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[4])
if kind == 'none' and new ~= '' then
  list('ZADD', 0, name)
  redis.call('SET', row, new)
  redis.call('DEL', marks)
  read_header()
elseif kind ~= 'string' then
  return {{}}
end
if take > 0 and server ~= this_server then
  era, since, server = (era + 1 + this_server % {ERAS - 1}) % {ERAS}, next, this_server
end
return add(entry, take)
"""
_MARK = f"""{_OPEN}
local number, its_era, entry = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
local is_late, tag, is_a_revision, is_sent_again = ARGV[4] == '1', tonumber(ARGV[5]), ARGV[6] == '1', ARGV[7] == '1'
if kind ~= 'string' or number < first or number >= next or (number >= since and (its_era or era) ~= era) then
  return {{{Mark.UNKNOWN.value}, {{}}}}
end
if number < lowest then return {{{Mark.FORGOTTEN.value}, is_late and add(entry, 0) or {{}}}} end
local page, at, flag = math.floor(number / {PAGE}), math.floor(number % {PAGE} / 8) + 1, 2 ^ (number % 8)
local bits = redis.call('HGET', marks, page) or string.rep('\\0', {PAGE // 8})
local byte = bits:byte(at) + flag
if bit.band(bits:byte(at), flag) > 0 then
  local old = 0
  for pair = {PAGE // 8 + 1}, #bits, 2 do
    if bits:byte(pair) == number % {PAGE} then at, byte, old = pair + 1, tag, bits:byte(pair + 1) end
  end
  local is_alike = old == tag or old == {CANCELLED} or tag == {CANCELLED}
  if not (is_alike or is_a_revision) then return {{{Mark.OTHER.value}, {{}}}} end
  if is_alike or old == 0 or (tag - old) % {TAGS} > {TAGS // 2} then
    -- After a lost reply, the mark is taken to be this report's own.
    return {{is_sent_again and not is_late and {Mark.CLEAR.value} or {Mark.SET.value}, {{}}}}
  end
elseif tag > 0 then
  bits = bits .. string.char(number % {PAGE}, tag)
end
if not is_late then redis.call('HSET', marks, page, bits:sub(1, at - 1) .. string.char(byte) .. bits:sub(at + 1)) end
return {{{Mark.CLEAR.value}, add(entry, 0)}}
"""
_SWAP = f"""{_OPEN}
local seen, summed, new, is_sent_again = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4] == '1'
if not is_as_seen(seen) then
  if not is_sent_again then return 0 end
  return is_as_seen(new:sub(1, 8)) and 1 or -1
end
if kind ~= 'string' then
  list('ZADD', 0, name)
  redis.call('SET', row, new)
  return 1
end
local new_version, _, new_lowest, _, new_notice, new_state = struct.unpack(form, new)
local header = struct.pack(form, new_version, first, new_lowest, next, new_notice, new_state, era, since, server)
redis.call('SET', row, header .. new:sub(size + 1) .. redis.call('GETRANGE', row, size + notice + state + summed, -1))
for page = math.floor(lowest / {PAGE}), math.floor(new_lowest / {PAGE}) - 1 do redis.call('HDEL', marks, page) end
return 1
"""
_DROP = f"""{_OPEN}
local seen, backlog = ARGV[1], tonumber(ARGV[2])
local has_grown = kind == 'string' and redis.call('STRLEN', row) > size + notice + state + backlog
if seen ~= '' and (has_grown or not is_as_seen(seen)) then return 0 end
list('ZREM', name)
redis.call('DEL', marks)
return redis.call('DEL', row)
"""
_READ_AHEAD = f"""
local found, size = {{}}, {_HEADER.size}
for at, key in ipairs(KEYS) do
  if ARGV[at] ~= '' then
    found[at] = redis.call('HGET', key, ARGV[at]) or ''
  elseif redis.call('TYPE', key).ok == 'string' then
    local notice = struct.unpack('>I4', redis.call('GETRANGE', key, 32, 35))
    found[at] = {{redis.call('GETRANGE', key, 0, size + notice - 1), redis.call('STRLEN', key)}}
  else
    found[at] = redis.call('TYPE', key).ok == 'hash' and 'hash' or {{}}
  end
end
return found
"""
_VISIT = "return redis.call('HGET', KEYS[1], ARGV[1]) or ''"
_HASH = "return redis.call('HGETALL', KEYS[1])"
_PUT_MARKS = "for at = 1, #ARGV, 2 do redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 1]) end"
_REPLACE_VISIT = """
local visitor, row, seen, new, now, cursor = KEYS[1], ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5]
local found = redis.call('HGET', visitor, row) or ''
if found ~= seen then return found end
local others = cursor ~= '' and redis.call('HSCAN', visitor, cursor)[2] or {}
for at = 1, #others, 2 do
  if struct.unpack('>d', others[at + 1]) <= now then redis.call('HDEL', visitor, others[at]) end
end
if new == '' then
  redis.call('HDEL', visitor, row)
else
  redis.call('HSET', visitor, row, new)
  local left = struct.unpack('>d', new) - now
  if redis.call('PTTL', visitor) < left then redis.call('PEXPIRE', visitor, left) end
end
return new
"""
_FORGET = "return redis.call('DEL', KEYS[1])"
_FORMAT = f"""
local found = redis.call('GET', KEYS[1])
if ARGV[1] == 'write' and (not found or found:match('^[123]$')) then redis.call('SET', KEYS[1], {VERSION}) end
return redis.call('GET', KEYS[1]) or ''
"""


class Redis(Upgrading):
    def __init__(self, url: str, timeout: float, read_only: bool) -> None:
        super().__init__(timeout, read_only)
        self._link = Link(url, timeout, read_only)
        self._is_prepared = self._is_closed = False
        self._ahead = ReadAhead()

    def prepare(self) -> None:
        if self._is_closed:
            raise closed_error()
        version = self._link.run(_FORMAT, [f"{_PREFIX}:format"], ["read" if self.is_read_only else "write"])
        if not version.isdigit():
            raise StoreError(f"{self._link.place} is not a coroband store, and was left as it is; check the URL")
        check_version(int(version), self._link.place)
        self._is_prepared = True

    def _reader(self) -> Link:
        if not self._is_prepared:  # it is closed, or was down when it was opened
            self.prepare()
        return self._link

    def _writer(self) -> Link:
        if self.is_read_only:
            raise read_only_error()
        return self._reader()

    def peek(self, name: RowName) -> Head | None:
        reply = self._ahead.row(name, lambda: self._reader().run(_PEEK, _keys(name), []))
        if reply == b"hash":
            return row.head if (row := self.read(name)) else None
        return _head(reply)

    def _read_as_stored(self, name: RowName) -> Row | OldRow | None:
        found = self._reader().run(_READ, _keys(name), [])
        if not isinstance(found, bytes):
            return {field.decode(): value for field, value in zip(found[::2], found[1::2], strict=True)} or None
        version, first, lowest, next, notice, state = map(int, _HEADER.unpack_from(found)[:6])
        parts = found[_HEADER.size :]
        return Row(
            version, first, lowest, next, parts[:notice], parts[notice : notice + state], parts[notice + state :]
        )

    def add(
        self, name: RowName, entry: bytes, take: int = 0, new: Row | None = None, again: bytes | None = None
    ) -> Head | None:
        keys, rest = self._keys_to_make(name) if new else _keys(name), (take, _packed(new) if new else b"")
        return _head(self._writer().run(_ADD, keys, (entry, *rest), again=(again or entry, *rest), names_server=True))

    def mark(self, name: RowName, number: Number, entry: bytes, is_late: bool) -> tuple[Mark, Head | None]:
        era = "" if number.era is None else number.era
        arguments = number.value, era, entry, int(is_late), number.tag, int(number.is_a_revision)
        mark, head = self._writer().run(_MARK, _keys(name), arguments, again=(*arguments, 1))
        return Mark(mark), _head(head)

    def swap(self, name: RowName, seen: Row | None, new: Row) -> bool:
        self.upgrade(name, seen)
        return self._swap(name, *_as_seen(seen), new)

    def _replace_old(self, name: RowName, seen: OldRow, new: Row) -> bool:
        return self._swap(name, b"old" + seen.get("commits", b""), 0, new)  # each of its commits left a token

    def _swap(self, name: RowName, seen: bytes, summed: int, new: Row) -> bool:
        keys, arguments = _keys(name) if seen else self._keys_to_make(name), (seen, summed, _packed(new))
        if (reply := self._writer().run(_SWAP, keys, arguments, again=(*arguments, 1))) < 0:
            raise InDoubt(f"a reply from {self._link.place} was lost, and the call may or may not have counted")
        return bool(reply)

    def drop(self, name: RowName, seen: Row | None = None) -> bool:
        self.upgrade(name, seen)
        link, index = self._writer(), self._index(name[0])
        keys = _keys(name) if link.is_a_cluster() else (*_keys(name), index.key)
        if (was_there := bool(link.run(_DROP, keys, _as_seen(seen), again=_as_seen(seen)))) and link.is_a_cluster():
            index.remove(name[1])
            if self.peek(name):  # it was made again meanwhile
                index.add([name[1]])
        return was_there

    def _keys_to_make(self, name: RowName) -> tuple[str, ...]:
        """In a cluster the index is in another slot. The row enters it first, so that a kill hides none."""
        if name[0] in catalog.UNLISTED:
            return _keys(name)
        if not self._writer().is_a_cluster():
            return *_keys(name), self._index(name[0]).key
        self._index(name[0]).add([name[1]])
        return _keys(name)

    def _index(self, table: str) -> Index:
        return Index(self._reader(), _PREFIX, table)

    def rows(self, table: str, after: str = "") -> Iterator[str]:
        return self._index(table).rows(after, may_write=not self.is_read_only)

    def begin_tables(self, tables: Iterable[str]) -> None:
        self._writer()
        for table in tables:
            self._index(table).mark_as_whole()

    def drop_table(self, table: str) -> bool:
        had_any = super().drop_table(table)
        self._index(table).delete()
        return had_any

    def marks(self, name: RowName) -> dict[int, bytes]:
        return {int(page): bits for page, bits in self._hash(_keys(name)[1]).items()}

    def put_marks(self, name: RowName, pages: dict[int, bytes]) -> None:
        arguments: list[int | bytes] = [it for page in pages.items() for it in page]
        self._writer().run(_PUT_MARKS, _keys(name)[1:], arguments, again=arguments)

    def _hash(self, key: str) -> dict[bytes, bytes]:
        found = self._reader().run(_HASH, [key], [])
        return dict(zip(found[::2], found[1::2], strict=True))

    @contextlib.contextmanager
    def reading_ahead(self, rows: Iterable[RowName], visits: Iterable[VisitName] = ()) -> Iterator[None]:
        asked: list[Any] = [(it, _keys(it)[0], b"") for it in rows] + [(it, *_visitor(*it[:2]), it[2]) for it in visits]
        link, replies = self._reader(), dict[RowName | VisitName, Any]()
        for start in range(0, 0 if link.is_a_cluster() else len(asked), ROWS_AT_ONCE):
            names, keys, fields = zip(*asked[start : start + ROWS_AT_ONCE], strict=True)
            replies.update(zip(names, link.run(_READ_AHEAD, keys, fields), strict=True))
        with self._ahead.holding(replies):
            yield

    def visit(self, name: VisitName) -> Visit | None:
        return _visit(self._ahead.visit(name, lambda: self._reader().run(_VISIT, _visitor(*name[:2]), [name[2]])))

    def visits(self, table: str, visitor: bytes) -> dict[bytes, Visit]:
        return {row: visit for row, it in self._hash(*_visitor(table, visitor)).items() if (visit := _visit(it))}

    def has_visits(self, table: str) -> bool:
        return any(self._index(table).scanned())

    def every_visit(self) -> Iterator[tuple[VisitName, Visit]]:
        for key in self._reader().scan(f"{_PREFIX}:*-visitors:*"):
            _, table, visitor = key.decode().split(":")
            for row, visit in self.visits(table, hash := bytes.fromhex(visitor)).items():
                yield (table, hash, row), visit

    def put_visit(self, name: VisitName, seen: Visit | None, new: Visit | None) -> Visit | None:
        """Redis must be told when to delete it, which is in a day at the soonest."""
        return self._replace_visit(name, seen, new, min(round(1000 * time.time()), new.until - _DAY if new else 0), "")

    def replace_visit(self, name: VisitName, seen: Visit | None, new: Visit | None, now: int) -> Visit | None:
        return self._replace_visit(name, seen, new, now, sweep_from=str(int.from_bytes(os.urandom(3))))

    def _replace_visit(
        self, name: VisitName, seen: Visit | None, new: Visit | None, now: int, sweep_from: str
    ) -> Visit | None:
        before, after = (_UNTIL.pack(it.until) + it.tickets if it else b"" for it in (seen, new))
        arguments = name[2], before, after, now, sweep_from
        return _visit(self._writer().run(_REPLACE_VISIT, _visitor(*name[:2]), arguments, again=arguments))

    def forget_visitor(self, table: str, visitor: bytes) -> bool:
        return bool(self._writer().run(_FORGET, _visitor(table, visitor), [], again=[]))

    def drop_visits(self, table: str) -> bool:
        return sum(self.forget_visitor(table, bytes.fromhex(it)) for it in self._index(table).scanned()) > 0

    def sweep_visits(self, now: int) -> None:
        self._writer()  # Redis deletes them by itself

    def time(self) -> float | None:
        return self._ahead.time(self._reader().time)

    def close(self) -> None:
        self._is_closed, self._is_prepared = True, False
        self._link.close()


def _keys(name: RowName) -> tuple[str, str]:
    row = f"{_PREFIX}:{name[0]}:{name[1]}"
    return row, f"{_PREFIX}:m{{{row}}}"


def _visitor(table: str, visitor: bytes) -> tuple[str]:
    return (f"{_PREFIX}:{table}:{visitor.hex()}",)


def _visit(reply: bytes) -> Visit | None:
    return Visit(int(_UNTIL.unpack_from(reply)[0]), reply[_UNTIL.size :]) if reply else None


def _packed(row: Row) -> bytes:
    return _HEADER.pack(*row[:4], len(row.notice), len(row.state), 0, row.next, 0) + b"".join(row[4:])


def _as_seen(row: Row | None) -> tuple[bytes, int]:
    """What tells it from any later state, and its journal's length."""
    return (struct.pack(">d", row.version), len(row.journal)) if row else (b"", 0)


def _head(reply: Any) -> Head | None:
    if not reply:
        return None
    start, length = reply
    _, first, _, next, _, state, era, _, _ = _HEADER.unpack_from(start)
    return Head(int(first), int(next), start[_HEADER.size :], length - len(start) - state, era)
