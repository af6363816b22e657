"""A ticket's id says all that its report needs, and is signed with the bandit's secret."""

import binascii
import hashlib
import hmac
import os
from typing import NamedTuple

from ..backend_interface import ERAS, Number
from .offers import EVERY_ARM, OFFER_BYTES

_SIGNATURE, ROW_BYTES = 9, 12  # bytes
_NUMBER, _DEADLINE, _POOLED_ARM = 40, 44, 18  # bits
_IN_DEADLINE = 2**_DEADLINE - 1
_LONGEST_PACKED = 21  # bytes, with a number in the sample, one of very many arms, or an offer after it
_LENGTHS = 48, 52, 56, 60, 64, 68, 72, 76  # the last four end in a visitor's hash
_STALE = "stale-ticket"  # as long as a signature in an id
_TO_URL, _FROM_URL = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_+/", b"+/!!")


class Address(NamedTuple):
    row: bytes  # the key's digest
    number: Number
    arm: int  # an id
    deadline: int  # in milliseconds
    is_spare: bool = False
    in_sample: int | None = None  # its number there, if it was also entered in the pool's sample
    visitor: bytes = b""  # the hash of the one who holds it
    offer: int = EVERY_ARM


class Issued(NamedTuple):
    """A ticket that has yet to be signed. Visitors' records hold these."""

    number: int
    era: int
    arm: int
    deadline: int
    is_spare: bool
    in_sample: int | None
    probability: float
    offer: int = EVERY_ARM
    served: int | None = None  # with goals. The deadline does not tell, once the window has been changed
    chances: dict[int, float] | None = None  # every arm's probability, with a guard

    @classmethod
    def uncounted(cls, arm: int, probability: float) -> "Issued":
        """It has no number, and its key knows nothing of it."""
        return cls(-1, 0, arm, 0, True, None, probability)

    @property
    def is_counted(self) -> bool:
        return self.number >= 0

    def address(self, row: bytes) -> Address:
        number = Number(self.number, self.era)
        return Address(row, number, self.arm, self.deadline, self.is_spare, self.in_sample, offer=self.offer)

    def id(self, signer: "Signer", row: bytes, visitor: bytes) -> str:
        if not self.is_counted:
            return stale_id(visitor + row)
        number, era, arm, deadline, is_spare, in_sample, _, offer, _, _ = self
        return signer.id(row, number, era, arm, deadline, is_spare, in_sample, visitor, offer)


class Signer:
    def __init__(self, secret: str, form: bytes = b"2") -> None:
        """Each form of id has its own signatures, so that none can be read as another."""
        self._keyed = hashlib.blake2s(key=bytes.fromhex(secret), digest_size=_SIGNATURE, person=form)

    def id(
        self, row: bytes, number: int, era: int, arm: int, deadline: int, is_spare: bool, in_sample: int | None = None,
        visitor: bytes = b"", offer: int = EVERY_ARM,
    ) -> str:  # fmt: skip
        rest = arm << 1 if in_sample is None else (in_sample << _POOLED_ARM | arm) << 1 | 1
        packed = (((rest << 1 | is_spare) * ERAS + era) << _DEADLINE | deadline & _IN_DEADLINE) << _NUMBER | number
        if offer:
            body = row + packed.to_bytes(_LONGEST_PACKED) + offer.to_bytes(OFFER_BYTES) + visitor
        else:
            size = 15 if (bits := packed.bit_length()) <= 120 else 18 if bits <= 144 else _LONGEST_PACKED
            body = row + packed.to_bytes(size) + visitor
        signature = self._keyed.copy()
        signature.update(body)
        return binascii.b2a_base64(signature.digest() + body, newline=False).translate(_TO_URL).decode()

    def address(self, decoded_id: bytes, now: int) -> Address | None:
        if (body := self.body_of(decoded_id)) is None:
            return None
        end = len(body) - ROW_BYTES * (len(body) > ROW_BYTES + _LONGEST_PACKED + OFFER_BYTES)
        return _address(body[:ROW_BYTES], body[ROW_BYTES:end], body[end:], now)

    def body_of(self, decoded_id: bytes) -> bytes | None:
        """None unless this signed it."""
        signature, body, expected = decoded_id[:_SIGNATURE], decoded_id[_SIGNATURE:], self._keyed.copy()
        expected.update(body)
        return body if hmac.compare_digest(expected.digest(), signature) else None


def stale_id(source: bytes = b"") -> str:
    """For a ticket that the store knows nothing of. It teaches nothing, so it needs no signature."""
    return _STALE + (source or os.urandom(18))[:18].hex()


def is_stale(id: object) -> bool:
    return isinstance(id, str) and id.startswith(_STALE) and len(id) == _LENGTHS[0]


def decoded(id: object) -> bytes | None:
    """None unless it has the form of an id."""
    if not (isinstance(id, str) and len(id) in _LENGTHS and id.isascii()):
        return None
    try:
        return binascii.a2b_base64(id.encode().translate(_FROM_URL), strict_mode=True)
    except binascii.Error:
        return None


def _address(row: bytes, fields: bytes, visitor: bytes, now: int) -> Address:
    packed, number = divmod(int.from_bytes(fields[:_LONGEST_PACKED]), 2**_NUMBER)
    packed, deadline = divmod(packed, 2**_DEADLINE)
    packed, era = divmod(packed, ERAS)
    half = 2 ** (_DEADLINE - 1)  # 278 years
    deadline = now + (deadline - now + half) % (2 * half) - half
    rest, is_spare = packed >> 2, bool(packed & 1)
    in_sample, arm = divmod(rest, 2**_POOLED_ARM) if packed & 2 else (None, rest)
    offer = int.from_bytes(fields[_LONGEST_PACKED:])
    return Address(row, Number(number, era), arm, deadline, is_spare, in_sample, visitor, offer)
