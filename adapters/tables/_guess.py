"""Which columns of a table of results are which, by their usual names."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from coroband._checks import shown

from ..statistics.moments import are_clicks
from ._count_users import holds_users
from ._options import ReadOptions, TableError
from .cells.header import is_number, key_of
from .cells.roles import ARM_NAMES, may_name_a_user, names_a_conversion_time, words_of
from .cells.spelling import likeliest_reading
from .cells.values import are_mostly_numeric, texts_of
from .formats.sources import batches
from .rows.users import Users, user_columns

Columns = Mapping[str, Sequence[Any]]  # the first cells of each

_TRIALS = (
    r"visitors|users|participants|recipients|trials|sample size|n|sessions|visits|(page ?)?views|impressions|impr|"
    r"exposures|sent|sends|delivered"
)
_SUCCESSES = (
    r"conversions?|converted|converters|success(es)?|orders|purchases|buyers|sign ?ups|leads|installs|(link )?clicks|"
    r"opens"
)
_REWARDS = (
    r"(is |has |did )?(convert(ed)?|conversion|click(ed)?|purchased?|bought|success|signed ?up|opened)|"
    r"reward|revenue|order value|spent|profit|rating|stars|score"
)
_COSTS = r"latency( \w+)?|(duration |elapsed |time )?ms|response time( \w+)?"
_EVENTS = r"event( type| name)?|action"
HISTORY_COLUMNS = "start", "end", "arm", "count", "total", "sd"  # as `coroband status --output` writes them
_BESIDE_A_HISTORY = "better", "caution"
OF_COUNTS, OF_LOGS = (  # `by` and `user` go with both
    {"name", "successes", "trials", "outcomes", "total", "sd"},
    {"arm", "reward", "propensity", "per_user", "event", "time", "window"},
)
SAY_WHAT = (
    "say what the file holds: counts, with --name COL and --successes COL --trials COL or --outcomes; or a log, with "
    "--arm COL --reward COL or --wide"
)


def guess_columns(source: Any, given: Mapping[str, Any], options: ReadOptions) -> dict[str, Any]:
    """The options that `plan` needs beyond those given. It reads only the first rows, and raises if in doubt."""
    columns = _first_cells(source, options)
    if tuple(it for it in columns if it not in _BESIDE_A_HISTORY) == HISTORY_COLUMNS and given.keys() <= {"by"}:
        if "caution" in columns:
            raise TableError(f"this history says: {columns['caution'][0]} `coroband status` has the bandit's verdict")
        direction = {"minimize": True} if "better" in columns else {}
        amounts = {"successes": "total"} if _is_of_clicks(columns) else {"total": "total", "sd": "sd"}
        return {"name": "arm", **amounts, "trials": "count"} | ({} if given else {"by": "start"}) | direction
    taken = {key_of(it) for it in given.values()}
    free = {name: cells for name, cells in columns.items() if key_of(name) not in taken}
    numbers = {name: cells for name, cells in free.items() if are_mostly_numeric(cells)}
    successes, trials = (_named(numbers, it, are_counts=True) for it in (_SUCCESSES, _TRIALS))
    # A log by user may well have a column such as "sessions" beside its reward.
    is_log = given.keys() & OF_LOGS or not trials or ("user" in given and (not successes or _named(numbers, _REWARDS)))
    found: dict[str, Any]
    if given.keys() & OF_COUNTS or not is_log:
        roles = {"name": _arms(free), "successes": successes, "trials": trials}
        found = {role: _only(role, candidates, columns) for role, candidates in roles.items() if role not in given}
        return (
            found if "user" in given or options.separate_rows else found | _user_of_counts(columns, {**given, **found})
        )
    found = {} if "arm" in given else {"arm": _only("arm", _arms(free), columns)}
    if "reward" in given:
        return found | _cost(given["reward"], options)
    flags = [name for name in _named(numbers, _SUCCESSES) if {str(cell).strip() for cell in free[name]} <= {"0", "1"}]
    events = [name for name in _named(free, _EVENTS) if name not in numbers]
    rewards = dict.fromkeys([*_named(numbers, f"{_REWARDS}|{_COSTS}"), *flags, *events])
    found["reward"] = reward = _only("reward", list(rewards), columns)
    is_timed = given.keys() & {"time", "window"} or any(map(names_a_conversion_time, free))
    if (
        (reward in events or is_timed)
        and "user" not in given
        and (users := [name for name in free if may_name_a_user(name) and "session" not in words_of(name)])
    ):
        found["user"] = _only("user", users, columns)
    if "propensity" not in given and (propensities := _named(numbers, "propensity( score)?")):
        found["propensity"] = _only("propensity", propensities, columns)
    return found | _cost(reward, options)


def _user_of_counts(columns: Columns, roles: Mapping[str, Any]) -> dict[str, str]:
    """Ids that are mostly in several arms are more likely those of accounts, so they are not assumed."""
    by_key = {key_of(name): texts_of(cells) for name, cells in columns.items()}
    arms, sizes = (by_key.get(key_of(roles[role])) for role in ("name", "trials"))
    if arms is None or sizes is None:
        return {}
    trials = np.array([likeliest_reading(it, ".") or 0 for it in sizes])
    for name in user_columns(columns, roles.values()):
        numbers = (users := Users(name)).numbers(columns[name])
        pairs = len(set(zip(numbers.tolist(), arms, strict=True)))
        if pairs < 1.5 * len(users) and holds_users(users, numbers, trials, len(set(arms))):
            return {"user": name}
    return {}


def _cost(reward: str, options: ReadOptions) -> dict[str, bool]:
    return {"minimize": True} if re.fullmatch(_COSTS, words_of(reward)) and not options.minimize else {}


def _first_cells(source: Any, options: ReadOptions) -> Columns:
    found = batches(source, [], attrs.evolve(options, where=()))
    batch = next((it for it in found if it.cells and len(it.cells[0])), None)
    if batch is None:
        raise TableError("the table has no rows below its header")
    return {str(name): cells for name, cells in zip(batch.header, batch.cells, strict=False) if key_of(name)}


def _named(columns: Columns, pattern: str, *, are_counts: bool = False) -> list[str]:
    pattern = rf"((total|unique|num|number|no|n)( of)? )?({pattern})( count)?" if are_counts else pattern
    return [name for name in columns if "%" not in name and re.fullmatch(pattern, words_of(name))]


def _arms(columns: Columns) -> list[str]:
    for pattern in ARM_NAMES:
        if found := _named(columns, f"({pattern})( name| label)?") or _named(columns, f"({pattern}) (id|key)"):
            return found
    return [name for name, cells in columns.items() if not (are_mostly_numeric(cells) or is_number(cells[0]))]


def _is_of_clicks(history: Columns) -> bool:
    try:
        return all(map(are_clicks, *(map(float, history[name]) for name in ("count", "total", "sd"))))
    except (TypeError, ValueError):
        return False


def _only(role: str, found: list[str], columns: Columns) -> str:
    if len(found) > 1:
        raise TableError(
            f"--{role} could be any of the columns {shown(found)}; say which, as in --{role} {shown(found[0])}"
        )
    if not found:
        raise TableError(f"none of the columns {shown(list(columns))} looks like the one for --{role}; {SAY_WHAT}")
    return found[0]
