"""Times, periods and lengths of time, however they were written."""

import contextlib
import datetime
import functools
import itertools
import math
import operator
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import as_float, positive, shown

Readings = tuple[float, float]  # of a time such as 03/04/2026: if its month is first, and if its day is. NaN is none
NO_TIME: Readings = math.nan, math.nan

_MONTHS = "jan", "feb", "m[aä]r", "apr", "ma[iy]", "jun", "jul", "aug", "sep", "o[ck]t", "nov", "de[cz]"
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|"
    rf"{_WEEKDAY}(?:{_MONTH} +\d\d?(?:st|nd|rd|th)?,? \d{{4}}|\d\d?\.?[-/ ]{_MONTH}[-/ ](?:\d{{4}}|\d\d))"
)
_TIMESTAMP = re.compile(rf"({_DAY})(?:[t_:]|,? +(?:at )?)\d\d?[:.]\d\d.*", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T _-]?[0-2]\d:?[0-5]\d:?[0-5]\d(?:[Z+-].*|\.\d+Z?)?")
_YEAR_LAST = re.compile(rf"({_WEEKDAY}{_MONTH} +\d\d?) \d\d:\d\d.*( \d{{4}})", re.IGNORECASE)  # as `date` prints it
_PERIOD = re.compile(
    rf"(?:{_DAY})(?: ?(?:-|–|to) ?(?:{_DAY}))?|(?:19|20)\d\d(?:[-/ ]?[wq]\d\d?|[-/][01]\d|[01]\d[0-3]\d)|"
    rf"{_MONTH}[- ]\d{{1,4}}|\d\d?[- ]{_MONTH}|(?:week|day|month) ?\d+|q[1-4][- ]\d{{4}}",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_DATE = re.compile(rf"{_DAY}|(?:19|20)\d{{6}}", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:[t_:]|,? +(?:at )?)(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"(?:\s*(?P<half>[ap])\.? ?m\b\.?)?\s*(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"\s*(?:[a-z][a-z/_]+|[(\[].*[)\]])?",  # a zone's name, which says less than an offset
    re.IGNORECASE,
)
_RANGE = re.compile(rf"({_DAY}) ?(?:-|–|to) ?(?:{_DAY})", re.IGNORECASE)
_PARTS_OF_YEARS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>(?:19|20)\d\d)[-/ ]?(?P<kind>[wq]?)(?P<part>\d\d?)",
        r"(?P<kind>[wq]?)(?P<part>\d\d?)[-/ ](?P<year>(?:19|20)\d\d)",
        rf"(?P<kind>){_MONTH}(?:-| (?=\d{{4}}))(?P<year>\d{{4}}|\d\d)",  # Mar-26 is a spreadsheet's March of 2026
    )
]
_MONTH_ALONE = rf"(?:{'|'.join(_MONTHS)})(?:r?uary?|ch|z|il|[eiy]|ust|t|t?ember|ober)?"  # and not "marketing"
_YEARLESS = re.compile(rf"{_MONTH_ALONE}|{_MONTH} \d\d?|\d\d?[- ]{_MONTH}", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:(?:day|week|month|hour|period|wk|[dwq]) ?)?([+-]?\d{1,20}(?:\.\d+)?)", re.IGNORECASE)
_DAY_NUMBER = re.compile(r"(?:day ?)?(-?\d{1,5}(?:\.\d+)?)", re.IGNORECASE)
_LENGTH = re.compile(r"(\d{1,12}(?:\.\d+)?) ?(s|(?:sec|second|min|minute|hr|hour|day|wk|week)s?|[mhdw])")
_UNIX_SECONDS = 3e8, 2e9  # 1979 to 2033, which leaves out hours that are written as 2024010513
_UNIX_EPOCH = datetime.date(1970, 1, 1)
SECONDS_A_DAY = 86_400
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": SECONDS_A_DAY, "w": 7 * SECONDS_A_DAY}


def day_of(cell: Any) -> str | None:
    """The day of a full timestamp, in the time zone and the form that it is written in."""
    if isinstance(cell, datetime.datetime | np.datetime64):
        return None if str(cell) == "NaT" else str(cell)[:10]
    if not isinstance(cell, str) or len(cell) > 80:
        return None
    text = cell.strip()
    match = _TIMESTAMP.fullmatch(text) or _COMPACT.fullmatch(text) or _YEAR_LAST.fullmatch(text)
    return match and "".join(match.groups())


def is_period(text: str) -> bool:
    """Whether it names a day, a week, a month or the like."""
    return len(text) < 80 and _PERIOD.fullmatch(text) is not None


def unix_unit(number: float) -> int | None:
    """How many make a second, if the number could be a Unix time."""
    return next(
        (unit for unit in (1, 10**3, 10**6, 10**9) if _UNIX_SECONDS[0] <= number / unit < _UNIX_SECONDS[1]), None
    )


def unix_day(days: float) -> str:
    return str(_UNIX_EPOCH + datetime.timedelta(days))


def day_number(text: str) -> float | None:
    match = _DAY_NUMBER.fullmatch(text)
    return float(match[1]) if match else None


def moment_of(cell: Any) -> Readings:
    """In Unix seconds. A time with no offset is taken for UTC, and a day for its midnight."""
    if isinstance(cell, str):
        return _spelled(cell.strip()) if len(cell) < 100 else NO_TIME
    if isinstance(cell, np.datetime64):
        seconds = float(_of_numpy([cell])[0])
    elif isinstance(cell, datetime.datetime):
        seconds = _seconds(cell) if cell == cell else math.nan  # pandas's NaT is a datetime
    elif isinstance(cell, datetime.date):
        seconds = _midnight(cell.year, cell.month, cell.day)
    else:
        return NO_TIME if (number := as_float(cell)) is None else _of_number(number)
    return seconds, seconds


def plain_moments(cells: Sequence[Any]) -> NDArray[np.float64] | None:
    """The same for many cells, if all are of one of the usual kinds, which need no interpreting."""
    first = cells[0]
    found: NDArray[np.float64]
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if isinstance(first, np.datetime64) and set(map(type, cells)) == {np.datetime64}:
            return None if np.isnan(found := _of_numpy(cells)).any() else found
        if isinstance(first, str) and _ISO.match(first):
            texts = map(str.removesuffix, cells, itertools.repeat(" UTC")) if first.endswith(" UTC") else cells
            moments = list(map(datetime.datetime.fromisoformat, texts))
            spans = map(operator.sub, moments, itertools.repeat(_epoch_for(moments[0])))
            found = np.fromiter(map(datetime.timedelta.total_seconds, spans), float, len(cells))
            return found if found.min() >= 0 else None  # a stray Unix time may pass for a date in the 1700s
        found = np.fromiter(map(float, cells), float, len(cells))
        if (unit := unix_unit(found.min())) and unit == unix_unit(found.max()):
            return found / unit
    return None


def _of_numpy(cells: Sequence[Any]) -> Any:
    return (np.array(cells, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _epoch_for(moment: datetime.datetime) -> datetime.datetime:
    return datetime.datetime(1970, 1, 1, tzinfo=moment.tzinfo and datetime.UTC)


def _seconds(moment: datetime.datetime) -> float:
    return (moment - _epoch_for(moment)).total_seconds()


def _of_number(number: float) -> Readings:
    if unit := unix_unit(number):
        return number / unit, number / unit
    return _date(f"{number:.0f}") if number.is_integer() and 1e7 < number < 1e8 else NO_TIME


def _spelled(text: str) -> Readings:
    with contextlib.suppress(ValueError):
        if _ISO.match(text) or _COMPACT.fullmatch(text):
            seconds = _seconds(datetime.datetime.fromisoformat(re.sub(r"^(\d{8})(?=\d{6})", r"\1T", text)))
            return seconds, seconds
        return _of_number(float(text))
    if match := _YEAR_LAST.fullmatch(text):
        day, clock = match[1] + match[2], text[match.end(1) : match.start(2)]
    elif match := _TIMESTAMP.fullmatch(text):
        day, clock = match[1], text[match.end(1) :]
    else:
        return _date(text)
    (month_first, day_first), seconds = _date(day), _time_of_day(clock)
    return month_first + seconds, day_first + seconds


def _time_of_day(text: str) -> float:
    if not (match := _CLOCK.fullmatch(text)):
        return math.nan
    hour, minute, second = int(match["hour"]), int(match["minute"]), float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or second >= 61:
        return math.nan
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    offset = (int(match["hours"] or 0) * 60 + int(match["minutes"] or 0)) * (-1 if match["sign"] == "-" else 1)
    return (hour * 60 + minute - offset) * 60 + second


@functools.lru_cache(4096)
def _date(text: str) -> Readings:
    if not _DATE.fullmatch(text):
        return NO_TIME
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    numbers = list(map(int, parts))
    if month := _month_in(text):
        seconds = _midnight(numbers[1], month, numbers[0])
    elif len(parts[0]) == 4:
        seconds = _midnight(*numbers)
    else:
        return _midnight(numbers[2], numbers[0], numbers[1]), _midnight(numbers[2], numbers[1], numbers[0])
    return seconds, seconds


def _month_in(text: str) -> int | None:
    return next((number for number, name in enumerate(_MONTHS, 1) if re.search(rf"\b{name}", text, re.I)), None)


def _midnight(year: int, month: int, day: int) -> float:
    year += 0 if year > 99 else 2000 if year < 69 else 1900  # as POSIX has it
    try:
        return (datetime.date(year, month, day) - _UNIX_EPOCH).total_seconds()
    except ValueError:
        return math.nan


def likeliest_side(spans: Sequence[float]) -> int:
    """Which of the two readings a whole column has, from the span of each, which is NaN if some cell does not fit."""
    return int(math.isnan(spans[0]) or spans[1] < spans[0])


def in_order(labels: Sequence[str]) -> tuple[int, ...] | None:
    """The labels' places from first to last, if all are numbers or all are periods. A blank one has no place."""
    places = [place for place, label in enumerate(labels) if label]
    texts = [labels[place] for place in places]
    for read in _as_number, _start_of, _within_a_year:
        if not texts or np.isnan(read(texts[0])).all():
            continue
        both = np.array(list(map(read, texts)))
        keys = both[:, likeliest_side(np.ptp(both, axis=0))]
        if np.isnan(keys).any():
            continue
        order = np.argsort(keys, kind="stable")
        if read is _within_a_year and (gaps := np.diff(keys[order])).max(initial=0) > 6:  # they pass New Year
            order = np.roll(order, -1 - gaps.argmax())
        return tuple(places[it] for it in order.tolist())
    return None


def _as_number(text: str) -> Readings:
    match = _NUMBERED.fullmatch(text)
    return (float(match[1]),) * 2 if match else NO_TIME


def _start_of(text: str) -> Readings:
    """Of a day, a range of days, or a week, month or quarter that names its year."""
    if match := _RANGE.fullmatch(text):
        return _date(match[1])
    if not (match := next(filter(None, (it.fullmatch(text) for it in _PARTS_OF_YEARS)), None)):
        return moment_of(text)
    days = {"w": 7, "q": 91}.get(match["kind"].lower(), 30) * (_month_in(text) or int(match["part"]))
    return (_midnight(int(match["year"]), 1, 1) + days * SECONDS_A_DAY,) * 2


def _within_a_year(text: str) -> Readings:
    """In months."""
    if not _YEARLESS.fullmatch(text):
        return NO_TIME
    return ((_month_in(text) or 0) + int(re.sub(r"\D", "", text) or 0) / 32,) * 2


def seconds_of(length: object, name: str) -> float:
    """Of a number of seconds, a timedelta, or text with a unit. `name` is for errors.

    >>> seconds_of("36h", "window"), seconds_of("7 days", "window")
    (129600.0, 604800.0)
    """
    if isinstance(length, np.timedelta64):
        length = length / np.timedelta64(1, "s")
    if not isinstance(length, str):
        return positive(name, length.total_seconds() if isinstance(length, datetime.timedelta) else length)
    match = _LENGTH.fullmatch(length.strip().lower())
    if not match or not float(match[1]):
        raise ValueError(
            f"{name} must be a length of time above 0 with its unit, such as 7d, 36h, 90m, 2w or 45s, "
            f"not {shown(length)}"
        )
    return float(match[1]) * _UNITS[match[2][0]]
