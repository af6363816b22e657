"""What a reader must know beside the verdict: what its figures are of, and what bears on a stored bandit's."""

import numpy as np

from .._names import Names
from .._text import counted, duration, listed
from ..store import Settings
from .doubts.general import reweighted
from .evidence.history import Past
from .evidence.results import Results
from .inference.contrasts import Contrasts
from .inference.verdict import Verdict

_VISIBLE = 1e-4  # of a mean
_STARVED, _MANY = 0.1, 100  # of an even share, once the leader has so many rewards
_FEW = 30  # final rewards of the most served arm, below which its owner may wonder where the rest are
_MOST_NAMED = 3


def note_on_the_figures(results: Results, verdict: Verdict) -> str:
    beliefs, past, notes = verdict.beliefs, results.past, []
    is_reweighted = ((abs(beliefs.mean - beliefs.own) > _VISIBLE * abs(beliefs.own)) & (verdict.counts > 0)).any()
    if past and verdict.counts.any():
        since = f"{past.since:%Y-%m-%d %H:%M} UTC" if past.since else "the key's first ticket"
        notes.append(f"The figures are of {counted(int(verdict.counts.sum()), 'final result')} since {since}.")
    if past and past.left_out:
        notes.append(f"They leave out {past.left_out:,} that are of removed arms, or cannot be compared.")
    if past and past.limited:
        notes.append("Arms are compared only where the same arms were on offer, for the same slot.")
    if is_reweighted:
        notes.append(reweighted(results.by.column if results.by else None))
    if results.table and (window := results.table.details.window):
        notes.append(f"The figures and the verdict are of each user's first {duration(window)}.")
    if results.table and results.table.has_propensities:
        notes.append("The rows are reweighted, by the inverse of their propensities.")
    return " ".join(notes)


def advice_to_a_bandit(settings: Settings, verdict: Verdict, past: Past) -> str:
    """To follow a verdict that is open."""
    counts, advice = verdict.counts, ""
    if past.restart:
        advice += f" Only the results from after the change of {past.restart.setting} are compared."
    if settings.missing_reward is not None and counts.max() < _FEW:
        advice += f" Results become final about {duration(settings.expire_after)} after their arms are shown."
    if counts.min() < _STARVED * counts.mean() and counts.max() > _MANY and not settings.floor:
        advice += " A bandit seldom serves the arms that are behind, so a floor, which is a least share for each arm,"
        advice += " would bring the verdict sooner."
    return advice


def word_of_paused_arms(names: Names, verdict: Verdict, paused: list[object]) -> str:
    """Of those that the verdict waits for, or names."""
    texts = set(map(str, paused))
    if not (arms := [names.quoted(it) for it in (verdict.leader, *verdict.unbeaten) if names[it] in texts]):
        return ""
    are, them = ("is", "it") if len(arms) == 1 else ("are", "them")
    advice = (
        f"to settle this, resume or remove {them}" if verdict.outcome == "open" else f"to use {them}, resume {them}"
    )
    return f" But {listed(arms, _MOST_NAMED)} {are} paused: {advice}."


def word_of_removed_arms(names: Names, verdict: Verdict, past: Past) -> str:
    """Of those that were ahead of the leader, where the two met."""
    if not past.removed:
        return ""
    found = Contrasts(past.with_removed, verdict.leader, one_look=False)
    lead = (verdict.question.sign * found.difference * found.have_met)[len(names) :][: len(past.removed)]
    if not (ahead := [int(it) for it in np.argsort(-lead) if lead[it] > 0]):
        return ""
    removed = Names(past.removed)
    arms = [f"{'an earlier ' * (removed[it] in names)}{removed.quoted(it)}" for it in ahead]
    was = "was" if len(arms) == 1 else "were"
    return (
        f" That is among the arms in play: {listed(arms, _MOST_NAMED)} {was} ahead of {names.quoted(verdict.leader)}, "
        f"and {was} removed."
    )
