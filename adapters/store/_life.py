"""`Life`: the part of a `Bandit` by which its owner pauses, ships and restarts a test."""

import datetime
from typing import Any, NamedTuple

from .definition import run_edits
from .definition.catalog import Catalog
from .definition.record import Definition
from .definition.run import Guarded
from .serving.requests import Requests


class Change(NamedTuple):
    time: datetime.datetime
    kind: str  # create, add, remove, setting, pause, resume, ship, reopen or restart
    what: str  # in words
    by: str  # Python, the command line, the page, or a request, with the address of the last two


class Shipment(NamedTuple):
    """With the outcome and the sentence of the verdict at that moment."""

    arm: Any
    time: datetime.datetime
    outcome: str
    verdict: str | None


class RunState(NamedTuple):
    number: int  # from 1
    start: datetime.datetime | None
    end: datetime.datetime | None  # of an earlier run
    paused: list[Any]
    shipped: Shipment | None
    guarded: dict[Any, Guarded]  # why, for the paused arms that a guard paused


class Life(Requests):
    @property
    def run(self) -> RunState:
        """Which run of the test this is, its paused arms, and any that is shipped."""
        definition = self._latest_definition()
        run, arms = definition.run, definition.arm_by_id
        shipped = run.shipped and Shipment(arms[run.shipped.arm], moment(run.shipped.time), *run.shipped[2:])
        start, end = (None if it is None else moment(it) for it in (run.start, run.end))
        guarded = {arms[id]: why for id, why in run.guarded.items() if id in definition.paused}
        return RunState(run.number, start, end, [arms[id] for id in sorted(definition.paused)], shipped, guarded)

    def pause(self, arm: Any) -> None:
        """Serve an arm to nobody, and keep its results. Its visitors see another meanwhile, and count for neither."""
        self._cache.amend(lambda known: run_edits.paused(known, arm, self._cache.now()))

    def resume(self, arm: Any) -> None:
        """Serve a paused arm again. Its visitors get it back."""
        self._cache.amend(lambda known: run_edits.resumed(known, arm, self._cache.now()))

    def ship(self, arm: Any) -> None:
        """Give everyone this arm, and count no more. The verdict of this moment is kept, in `run.shipped`."""
        from ..planning import plan_if_possible  # the one call upwards: a verdict cannot be worked out later

        self._cache.refresh().id_of(arm)  # to refuse a wrong name before the slow part
        found = plan_if_possible(self, None)  # type: ignore[arg-type]
        outcome, verdict = (found.outcome, found.verdict) if found else ("open", None)
        has_visitors = self._backend.has_visits(self._cache.definition.visitors_table)
        self._cache.amend(
            lambda known: run_edits.shipped(known, arm, self._cache.now(), outcome, verdict, has_visitors)
        )

    def reopen(self) -> None:
        """Undo `ship`. The test goes on with all that it knew, and visitors get their own arms back."""
        self._cache.amend(lambda known: run_edits.reopened(known, self._cache.now()))

    def restart(self) -> None:
        """Begin a new run from nothing, with the same arms and settings, and none paused or shipped."""
        catalog, now = Catalog(self._backend), self._cache.now()
        self._issuer.confirm(everything=True)

        ended: list[Definition] = []  # one for each try

        def edit(known: Definition) -> Definition:
            ended.append(run_edits.ended(known, now))
            catalog.keep_as_earlier(ended[-1])  # first, so that a kill loses no run
            return run_edits.restarted(known, now)

        self._cache.amend(edit)
        self._backend.begin_tables(self._cache.definition.tables)
        self._backend.drop_visits(ended[-1].visitors_table)
        if too_old := sorted(set(ended[-1].run.earlier) - set(self._cache.definition.run.earlier)):
            catalog.leftovers.add(ended[-1].name, too_old)
            catalog.leftovers.clear(too_old, waits=False)

    def changes(self) -> list[Change]:
        """The latest 200 changes of its arms, settings and state, oldest first, through all its runs."""
        return [Change(moment(time), *rest) for time, *rest in self._cache.refresh().changes]

    def _latest_definition(self) -> Definition:
        """The latest, or with `serve_stale` the last that was known."""
        is_ended = self._cache.definition.run.end is not None
        return (not is_ended and self._unless_down(self._cache.refresh)) or self._cache.definition


def moment(milliseconds: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(milliseconds / 1000, datetime.UTC)
