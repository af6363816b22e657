"""A ticket's id says where its state lives, and is signed with the bandit's secret."""

import binascii
import hashlib
import hmac
from typing import NamedTuple

NUMBERS = 2**47  # a key's first share has a random number below this, so that a deleted key's tickets miss
_LENGTH = 48
_TO_URL, _FROM_URL = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_+/", b"+/!!")


class Address(NamedTuple):
    row: bytes  # the key's digest
    share: int
    place: int  # in the share
    deadline: int  # in milliseconds


class Signer:
    def __init__(self, secret: str) -> None:
        self._keyed = hashlib.blake2s(key=bytes.fromhex(secret), digest_size=9)

    def id(self, row: bytes, share: int, place: int, deadline: int) -> str:
        body = row + ((deadline << 16 | place) << 48 | share).to_bytes(15, signed=True)
        signature = self._keyed.copy()
        signature.update(body)
        return binascii.b2a_base64(signature.digest() + body, newline=False).translate(_TO_URL).decode()

    def address(self, id: object) -> Address | None:
        if not (isinstance(id, str) and len(id) == _LENGTH and id.isascii()):
            return None
        try:
            data = binascii.a2b_base64(id.encode().translate(_FROM_URL), strict_mode=True)
        except binascii.Error:
            return None
        packed = int.from_bytes(data[21:], signed=True)
        address = Address(data[9:21], packed % 2**48, (packed >> 48) % 2**16, packed >> 64)
        return address if hmac.compare_digest(self.id(*address), id) else None
