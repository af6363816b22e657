"""A key's open cohorts as they are stored. They are most of a quiet key, so each is kept short."""

from typing import Any

from ...tickets.cohorts import Cohort, Cohorts, Tallies, Tally
from ...tickets.delays import Rewards

_SHORT = "short"  # before format version 4, the cohorts were a list of their fields, with no such key


def to_plain(cohorts: Cohorts) -> dict[str, list[Any]]:
    rows, end, opened, window = [], 0, 0, 0
    for it in cohorts:
        tallies = _short_tallies(it.tallies)
        times = it.opened - opened, it.length, it.window - window
        bands = {arm: _short_bands(by_band) for arm, by_band in it.rewards_by_band.items()}
        limited = [{offer: _short_tallies(its) for offer, its in it.limited.items()}] if it.limited else []
        rows.append([it.first - end, it.end - it.first, it.round, *times, tallies, it.bands_counted, bands, *limited])
        end, opened, window = it.end, it.opened, it.window
    return {_SHORT: rows}


def from_plain(stored: Any) -> Cohorts:
    if not isinstance(stored, dict):
        return Cohorts(_before_version_4(*it) for it in stored)
    cohorts, end, opened, window = Cohorts(), 0, 0, 0
    for gap, size, round, later, length, longer, tallies, bands_counted, bands, *limited in stored[_SHORT]:
        first, opened, window = end + gap, opened + later, window + longer
        end, by_arm = first + size, _tallies(tallies)
        cohort = Cohort(first, end, round, opened, opened + length + window, by_arm, length, bands_counted)
        cohort.rewards_by_band = {arm: _bands(short) for arm, short in bands.items()}
        cohort.limited = {offer: _tallies(short) for offer, short in limited[0].items()} if limited else {}
        cohorts.append(cohort)
    return cohorts


def _before_version_4(first: int, end: int, round: int, opened: int, due: int, tallies: Any) -> Cohort:
    return Cohort(first, end, round, opened, due, Tallies.from_plain(tallies))


def _short_bands(by_band: dict[int, Rewards]) -> dict[int, Any]:
    return {band: it.by_its_end if it.size == 1 else it[1:] for band, it in by_band.items()}


def _bands(short: dict[int, Any]) -> dict[int, Rewards]:
    return {band: Rewards.in_a_band(*it if isinstance(it, list) else [it]) for band, it in short.items()}


def _short_tallies(tallies: Tallies) -> dict[int, list[float]]:
    return {arm: _short(tally) for arm, tally in tallies.items()}


def _tallies(stored: dict[int, Any]) -> Tallies:
    return Tallies({arm: _tally(*short) for arm, short in stored.items()})


def _short(tally: Tally) -> list[float]:
    fields = [tally.served, tally.served - tally.silent, tally.count, tally.total, tally.root]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _tally(served: int = 0, answered: int = 0, count: int = 0, total: float = 0, root: float = 0) -> Tally:
    return Tally(count, total, root, served, served - answered)
