"""Ticket ids: a 64-bit token that only the issuer can compute, and then a serial number.

Serials count up for good. Each process draws a new secret, a *life*, for the serials that it issues. A restart
from a checkpoint, or a fork, reuses serials that were issued elsewhere, and the new secret keeps those tickets'
reports from landing on the new ones.
"""

import bisect
import hashlib
import hmac
import os
from typing import Any

from coroband import _checks

_LIVES_REMEMBERED = 32
_BLOCK = 64  # tokens that come from one hash, which costs far less than one each
_TOKEN = 16  # hex digits
_OLD_LIFE = 12  # hex digits. In format version 1, a life was no secret, and an id was `life-serial`


class Ids:
    def __init__(self, served: int = 0, stored: Any = ()) -> None:
        lives = [(str(life), _checks.whole("a serial", first)) for life, first in stored]
        self._secrets, self._firsts = [life for life, _ in lives], [first for _, first in lives]
        self.begin_life(served)

    def begin_life(self, served: int) -> None:
        used = bisect.bisect_right(self._firsts, served)
        self._secrets = [*self._secrets[:used][-_LIVES_REMEMBERED:], os.urandom(16).hex()]
        self._firsts = [*self._firsts[:used][-_LIVES_REMEMBERED:], served + 1]
        self._base, self._tokens = -_BLOCK, ""  # of the block being issued

    def issue(self, serial: int) -> str:
        if serial >= self._base + _BLOCK:
            self._base = serial - serial % _BLOCK
            self._tokens = _tokens(self._secrets[-1], self._base)
        start = (serial - self._base) * _TOKEN
        return f"{self._tokens[start : start + _TOKEN]}{serial}"

    def serial_of(self, id: object) -> int:
        """The serial of a true id, and otherwise 0."""
        if not (isinstance(id, str) and _OLD_LIFE + 1 < len(id) < 40):
            return 0
        digits = id[_OLD_LIFE + 1 :] if id[_OLD_LIFE] == "-" else id[_TOKEN:]
        if not digits.isdecimal():
            return 0
        serial = int(digits)
        start = serial % _BLOCK * _TOKEN
        if self._firsts[-1] <= serial and 0 <= serial - self._base < _BLOCK:
            token = self._tokens[start : start + _TOKEN]
        elif place := bisect.bisect_right(self._firsts, serial):
            secret = self._secrets[place - 1]
            is_old = len(secret) == _OLD_LIFE
            token = f"{secret}-" if is_old else _tokens(secret, serial - serial % _BLOCK)[start : start + _TOKEN]
        else:
            return 0
        return serial if id.isascii() and hmac.compare_digest(id, f"{token}{serial}") else 0

    def to_json(self) -> list[Any]:
        return [*zip(self._secrets, self._firsts, strict=True)]


def _tokens(secret: str, base: int) -> str:
    return hashlib.shake_128(f"{secret} {base}".encode()).hexdigest(_BLOCK * _TOKEN // 2)
