"""The rows that reports add to sum up other rows."""

import re
from collections.abc import Iterable
from typing import Any

_WORD = (
    r"(?:totale?s?|totaal|totalt|total g[ée]n[ée]ral|gesamt(?:summe|ergebnis)?|insgesamt|summe|итого|[合总総][计計])"
)
# "Total: Account", "Total (all ads)" and "Total for March" are labels. "Total Recall" is a name.
_LABEL = re.compile(
    rf"\W*(?:(?:grand|sub|sous|overall|running|report|account)[ -]?)?{_WORD}"
    r"(?:\W*|\s*[:(\[].*|\s+[-–—]\s.*|\s+(?:for|of|all|across|overall)\b.*)",
    re.IGNORECASE | re.DOTALL,
)
_SUFFIXED = re.compile(r"(.+?)\W+(?:sub-?)?totals?\W*", re.IGNORECASE | re.DOTALL)  # Excel's "East Total"
NO_NAME = frozenset({"", "-", "--", "---", "–", "—"})


def is_label(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 200 and _LABEL.fullmatch(cell) is not None


def totalled_name(cell: Any) -> str | None:
    """The "East" of "East Total", which is a label only if it is not a name, such as a toothpaste's."""
    match = _SUFFIXED.fullmatch(cell) if isinstance(cell, str) and len(cell) < 200 and "otal" in cell.lower() else None
    return match[1] if match else None


def label_in(row: Iterable[Any]) -> str | None:
    """For a row with no name of its own."""
    return next((str(cell).strip() for cell in row if is_label(cell) or totalled_name(cell)), None)
