"""Randomness as a pure function of a seed and a counter, so that it adds nothing to a policy's state."""

from collections.abc import Callable

_WORD = 2**64 - 1


def random_word(seed: int, counter: int) -> int:
    """Output number `counter` of the SplitMix64 stream that starts at `seed`."""
    word = (seed + (counter + 1) * 0x9E3779B97F4A7C15) & _WORD
    word = ((word ^ (word >> 30)) * 0xBF58476D1CE4E5B9) & _WORD
    word = ((word ^ (word >> 27)) * 0x94D049BB133111EB) & _WORD
    return word ^ (word >> 31)


def random_below(limit: int, seed: int, counter: int) -> int:
    return (random_word(seed, counter) * limit) >> 64


def shuffled(size: int, seed: int, counter: int = 0) -> Callable[[int], int]:
    """A keyed permutation of range(size), as a function from place to item, in constant space."""
    key = random_word(seed, ~counter)
    bits = max((size - 1).bit_length(), 4)
    mask, shift = (1 << bits) - 1, (bits + 1) // 2
    add1, add2, add3, odd1, odd2, odd3 = (random_word(key, part) & mask | (part >= 3) for part in range(6))
    turn = random_below(size, key, 6)  # makes every item exactly as likely at every place

    def item_at(place: int) -> int:
        # Each step permutes the integers of `bits` bits. Walking the cycle comes back into range.
        while True:
            place = (place + add1) * odd1 & mask
            place = ((place ^ place >> shift) + add2) * odd2 & mask
            place = ((place ^ place >> shift) + add3) * odd3 & mask
            place ^= place >> shift
            if place < size:
                return (place + turn) % size

    return item_at
