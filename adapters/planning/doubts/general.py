"""`Doubt`, and that of costs which are really failures."""

import shlex
from typing import NamedTuple

import numpy as np

from coroband._checks import shown

from ..._names import Names
from ..._text import printable
from ...tables import Grouping
from ..evidence.cells import Cells

_HEAP, _SHARE_OF_A_HEAP = 5, 0.005  # zeros of one arm
_MOST_LISTED = 4


class Fairer(NamedTuple):
    """Figures to show in place of those that were asked for."""

    cells: Cells
    note: str  # what they are


class Doubt(NamedTuple):
    warning: str | None
    objection: str | None = None  # why no verdict can be given, to follow "There is no verdict, since"
    fairer: Fairer | None = None


def reweighted(column: str | None) -> str:
    """The note on means that were, by a column or by a bandit's rounds."""
    same = "the same traffic" if column is None else f"the same share of each value of {shown(column)}"
    return f"The means are reweighted, as if all the arms had had {same}."


def where_flag(grouping: Grouping, group: int) -> str:
    return printable(f"--where {shlex.quote(f'{grouping.column}={grouping.labels[group]}')}")


def of_zero_costs(cells: Cells, names: Names, leader: int) -> list[Doubt]:
    count, zeros = cells.count.sum(axis=0), cells.zeros.sum(axis=0)
    others = (cells.mean * cells.count).sum(axis=0) / (count - zeros).clip(1e-9)
    is_heaped = (zeros >= _HEAP) & (zeros >= _SHARE_OF_A_HEAP * count)
    if (
        cells.scale.is_coins
        or (cells.scale.least < 0 and cells.scale.least != -1)
        or not is_heaped.any()
        or cells.scale.is_tally
    ):
        return []
    worst = np.argsort(-(zeros / count.clip(1)))[: min(is_heaped.sum(), _MOST_LISTED)]
    listed = ", ".join(f"{zeros[arm] / count[arm]:.0%} for {names.quoted(arm)}" for arm in worst)
    rivals = (count > zeros) & (np.arange(len(names)) != leader)
    owes_its_lead = zeros[leader] == count[leader] or others[leader] > others[rivals].min(initial=np.inf)
    is_suspect = is_heaped[leader] and owes_its_lead and zeros[rivals].sum() < count[rivals].sum() / 2
    return [
        Doubt(
            f"many costs are exactly zero{' or -1' * (cells.scale.least == -1)} ({listed}). If those are failures, "
            "they make a broken arm look cheap: give them a real cost, or keep the good rows with --where, as in "
            "--where status=ok",
            f"{names.quoted(leader)} is the lowest only by its costs of exactly zero" if is_suspect else None,
        )
    ]
