"""Text for people: figures, and users' own text kept inert in terminals, pages, plots and spreadsheets."""

import math
import os
import unicodedata
from pathlib import Path

from coroband._checks import shown

_BIDI_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """Show control characters as escapes, so that they cannot move a cursor or reorder a line."""
    return "".join(
        ascii(char)[1:-1] if char in _BIDI_CONTROLS or unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") else char
        for char in text
    )


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    is_formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula else text


def escaped(name: str) -> str:
    """Like `spreadsheet_safe`, but `unescaped` can undo it: a name that looks escaped already is escaped again."""
    bare = name.lstrip("'")
    return name if spreadsheet_safe(bare) == bare else f"'{name}"


def unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and escaped(cell) != cell else cell


def figure(value: float, digits: int = 3) -> str:
    """With separators, and at least `digits` significant digits."""
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 12)}f}"


def results_format(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".json"):
        raise ValueError(f"results are saved as .csv or .json, and {shown(os.fspath(path))} ends in neither")
    return suffix
