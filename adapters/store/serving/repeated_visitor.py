"""Noticing that a site sends one text as every visitor, such as JavaScript's "undefined"."""

_REQUESTS = 200  # that are looked at together
_MOST = 0.5  # of those
_PLACEHOLDERS = frozenset({"undefined", "null", "none", "nil", "nan", "[object object]", "anonymous", "unknown"})
_PLACEHOLDER_TIMES = 10

ONE_VISITOR = (
    "many requests have had the same visitor, who has one ticket and counts once. If that is a placeholder such as "
    '"undefined", mend the code that sends it; leave the visitor out where there is none'
)


class RepeatedVisitor:
    """Threads may lose a count, which does no harm."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str | None, int], int] = {}
        self._requests = 0

    def is_noticed_with(self, key: str | None, visitor: str) -> bool:
        if self._requests >= _REQUESTS:
            self._counts, self._requests = {}, 0
        self._requests += 1
        is_a_placeholder = visitor.casefold() in _PLACEHOLDERS
        # A real visitor may ask under many keys, one for each slot of a page.
        counts, name = self._counts, (None if is_a_placeholder else key, hash(visitor))
        times = counts[name] = counts.get(name, 0) + 1
        return times == (_PLACEHOLDER_TIMES if is_a_placeholder else _MOST * _REQUESTS)
