"""The Redis back end: a hash for each row, so that a row is in one slot of a cluster.

A transaction reads fields, works on them here, and commits by a script that first checks that they are unchanged.
Each commit leaves a token in the hash, so that one whose reply was lost is not made twice.
"""

import os
import time
import urllib.parse
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._extras import import_extra
from ._backend import NAMES, VERSION, Backend, Row, RowName, StoreError, T, check_version

_PREFIX = "coroband"
_TOKEN = 6  # bytes
_TOKENS = 16  # the latest are kept
# ARGV: the token, whether to drop the row, the number of checks, then (field, value) for each check and each write.
# An empty value stands for no field. The reply is 1, or after a conflict the latest tokens.
_COMMIT = f"""
local tokens = redis.call('HGET', KEYS[1], 'commits') or ''
if string.find(tokens, ARGV[1], 1, true) then return 1 end
local writes = 4 + 2 * ARGV[3]
for at = 4, writes - 1, 2 do
  if (redis.call('HGET', KEYS[1], ARGV[at]) or '') ~= ARGV[at + 1] then return tokens end
end
if ARGV[2] == '1' then
  redis.call('DEL', KEYS[1])
  return 1
end
redis.call('HSET', KEYS[1], 'commits', string.sub(tokens .. ARGV[1], -{_TOKEN * _TOKENS}))
for at = writes, #ARGV, 2 do
  if ARGV[at + 1] == '' then
    redis.call('HDEL', KEYS[1], ARGV[at])
  else
    redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 1])
  end
end
return 1
"""


def without_secrets(url: str) -> str:
    scheme, _, rest = url.partition("://")
    address, has_query, _ = rest.partition("?")
    is_unclear = has_query and "@" in rest[len(address) :]  # either a password holds "?", or the query holds "@"
    return f"{scheme}://{'…' if is_unclear else address.rpartition('@')[2]}"


class Redis(Backend):
    def __init__(self, url: str, timeout: float, read_only: bool) -> None:
        redis = import_extra("redis", "redis", "a store on Redis")
        errors = redis.exceptions
        self._place, self._timeout = f"the store at {without_secrets(url)}", timeout
        self._passing = (errors.ConnectionError, errors.TimeoutError, errors.ClusterError, errors.RedisClusterException)
        self._passing += (errors.TryAgainError,)  # type: ignore[assignment]
        self._errors = errors
        # redis-py's own retries would outlast the time-out, and hide that a commit may have been made.
        retry = redis.retry.Retry(redis.backoff.NoBackoff(), 0)
        options = {"socket_timeout": timeout / 3, "socket_connect_timeout": timeout / 3, "retry": retry}
        try:
            parts = urllib.parse.urlsplit(url)
            if "@" in parts.path + parts.fragment:
                raise ValueError
            self._client: Any = redis.Redis.from_url(url, **options)
        except ValueError:  # its message may quote the password
            raise StoreError(f"{self._place} has a malformed URL; percent-encode any password") from None
        if self._patiently(self._is_cluster):
            self._client.close()
            self._client = self._patiently(lambda: redis.RedisCluster.from_url(url, **options))
        self._commit = self._client.register_script(_COMMIT)
        if not read_only:
            self._mark_format()
        version = self._patiently(lambda: self._client.get(f"{_PREFIX}:format"))
        if version is None or not version.isdigit():
            raise StoreError(f"{self._place} is not a coroband store, and was left as it is; check the URL")
        check_version(int(version), self._place)

    def _mark_format(self) -> None:
        self._patiently(lambda: self._client.set(f"{_PREFIX}:format", VERSION, nx=True))

    def _is_cluster(self) -> bool:
        try:
            return bool(self._client.info("cluster").get("cluster_enabled"))
        except self._errors.ResponseError:  # this user may not ask
            return False

    def _patiently(self, call: Callable[[], T], deadline: float | None = None, doubt: str = "") -> T:
        deadline, pause = deadline or time.monotonic() + self._timeout, 0.005
        while True:
            try:
                return call()
            except (self._errors.RedisError, self._errors.RedisClusterException) as error:
                if not isinstance(error, self._passing) or isinstance(error, self._errors.AuthenticationError):
                    raise StoreError(f"{self._place} refused the call: {error}") from None
                if time.monotonic() + pause > deadline:
                    raise StoreError(
                        f"{self._place} did not answer in {self._timeout:g} s ({error}){doubt}; is the server up?"
                    ) from None
            time.sleep(pause)
            pause = min(2 * pause, 0.25)

    def _attempts(self, name: RowName) -> Iterator[tuple[str, Row, float]]:
        key, deadline = ":".join((_PREFIX, *name)), time.monotonic() + self._timeout

        def fetch(fields: Sequence[str]) -> Any:
            *values, tokens = self._patiently(lambda: self._client.hmget(key, [*fields, "commits"]), deadline)
            row.read.setdefault("commits", tokens)
            return values

        pause = 0.0002
        while time.monotonic() < deadline:
            yield key, (row := Row(fetch)), deadline
            time.sleep(pause * os.urandom(1)[0] / 256)  # so that the writers that collided fall out of step
            pause = min(2 * pause, 0.02)
        raise StoreError(f"{self._place} is too busy: other writers kept getting in first for {self._timeout:g} s")

    def change(self, name: RowName, work: Callable[[Row], T]) -> T:
        if name == NAMES:  # a bandit is being made, or made again on a server that has lost everything
            self._mark_format()
        for key, row, deadline in self._attempts(name):
            result = work(row)
            if not (row.written or row.is_dropped) or self._try_to_commit(key, row, deadline):
                break
        return result

    def _try_to_commit(self, key: str, row: Row, deadline: float) -> bool:
        last_seen, sent = (row.read.pop("commits", None) or b"")[-_TOKEN:], 0
        pairs = [part or b"" for pair in (*row.read.items(), *row.written.items()) for part in pair]
        arguments = [os.urandom(_TOKEN), int(row.is_dropped), len(row.read), *pairs]

        def send() -> Any:
            nonlocal sent
            sent += 1
            return self._commit([key], arguments)

        doubt = ", and the call may or may not have counted"
        reply = self._patiently(send, deadline, doubt)
        # After a lost reply, a conflict shows that the commit was not made only if its token cannot have dropped out.
        if reply != 1 and sent > 1 and len(reply) == _TOKEN * _TOKENS and not (last_seen and last_seen in reply):
            raise StoreError(f"a reply from {self._place} was lost{doubt}; a report is safe to repeat")
        return bool(reply == 1)

    def view(self, name: RowName, work: Callable[[Row], T]) -> T:
        key = ":".join((_PREFIX, *name))
        fields = self._patiently(lambda: self._client.hgetall(key))
        return work(Row(lambda wanted: [fields.get(field.encode()) for field in wanted]))

    def field(self, name: RowName, field: str) -> bytes | None:
        value: bytes | None = self._patiently(lambda: self._client.hget(":".join((_PREFIX, *name)), field))
        return value

    def rows(self, table: str) -> Iterator[str]:
        # SCAN may give a key twice, if Redis resizes its table meanwhile.
        keys = self._client.scan_iter(f"{_PREFIX}:{table}:*", count=1000)
        try:
            yield from (key.decode().rpartition(":")[2] for key in keys)
        except (self._errors.RedisError, self._errors.RedisClusterException) as error:
            raise StoreError(f"{self._place} stopped answering while it listed keys ({error}); try again") from None

    def close(self) -> None:
        self._client.close()
