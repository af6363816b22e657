"""Numbers as people write them: 0,5 and 12% and 1 234 and yes."""

import re
import unicodedata
from decimal import Decimal

_WORDS = {"true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "f": 0.0}


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two are India's: 12,34,567.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}}"
    return re.compile(rf"([+-]?(?:{whole}))(?:[{decimal}](\d*))?(e[+-]?\d{{1,3}})? ?(%?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(text: str) -> dict[str, float]:
    """The value that the text has under each decimal mark that it fits."""
    text = unicodedata.normalize("NFKC", text).strip().casefold().replace("−", "-")
    if text in _WORDS:
        return dict.fromkeys(_PATTERNS, _WORDS[text])
    found = {}
    for mark, pattern in _PATTERNS.items():
        match = pattern.fullmatch(text) if len(text) < 400 else None
        if match and (match[1].strip("+-") or match[2]):
            digits = f"{re.sub(r'[^0-9+-]', '', match[1])}.{match[2] or ''}0{match[3] or ''}"
            found[mark] = float(Decimal(digits).scaleb(-2)) if match[4] else float(digits)
    return found
