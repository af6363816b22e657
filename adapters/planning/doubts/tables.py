"""Signs that a table does not mean what it seems to."""

import numpy as np

from ..._text import counted, figure, listed
from ..evidence.results import Results, Table
from ..inference.verdict import Verdict
from ._groupings import of_a_grouping
from ._late_reports import of_late_rewards
from ._running_totals import of_running_totals
from .general import Doubt

_TELLING = 2  # standard errors, by which an outlier moves its arm's mean
_MOST_LISTED = 3


def of_a_table(results: Results, table: Table, verdict: Verdict) -> list[Doubt]:
    details, doubts = table.details, [*_of_capped_rewards(table), *_of_outliers(results, table), *_of_scatter(table)]
    if len(results.names) < 2:
        return doubts
    doubts += [Doubt(None, it) for it in details.objections if verdict.outcome != "open"]
    doubts += [Doubt(None, it) for it in details.objections_to_a_tie if verdict.outcome == "either"]
    if details.late_gains is not None:
        late = of_late_rewards(results.names, verdict, details.late_gains)
        doubts += [Doubt(None, it) for it in late]
    if by := results.by:
        doubts += of_running_totals(verdict, results.cells, by)
    for grouping in details.groupings:
        cells = table.cells(grouping)
        doubts += of_running_totals(verdict, cells, grouping) or of_a_grouping(verdict, table, grouping, cells)
    if details.by_row and not by and not any(it.is_period for it in details.groupings):
        doubts += of_running_totals(verdict, table.cells(details.by_row), details.by_row)
    return doubts


def _of_capped_rewards(table: Table) -> list[Doubt]:
    return [Doubt(f"capped {counted(table.capped(table.cap), 'reward')} at {table.cap:,.15g}")] if table.cap else []


def _of_outliers(results: Results, table: Table) -> list[Doubt]:
    if not (table.outliers and (rest := results.cells.trimmed)):
        return []
    errors = np.sqrt((rest.variance * (rest.size / rest.size.sum(axis=0).clip(1e-300)) ** 2).sum(axis=0))
    least = _TELLING * errors * rest.scale.unit * table.outliers.weights
    found = [
        f"{figure(it.reward)} for {results.names.quoted(it.arm)} ({it.where()})"
        for it in table.outliers.found
        if abs(it.size) > least[it.arm]
    ]
    if not found:
        return []
    fix = "Take any that are not real out of the file"
    fix += "" if rest.scale.is_bounded else ", or limit every reward with --cap AMOUNT"
    return [
        Doubt(
            f"the means rest on {counted(len(found), 'outlier')}, far beyond all the other rewards: "
            f"{listed(found, _MOST_LISTED)}. No arm wins by such rewards alone. {fix}"
        )
    ]


def _of_scatter(table: Table) -> list[Doubt]:
    if (effect := table.details.design_effect) <= 1:
        return []
    return [
        Doubt(
            f"the rows of one arm differ {effect:,.1f} times as much as chance explains, so the intervals were "
            "widened. If the rows are users, give --user COL; if they are periods or segments, --by COL"
        )
    ]
