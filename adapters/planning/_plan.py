"""`plan`: the verdict, each arm's lift, and a split of the next pulls in proportion to its chance of being best."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Literal

from coroband import _checks
from coroband._checks import shown

from ..replay import Log
from ..store import Bandit, Settings, for_a_goal
from ..tables import Counts, Sums
from ..tickets.offers import require_room_for
from ._notes import advice_to_a_bandit, note_on_the_figures, word_of_paused_arms, word_of_removed_arms
from ._result import ArmPlan, Plan
from ._wording import Wording, worth
from .doubts.bandits import of_a_bandit
from .doubts.general import Doubt, of_zero_costs
from .doubts.split import of_the_split
from .doubts.tables import of_a_table
from .evidence.results import Results, results_of
from .inference.verdict import Outcome, Question, Verdict

_SHARE_STEPS = 10**12
_MARGIN = 0.02


def plan(
    data: Counts | Sums | Log | Bandit,
    pulls: float | None = None,
    *,
    floor: float = 0.0,
    seed: int = 0,
    baseline: str | None = None,
    margin: float = _MARGIN,
    expect: Literal["even"] | Mapping[str, float] | None = None,
    one_look: bool = False,
    key: str | None = None,
    cap: float | None = None,
    goal: str | None = None,
) -> Plan:
    """Say whether an arm has won, and split the next `pulls` pulls, of which each arm gets at least the share `floor`.

    >>> from coroband.adapters.tables import read_counts
    >>> rows = [("ad", "clicks", "views"), ("old", 3000, 100_000), ("new", 3450, 100_000)]
    >>> found = plan(read_counts(rows, name="ad", successes="clicks", trials="views"))
    >>> found.outcome, found.arms[0].name, round(found.arms[0].lift, 2)
    ('winner', 'new', 0.15)

    `data` comes from `read_counts`, `read_sums` or `read_log`, or is a stored bandit: all its keys, or one `key`. Lifts
    are over `baseline`, or else the runner-up. Arms that are surely within `margin` of each other will do equally.
    `expect` is the split that was meant. The verdict holds however often you look, unless you give `one_look`.
    `cap` limits the size of each of a log's rewards, up or down. `goal` names one of a bandit's, in place of its first.
    Of a bandit it takes the final results alone; `Bandit.split` has what that serves. docs/plan.md has the method.
    """
    if goal is not None and not isinstance(data, Bandit):
        raise TypeError("goal is for a stored bandit; of a table, read the column that you want as the reward")
    data = for_a_goal(data, goal) if isinstance(data, Bandit) else data
    return plan_and_results(data, pulls, floor, seed, baseline, margin, expect, one_look, key, cap)[0]


def plan_and_results(
    data: Counts | Sums | Log | Bandit, pulls: float | None = None, floor: float = 0.0, seed: int = 0,
    baseline: str | None = None, margin: float = _MARGIN, expect: object = None, one_look: bool = False,
    key: str | None = None, cap: float | None = None,
) -> tuple[Plan, Results]:  # fmt: skip
    size, seed = _checks.optional_whole("pulls", pulls), _checks.whole("seed", seed, 0, 2**64 - 1)
    margin = _checks.real("margin, a share such as 0.02,", margin, 0, 1, ends="[)")
    cap = None if cap is None else _checks.real("cap, the largest reward that counts,", cap, 0, 1e100, ends="(]")
    names = (results := results_of(data, key, cap)).names
    least = _least_share(floor, len(names))
    if baseline is not None and str(baseline) not in names:
        raise ValueError(f"there is no arm {shown(baseline)} to be the baseline; the arms are {shown(list(names))}")
    results, doubts = (results, []) if expect is None else of_the_split(expect, results, one_look=bool(one_look))
    question = Question(-1 if results.minimize else 1, margin, bool(one_look), seed, is_quick=results.past is not None)
    verdict = Verdict(results.cells, question)
    doubts += _doubts(data, key, results, verdict)
    note = note_on_the_figures(results, verdict)
    _, objection, fairer = next((it for it in doubts if it.objection), Doubt(None))
    if fairer:  # so that the figures do not mislead either
        verdict, note = Verdict(fairer.cells, verdict.question), fairer.note
    base = verdict.ranking[len(names) > 1] if baseline is None else names.index(str(baseline))
    arms = _arm_plans(names, verdict, base, size, least)
    if objection:
        sentence = f"Do not choose an arm yet. There is no verdict, since {objection}."
    else:
        sentence = _sentence(data, results, verdict, worth(results, arms, verdict.ranking[:2], base))
    outcome: Outcome = "open" if objection else verdict.outcome
    warnings = [
        *(results.table.details.warnings if results.table else ()),
        *(it.warning for it in doubts if it.warning),
    ]
    return Plan(
        arms=tuple(arms[arm] for arm in verdict.best_first()),
        verdict=sentence,
        is_settled=outcome == "winner",
        outcome=outcome,
        baseline=names[base] if len(names) > 1 else None,
        warnings=warnings,
        objection=objection,
        note=note,
        left_out=results.past.left_out if results.past else 0,
    ), results


def _doubts(data: object, key: str | None, results: Results, verdict: Verdict) -> list[Doubt]:
    may_hide_failures = results.minimize and not (isinstance(data, Bandit) and Settings.of(data).goals)
    doubts = of_zero_costs(results.cells, results.names, verdict.leader) if may_hide_failures else []
    if results.table:
        doubts += of_a_table(results, results.table, verdict)
    if isinstance(data, Bandit) and results.past and not results.past.is_quiet:
        doubts += of_a_bandit(data, key, results.names, verdict, results.past)
    return doubts


def _sentence(data: object, results: Results, verdict: Verdict, its_worth: str) -> str:
    if not (isinstance(data, Bandit) and (past := results.past)):
        return Wording(verdict, results, its_worth, waits=False).sentence()
    settings = Settings.of(data)
    sentence = Wording(verdict, results, its_worth, waits=settings.missing_reward is not None).sentence()
    advice = advice_to_a_bandit(settings, verdict, past) if verdict.outcome == "open" else ""
    paused = word_of_paused_arms(results.names, verdict, data.run.paused)
    return sentence + word_of_removed_arms(results.names, verdict, past) + paused + advice


def _least_share(floor: float, arms: int) -> Fraction:
    require_room_for(share := _checks.real("floor, a share of the pulls,", floor, 0, 1), arms)
    return min(Fraction(share).limit_denominator(_SHARE_STEPS), Fraction(1, arms))  # it may be over by rounding


def _arm_plans(names: list[str], verdict: Verdict, base: int, pulls: int | None, least: Fraction) -> dict[int, ArmPlan]:
    beliefs, unit, wins = verdict.beliefs, verdict.cells.scale.unit, verdict.wins
    columns = (
        names,
        verdict.counts.round().astype(int).tolist(),
        *((unit * it).tolist() for it in (beliefs.mean, beliefs.low, beliefs.high)),
        verdict.chances.tolist(),
        [None] * len(wins) if pulls is None else _apportioned(pulls, verdict, least),
        [part / _SHARE_STEPS for part in _apportioned(_SHARE_STEPS, verdict, least)],
        *([it if math.isfinite(it) else None for it in column] for column in verdict.lifts(base).tolist()),
    )
    return {arm: ArmPlan(*row) for arm, row in enumerate(zip(*columns, strict=True))}


def _apportioned(pulls: int, verdict: Verdict, least_share: Fraction) -> list[int]:
    """By arm, in proportion to its wins, but with its least share. Remainders go to the largest."""
    order = sorted(verdict.ranking, key=lambda arm: -verdict.wins[arm])
    wins, least = verdict.wins[order].tolist(), min(math.ceil(least_share * pulls), pulls // len(order))
    above, draws = len(wins), sum(wins)
    while (pulls - least * (len(wins) - above)) * wins[above - 1] < least * draws:
        above, draws = above - 1, draws - wins[above - 1]
    shared = pulls - least * (len(wins) - above)
    split, remainders = map(list, zip(*(divmod(shared * win, draws) for win in wins[:above]), strict=True))
    for place in sorted(range(above), key=lambda place: -remainders[place])[: shared - sum(split)]:
        split[place] += 1
    by_arm = dict(zip(order, split, strict=False))
    return [by_arm.get(arm, least) for arm in range(len(order))]
