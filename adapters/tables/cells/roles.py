"""What a column's name suggests that it holds."""

import re
from typing import Any

_PERIODS = frozenset(
    {"date", "day", "week", "month", "quarter", "year", "period", "hour", "start", "starts", "weekday", "dt", "ds"}
    | {"datum", "woche", "monat", "fecha", "jour", "semaine"}
)
_TIMES = _PERIODS | {"time", "timestamp", "datetime", "ts", "at", "created", "epoch", "unix", "unixtime", "when"}
_WHEN = r"time|timestamp|datetime|date|day|ts|dt|at|on|epoch|unix|unixtime|when|datum|fecha|jour"
_HOW_WRITTEN = r"utc|gmt|local|iso|s|sec|seconds|ms|millis|us|micros|ns|stamp|number|num|no|index"
_CONVERSION = re.compile(
    r"\b(conver(t|ted|sion)|conv|purchased?|bought|order(ed)?|paid|payment|click(ed)?|sign(ed)? ?up|subscribed?"
    r"|subscription|install(ed)?|opened|booked|booking|checkout|sale|activat(ed|ion)|upgraded?|success|reward(ed)?"
    r"|goal|completed|transaction)\b"
)
# What may be left of a name without its words for time, from the most telling to the least.
_ROW_TIMES = (
    r"(event|server|client|log|logged|occurred|request|activity|test|experiment)?",
    r"(first )?(assign(ed|ment)?|expos(ed|ure)|enroll?(ed|ment)?|seen|shown|view(ed)?|visit(ed)?|impression|served|sent"
    r"|send|entered|entry|bucketed|randomi[sz](ed|ation))",
    r"(session |visit )?(created?|creation|start(ed)?|received|recorded|collector|inserted|joined)",
)
# From the most telling to the least.
ARM_NAMES = (
    r"(test |experiment |ab )?(variant|variation|arm|treatment|bucket|group|version|cell|condition|recipe)",
    r"ad|creative|banner|headline|subject( line)?|(landing )?page|design|offer|item|option|server|host|back ?end|model",
    r"campaign|ad ?(set|group)|name",
)
_MEASURE = re.compile(
    r"\b(count|num|n|sum|total|avg|average|mean|median|rate|ratio|pct|percent|per|cost|spend|spent|revenue|price|amount"
    r"|value|budget|bid|reach|frequency|ctr|cpc|cpm|cpa|score|rating|latency|duration|time|length|size|depth|quantity"
    r"|qty|sd|std|reward|click|conversion|purchase|signup|success|retention|impr|conv|propensity|probability)\b"
    r"|([^suo\W]s|ed)$"  # things that were counted, and things that a visitor did
)
_ID = re.compile(r"(.* )?(id|uuid|guid|uid|key|hash|index)|row|unnamed \d+|")
_PERSON = r"user|visitor|customer|cookie|session|member|player|subscriber|account"
_USER_ID = re.compile(
    rf"(.* )?(({_PERSON}|device|client|person|anonymous|anon|distinct)( pseudo)? ?(id|uuid|guid|key|hash)|uid)"
    rf"|id (of )?({_PERSON})"
)
_USER = re.compile(rf"({_PERSON})( ?(name|number|no))?|e ?mail( address)?")


def words_of(name: Any) -> str:
    """In lower case with single spaces, from snake_case, camelCase or dotted.names."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", "" if name is None else str(name)[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def names_a_period(name: Any) -> bool:
    words = words_of(name).split()
    return not _PERIODS.isdisjoint(words) and "per" not in words


def names_a_time(name: Any) -> bool:
    return not _TIMES.isdisjoint(words_of(name).split())


def names_a_day(name: Any) -> bool:
    """So that its numbers count days. Those of "day of week" start again."""
    words = words_of(name).split()
    return not {"day", "jour"}.isdisjoint(words) and {"of", "week", "month", "per"}.isdisjoint(words)


def _whose_time(name: Any) -> str | None:
    """The "first seen" of "first_seen_at_utc". None if no word is one for a time."""
    words = words_of(name).split()
    if not any(re.fullmatch(f"{_WHEN}|created", word) for word in words):
        return None
    return " ".join(word for word in words if not re.fullmatch(f"{_WHEN}|{_HOW_WRITTEN}", word))


def rank_as_time(name: Any) -> int | None:
    """As the time of a row: 0 for "timestamp", 1 for "assigned_at", 2 for "created_at", and None for "birth_date"."""
    whose = _whose_time(name)
    return None if whose is None else next((n for n, it in enumerate(_ROW_TIMES) if re.fullmatch(it, whose)), None)


def names_a_conversion_time(name: Any) -> bool:
    return _CONVERSION.search(_whose_time(name) or "") is not None


def names_a_conversion(name: Any) -> bool:
    return _CONVERSION.search(words_of(name)) is not None


def names_arms(name: Any) -> bool:
    return any(re.fullmatch(f"({it})( name| label| id| key)?", words_of(name)) for it in ARM_NAMES)


def names_a_measure(name: Any) -> bool:
    """To be asked only of a column of numbers."""
    return _MEASURE.search(words_of(name)) is not None


def names_an_id(name: Any) -> bool:
    return _ID.fullmatch(words_of(name)) is not None or names_a_user_id(name)


def names_a_user_id(name: Any) -> bool:
    return _USER_ID.fullmatch(words_of(name)) is not None


def may_name_a_user(name: Any) -> bool:
    """A column "visitor" may hold ids, or just "new" and "returning"."""
    return names_a_user_id(name) or _USER.fullmatch(words_of(name)) is not None
