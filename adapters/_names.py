"""Arms' names for people to read: whole if they can be, inert, and never two alike."""

import functools
import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from ._text import printable

_LONGEST = 120
_GAP = "..."


class Names(list[str]):
    def quoted(self, arm: int) -> str:
        """For a sentence."""
        return f"'{self._readable[arm]}'"

    @functools.cached_property
    def _readable(self) -> list[str]:
        return readable(self)


def readable(names: Sequence[str], longest: int = _LONGEST) -> list[str]:
    """A long name loses its middle, unless that is where it differs. What cannot be seen is escaped only if it must be.

    >>> readable(["a" * 20 + "1" + "z" * 20, "a" * 20 + "2" + "z" * 20, "b" * 50], longest=20)
    ['aaaaa...aa1zzzzzz...', 'aaaaa...aa2zzzzzz...', 'bbbbbbbbb...bbbbbbbb']
    >>> print(*readable(["pad", "pa\\u200bd"]))
    pad pa\\u200bd
    """
    texts = [name if name.isprintable() else printable(name) for name in names]
    looks = list(map(_look, texts))
    times = Counter(looks)
    texts = [text if times[look] == 1 else _escaped(name) for name, text, look in zip(names, texts, looks, strict=True)]
    alike = defaultdict[str, list[int]](list)
    for place, text in enumerate(texts):
        if len(text) > longest:
            head = (longest - len(_GAP) + 1) // 2
            alike[text[:head] + _GAP + text[head + len(_GAP) - longest :]].append(place)
    for short, places in alike.items():
        shorts = [short] if len(places) == 1 else _about_the_difference([texts[it] for it in places], longest)
        for place, text in zip(places, shorts, strict=True):
            texts[place] = text
    return texts


def _look(text: str) -> str:
    if text.isascii():
        return text
    seen = (" " if char.isspace() else char for char in text if unicodedata.category(char) != "Cf")
    return unicodedata.normalize("NFC", "".join(seen))


def _escaped(name: str) -> str:
    return "".join(
        char if char.isprintable() and char != "\\" and not unicodedata.combining(char) else ascii(char)[1:-1]
        for char in name
    )


def _about_the_difference(texts: list[str], longest: int) -> list[str]:
    """Or whole, if they differ in too many places for that."""
    head = longest // 4
    start = max(len(os.path.commonprefix(texts)) - longest // 10, head)  # noqa: RUF071 - they are no paths
    end = start + longest - head - 2 * len(_GAP)
    shorts = [text[:head] + _GAP + text[start:end] + _GAP * (len(text) > end) for text in texts]
    return shorts if len(set(shorts)) == len(shorts) else texts
