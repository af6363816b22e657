"""Whether the counts fit the split that was meant, in the periods in which the test ran."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband import _checks
from coroband._checks import shown

from ..._names import Names
from ..._text import counted, listed
from ...statistics.distributions import chi_square_tail
from ...statistics.sequential import boundary
from ...tables import Grouping
from ..evidence.cells import Floats
from ..evidence.results import KeptPeriods, Results
from .general import Doubt

_BROKEN = 0.001  # the chance that a sound split is ever called so
_ABSENT, _DUE = 0.02, 15  # an arm did not run if it has under this share of its due, and that is so many
_FEWEST_LEFT = 3  # periods after a ramp, unless they are most of them
_MOST_LISTED = 4


def of_the_split(expect: Any, results: Results, *, one_look: bool) -> tuple[Results, list[Doubt]]:
    """With the results that are left."""
    shares = _expected_shares(expect, results.names)
    results, doubts = _while_the_test_ran(results, np.array(list(shares.values())))
    seen = np.zeros(len(shares))
    seen[: len(results.names)] = results.cells.count.sum(axis=0)
    due = seen.sum() * np.array(list(shares.values()))
    if _is_broken(seen, due, one_look=one_look):
        worst = int(((seen - due) ** 2 / due).argmax())
        warning = (
            f"the split is broken: {Names(shares).quoted(worst)} has {seen[worst]:,.0f} where {due[worst]:,.0f} were "
            f"expected, which chance would do in under one test in {1 / _BROKEN:,.0f}. Look for lost rows, bots or a "
            "fault in how visitors are assigned. Rows that --where leaves out count as lost"
        )
        objection = "the counts do not fit the expected split, so the arms may have had different visitors"
        doubts.append(Doubt(warning, objection))
    return results, doubts


def _expected_shares(expect: Any, names: list[str]) -> dict[str, float]:
    """In the arms' order, and then any that have no rows."""
    if isinstance(expect, str) and expect == "even":
        return dict.fromkeys(names, 1 / len(names))
    if not isinstance(expect, Mapping):
        raise ValueError(f"expect must be 'even', or each arm's part, as in a=90,b=10, not {shown(expect)}")
    parts = {
        str(name): _checks.real(f"the part of {shown(name)}", it, 0, 1e18, ends="(]") for name, it in expect.items()
    }
    if missing := [name for name in names if name not in parts]:
        raise ValueError(f"expect has no part for {shown(missing)}; list every arm, by the names {shown(names)}")
    whole = sum(parts.values())
    return {name: parts[name] / whole for name in (*names, *parts)}


def _is_broken(seen: Floats, due: Floats, *, one_look: bool) -> bool:
    """By Pearson's test for one look. For many, each arm's count has a boundary, as a verdict does."""
    if len(seen) < 2 or not seen.any():
        return False
    if chi_square_tail(float(((seen - due) ** 2 / due).sum()), len(seen) - 1) >= _BROKEN:
        return False
    if one_look:
        return True
    rest, due_rest = seen.sum() - seen, due.sum() - due
    deviance = 2 * sum(it * np.log(it.clip(1e-9) / its) for it, its in ((seen, due), (rest, due_rest)))
    (z,) = boundary(seen.sum(keepdims=True), _BROKEN / (len(seen) if len(seen) > 2 else 1))
    return bool(np.max(deviance) > z**2)


def _while_the_test_ran(results: Results, shares: Floats) -> tuple[Results, list[Doubt]]:
    table, by = results.table, results.by
    if table is None or len(shares) > len(results.names):
        return results, []
    for grouping in filter(None, [by, *table.details.groupings]):
        if (
            grouping.is_period
            and (is_out := _are_outside_the_test(table.cells(grouping).count, shares, grouping)).any()
        ):
            labels = [shown(grouping.labels[it]) for it in grouping.order or range(len(is_out)) if is_out[it]]
            warning = (
                f"left out {counted(len(labels), 'period')} of column {shown(grouping.column)}, which did not have the "
                f"expected split: {listed(labels, _MOST_LISTED)}. If the test was running in full then, rows are lost"
            )
            table = table.keeping(KeptPeriods(grouping, ~is_out))
            return results._replace(table=table, cells=table.cells(by)), [Doubt(warning)]
    return results, []


def _are_outside_the_test(count: Floats, shares: Floats, periods: Grouping) -> NDArray[np.bool_]:
    """Those that lack an arm, and the first few of the rest if the test began within them or was ramped up."""
    due = count.sum(axis=1, keepdims=True) * shares
    is_out: NDArray[np.bool_] = ((count < _ABSENT * due) & (due >= _DUE)).any(axis=1)
    rest = [it for it in periods.order or range(len(count)) if not is_out[it]]
    ramp = next((place for place, it in enumerate(rest) if not _is_broken(count[it], due[it], one_look=False)), None)
    if ramp is not None and len(rest) - ramp >= min(_FEWEST_LEFT, ramp + 1):
        is_out[rest[:ramp]] = True
    return is_out & (not is_out.all())
