"""What a ticket keeps of its offer: a number that is the same for the same arms and the same slot.

Visitors who are offered different arms, or who see them in different slots, may differ. So the history compares a
ticket only with those that have its number.
"""

import zlib
from collections.abc import Sequence

EVERY_ARM = 0  # was on offer, for the first slot
UNCOMPARED = 1  # it had no rival on offer, or there are too many offers to keep apart
OFFER_BYTES = 3


def offer_number(ids: Sequence[int] | None, slot: int) -> int:
    """None stands for all the arms."""
    if ids is None and not slot:
        return EVERY_ARM
    if ids is not None and len(ids) == 1:
        return UNCOMPARED
    return max(zlib.crc32(repr((ids and list(ids), slot)).encode()) % 256**OFFER_BYTES, UNCOMPARED)
