"""What `coroband status` prints for people."""

from collections.abc import Sequence

from coroband._checks import shown

from .._text import duration, figure, listed
from ..planning import LEFT_OUT, BanditFigures, Figures, KeyFigures, ResultsSoFar, Statuses, delay_in_words, lift_range
from ..store import RunState, Settings
from ._display import interval, lift_cells, say, show_table

_MOST_ARMS_SO_FAR = 32


def show_bandit(bandit: BanditFigures, statuses: Statuses, settings: Settings, goal: str | None) -> None:
    name, keys, goal = bandit["name"], bandit["keys"], goal or next(iter(settings.goals or ()), None)
    name = name if goal is None else f"{name}, goal {goal}"
    for key in keys:
        so_far = ResultsSoFar.of_a_key(statuses.by_key[key["key"]], settings)
        if bandit["run"]["shipped"] and not statuses.has_keys:  # the verdict of that moment is shown instead
            key = {**key, "verdict": None}
        _show_key(name, key, statuses.figures_of(key["key"]), so_far, settings)
    if statuses.has_keys and bandit["verdict"] and (len(keys) > 1 or statuses.has_more_keys):
        say(f"{name}, all keys together, though each may have its own best arm:", "bold")
        if any(arm["count"] for arm in bandit["arms"]):
            _show_final(statuses.figures, settings.unit)
        if not bandit["run"]["shipped"]:
            say(bandit["verdict"], "bold")
    if len(keys) > 1 and statuses.so_far.arms:
        which = "up to 200" if statuses.has_more_keys else "these"
        say(f"{name}, {which} keys together, so far: {statuses.so_far.sentence()}")
    if bandit["stale"]:
        say(f"{name} also served {bandit['stale']:,} stale tickets, while the store was down.")
    if bandit["has_more_keys"]:
        say(f"{name} has more keys; choose one with --key.")
    for other, figures in ((other, it) for other, it in statuses.by_goal.items() if other != goal):
        say(f"{bandit['name']}, goal {other}{', all keys together' * statuses.has_keys}:", "bold")
        if any(arm["count"] for arm in figures.arms):
            _show_final(figures, settings.for_a_goal(other).unit)
        say(figures.plan.verdict if figures.plan else "", "bold")
        say()


def show_the_run(name: str, run: RunState, *, always: bool = False) -> None:
    if run.end:
        say(f"{name}: this was run {run.number}, as it stood when it ended, on {run.end:%Y-%m-%d %H:%M} UTC.")
    elif run.number > 1 or (always and not (run.paused or run.shipped)):
        say(f"{name} is in run {run.number}{'' if run.paused or run.shipped else ', with every arm served'}.")
    if run.paused:
        say(f"{name} has paused {listed(list(map(shown, run.paused)), _MOST_ARMS_SO_FAR)}.", "yellow")
    for arm, why in run.guarded.items():
        say(f"Its guard paused {shown(arm)}, since {why.reason}.", "yellow")
    if it := run.shipped:
        then = f" The verdict then was: {it.verdict}" if it.verdict else ""
        say(f"{name} is shipped: everyone gets {shown(it.arm)}, since {it.time:%Y-%m-%d %H:%M} UTC.{then}", "bold")


def _show_key(name: str, key: KeyFigures, figures: Figures, so_far: ResultsSoFar, settings: Settings) -> None:
    title = name if key["key"] is None else f"{name}, key {key['key']}"
    tickets = f"{key['served']:,} served, {key['pending']:,} pending, {key['expired']:,} expired"
    tickets += f", {key['late']:,} reported late" if key["late"] else ""
    tickets += f", {key['capped']:,} capped" if key["capped"] else ""
    tickets += f". Of all those, {key['written_off']:,} are written off" if key["written_off"] else ""
    say(f"{title}: {tickets}", "bold")
    if so_far.has_final or not so_far.arms:
        if so_far.arms:
            say("Final results, and all the traffic:")
        _show_final(figures, settings.unit, [arm["traffic"] for arm in key["arms"]])
    else:
        say(f"Final results: none yet. The first come about {duration(settings.expire_after)} after the first ticket.")
    if so_far.arms:
        _show_so_far(so_far)
    if so_far.delay:
        say(delay_in_words(so_far.delay))
    if key["verdict"]:
        say(key["verdict"], "bold")
    for warning in key["warnings"]:
        say(f"Warning: {warning}.", "yellow")
    say()


def _show_final(figures: Figures, unit: str | None, traffic: Sequence[int] = ()) -> None:
    headers = ["arm", ">count", ">share", f">mean, {unit}" if unit else ">mean", ">95% interval"]
    rows = [
        [
            str(it["name"]),
            f"{it['count']:,.0f}",
            f"{it['share']:.1%}",
            _mean(it["mean"]),
            interval(it["low"], it["high"]),
        ]
        for it in figures.arms
    ]
    if figures.baseline is not None:
        headers += [">lift", ">its interval"]
        for row, it in zip(rows, figures.arms, strict=True):
            ends = lift_range(it["lift_low"], it["lift_high"])
            row += lift_cells(it["lift"], ends, is_baseline=row[0] == figures.baseline)
    if traffic:
        headers.append(">traffic")
        rows = [[*row, f"{tickets:,}"] for row, tickets in zip(rows, traffic, strict=True)]
    if figures.others:
        rows.append([LEFT_OUT, f"{figures.others:,.0f}", f"{figures.share_of_others:.1%}"])
    show_table(headers, rows)
    if figures.note:
        say(figures.note)


def _show_so_far(so_far: ResultsSoFar) -> None:
    say(f"So far: {so_far.sentence()}")
    show_table(
        ["arm", ">served", ">share", ">reports", ">forecast mean"],
        (
            [str(arm), f"{it.served:,}", f"{it.served / so_far.served:.1%}", f"{it.rewards:,}", _mean(it.mean)]
            for arm, it in list(so_far.arms.items())[:_MOST_ARMS_SO_FAR]
        ),
    )
    if (more := len(so_far.arms) - _MOST_ARMS_SO_FAR) > 0:
        say(f"--json has {more:,} more.")


def _mean(mean: float | None) -> str:
    return "none" if mean is None else figure(mean)
