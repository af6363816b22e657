"""A log, parsed once into a temporary file of numbers, so that memory does not grow with its rows."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband import _checks
from coroband._checks import Bounds

from ..tables import Details, Grouping, Observations, ReadOptions, TableError
from ..tables._cells import Column, Names, Numbers
from ..tables._notices import keeping_warnings
from ..tables._numbering import Numbering, warn_of_lookalikes
from ..tables._reader import Block, Reader
from ..tables._sources import batches
from ..tables._wide import melted

_CHUNK_ROWS = 1 << 15
LEAST_PROPENSITY = 1e-100  # so that its inverse can be squared


class Log:
    """Made by `read_log`. It can be replayed any number of times."""

    arms: list[str]
    """The arms' names, by index."""
    rows: int
    rows_skipped: int
    has_propensities: bool
    minimize: bool
    """Whether the rewards are costs."""
    mean_reward: float | None
    """What the logging policy earned, or None if there are no rows."""
    details: Details

    def __init__(self, blocks: Iterable[Block], has_propensities: bool, reward_column: str, minimize: bool) -> None:
        self.arms, self.rows, self.rows_skipped, self.mean_reward = [], 0, 0, None
        fields = [("arm", "u4"), ("reward", "f8"), ("propensity", "f8")]
        self._row = np.dtype(fields if has_propensities else fields[:2])
        self.has_propensities, self._reward_column = has_propensities, reward_column
        self._total, self.minimize = 0.0, minimize
        self._lowest, self._highest = (math.inf, ""), (-math.inf, "")  # a reward, and where it first stands
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the log
        weakref.finalize(self, self._file.close)
        for block in blocks:
            self._append(block)

    def __repr__(self) -> str:
        return f"<Log of {self.rows:,} rows and {len(self.arms):,} arms>"

    def _append(self, block: Block) -> None:
        rows = np.empty(len(block.values[0]), self._row)
        for field, values in zip(self._row.names or (), block.values, strict=True):
            rows[field] = values
        rewards = rows["reward"]
        if rewards.min() < self._lowest[0]:
            self._lowest = rewards.min().item(), block.locate(int(rewards.argmin()))
        if rewards.max() > self._highest[0]:
            self._highest = rewards.max().item(), block.locate(int(rewards.argmax()))
        self._file.write(rows.tobytes())
        self.rows += len(rows)
        self._total += rewards.sum().item()
        self.mean_reward = self._total / self.rows

    @property
    def reward_range(self) -> Bounds:
        """The least and the greatest reward."""
        return self._lowest[0], self._highest[0]

    def chunks(self, *, shuffle: bool = False) -> Iterator[NDArray[Any]]:
        """The rows as numpy records with the fields `arm`, `reward` and any `propensity`: in order, or shuffled."""
        if shuffle and self.rows:
            yield from self._shuffled_chunks()
            return
        size = _CHUNK_ROWS * self._row.itemsize
        for start in range(0, self.rows * self._row.itemsize, size):
            with self._lock:
                self._file.seek(start)
                data = self._file.read(size)
            yield np.frombuffer(data, self._row)

    def _observations(self, grouping: Grouping | None) -> Iterator[Observations]:
        for rows in self.chunks():
            weights = 1 / rows["propensity"] if self.has_propensities else None
            yield Observations(None, rows["arm"].astype(np.intp), rows["reward"], None, weights)

    def _shuffled_chunks(self) -> Iterator[NDArray[Any]]:
        """Each chunk takes rows evenly from the whole file, so memory stays flat."""
        self._file.flush()
        rows, count = np.memmap(self._file, self._row, "r", shape=self.rows), -(-self.rows // _CHUNK_ROWS)
        rng = np.random.default_rng(0)
        for start in range(count):
            yield rng.permutation(np.array(rows[start::count]))

    def reward_outside(self, bounds: Bounds) -> str | None:
        """The place and the value of a reward that is outside the bounds, if there is one."""
        for reward, place in (self._highest, self._lowest) if self.rows else ():
            if not bounds[0] <= reward <= bounds[1]:
                return f"{place}, column {_checks.shown(self._reward_column)}: {reward:.15g}"
        return None

    def check_within(self, bounds: Bounds | None) -> None:
        """Raise TableError, with the line, if a reward is outside the bounds."""
        if bounds is not None and (stray := self.reward_outside(bounds)):
            low, high = self.reward_range
            raise TableError(
                f"{stray} is outside the policy's bounds {bounds}; the log's rewards need "
                f"bounds=({low:.15g}, {high:.15g}), or league with bounds=None"
            )


def read_log(
    source: Any,
    arm: str = "arm",
    reward: str = "reward",
    propensity: str | None = None,
    *,
    arms: Iterable[str] | None = None,
    indexed: bool = False,
    bounds: Bounds | None = None,
    options: ReadOptions | None = None,
    progress: Callable[[int], object] | None = None,
) -> Log:
    """Read a log from a path ("-" is standard input), an open file, an iterable of rows, or a data frame.

    >>> read_log([{"arm": "007", "reward": 1}, {"arm": "7", "reward": 0}]).arms
    ['007', '7']

    `arm`, `reward` and `propensity` name its columns. Arms are numbered as they first appear, after any
    listed in `arms`. With `indexed`, the column holds indices, which are kept: arm "2" is 2.
    With `bounds`, a reward outside them makes a bad row; without, `replay` holds the rewards against the policy's
    bounds. `progress` is told how many rows have been read. With the option `wide`, each column is an arm, or only
    those listed in `arms`.
    """
    numbering, options = Numbering(), options or ReadOptions()
    names = Names(arm, is_index=indexed, index_of=numbering.as_index if indexed else numbering.__getitem__)
    columns: list[Column] = [
        names,
        Numbers(reward, None if bounds is None else _checks.reward_bounds(bounds), rewards=True),
    ]
    if propensity is not None:
        rule = "a propensity is the chance that the logger had of choosing this arm, above 0 and at most 1"
        columns.append(Numbers(propensity, (LEAST_PROPENSITY, 1), rule=rule))
    listed = [numbering[names.one(name)] for name in (() if arms is None else arms)]
    if isinstance(arms, str) or len(numbering) != len(listed):
        raise ValueError(f"arms must be a list of distinct names, not {_checks.shown(arms)}")
    if not options.wide:
        found = batches(source, [column.name for column in columns], options)
    elif propensity is None:
        found = melted(batches(source, list(numbering), options), options, is_chosen=bool(numbering))
    else:
        raise ValueError("a wide log has no column of propensities; leave out --propensity")
    reader = Reader(found, columns, options, numbering.__contains__, progress)
    with keeping_warnings() as warned:
        log = Log(reader, propensity is not None, reward, options.minimize)
        log.arms, log.rows_skipped = list(numbering), reader.skipped
        reader.report()
        warn_of_lookalikes(log.arms)
    log.details = Details(log._observations, warnings=warned)  # noqa: SLF001
    return log
