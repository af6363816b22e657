"""`Index`: a sorted set with the names of one table's rows.

A table from before there were indexes has none, and one that the server has lost may be begun again by a new row. So an
index is trusted only if it has the empty name too. Otherwise the database is scanned, once, to fill it. A user with no
right to sorted sets scans it every time.
"""

import contextlib
from collections.abc import Iterator, Sequence

from ...backend_interface import ROWS_AT_ONCE, Unavailable
from ._link import Link

_WHOLE = ""
IF_ALLOWED = """
local function if_allowed(...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not (reply.err:find('permission') or reply.err:find("can't run")) then error(reply) end
  return {}
end"""
# It gives 0 unless it may read the index, and finds the empty name, which is all that lies from '[' to '['.
_PAGE = f"""{IF_ALLOWED}
if #if_allowed('ZRANGEBYLEX', KEYS[1], '[', '[') == 0 then return 0 end
return redis.call('ZRANGEBYLEX', KEYS[1], '(' .. ARGV[1], '+', 'LIMIT', 0, {ROWS_AT_ONCE})
"""
_ADD = f"{IF_ALLOWED} for _, name in ipairs(ARGV) do if_allowed('ZADD', KEYS[1], 0, name) end"
_REMOVE = f"{IF_ALLOWED} if_allowed('ZREM', KEYS[1], ARGV[1])"
_DELETE = "redis.call('DEL', KEYS[1])"


class Index:
    def __init__(self, link: Link, prefix: str, table: str) -> None:
        self._link, self.key, self._pattern = link, f"{prefix}:index:{table}", f"{prefix}:{table}:*"

    def rows(self, after: str, *, may_write: bool) -> Iterator[str]:
        while (page := self._link.run(_PAGE, [self.key], [after])) != 0:
            yield from (name.decode() for name in page)
            if len(page) < ROWS_AT_ONCE:
                return
            after = page[-1].decode()
        found = sorted(set(self.scanned()))  # a name may come twice, if Redis resizes its table meanwhile
        if may_write:
            with contextlib.suppress(Unavailable):  # a server that is full can still be read
                for start in range(0, len(found), ROWS_AT_ONCE):
                    self.add(found[start : start + ROWS_AT_ONCE])
                self.mark_as_whole()
        yield from (name for name in found if name > after)

    def scanned(self) -> Iterator[str]:
        return (key.decode().rpartition(":")[2] for key in self._link.scan(self._pattern))

    def mark_as_whole(self) -> None:
        self.add([_WHOLE])

    def add(self, names: Sequence[str]) -> None:
        self._link.run(_ADD, [self.key], names, again=names)

    def remove(self, name: str) -> None:
        self._link.run(_REMOVE, [self.key], [name], again=[name])

    def delete(self) -> None:
        self._link.run(_DELETE, [self.key], [], again=[])
