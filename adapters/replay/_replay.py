"""`replay`: check the arguments, and run either method."""

import contextlib
import functools
from collections.abc import Callable

import attrs

from coroband import Policy, SnapshotError, _checks
from coroband._checks import Bounds

from .._specs import PolicyLike, as_spec
from ..simulation._compare import run_seeds
from ._log import Log
from ._match import match
from ._resample import resample
from ._result import ASSUMPTIONS, Finding, Replay
from ._weights import Evidence


def replay(
    policy: Policy | PolicyLike,
    log: Log,
    *,
    method: str = "match",
    horizon: float | None = None,
    runs: int = 40,
    seed: int = 0,
    bounds: Bounds = (0, 1),
    progress: Callable[[float], object] | None = None,
) -> Replay:
    """Estimate the mean reward that `policy` would have earned.

    >>> import coroband
    >>> from coroband.adapters.replay import read_log
    >>> log = read_log([("a", 0), ("b", 1)] * 1000)
    >>> replay(coroband.champion(len(log.arms), seed=0), log).best_name
    'b'

    `policy` is a Policy with `len(log.arms)` arms, or a name or factory as for `compare`, which is then made
    with `bounds`. "match" feeds it the log's rows, in order, for at most `horizon` pulls. "resample" simulates
    `runs` new policies for `horizon` pulls, by default the log's length. docs/replay.md has their assumptions.
    """
    if not isinstance(log, Log):
        raise TypeError(f"expected a Log, not {_checks.shown(log)}; read it first: read_log(source, arm, reward)")
    if method not in ASSUMPTIONS:
        raise ValueError(f"method is 'match' or 'resample', not {_checks.shown(method)}")
    length, runs = _checks.optional_whole("horizon", horizon), _checks.whole("runs", runs, 2, 10**6)
    seed = _checks.whole("seed", seed, 0, 2**64 - 1)
    if log.rows:
        evidence = Evidence(log)
        make, length = _maker(policy, log, evidence, method, length, bounds)
        policy_seed, log_seed = run_seeds(seed, 0)
        first = policy if isinstance(policy, Policy) and method == "match" else make(policy_seed)
        _check_fit(first, log)
        report = progress or (lambda _: None)
        if method == "match":
            finding = match(first, log, evidence, length, log_seed, report)
        else:
            finding = resample(make, log, evidence, length or log.rows, runs, seed, report)
        effective, warnings = evidence.effective_in_all, evidence.warnings()
    else:
        finding = Finding(None, None, None, 0, 0, None, ["the log has no rows, so there is no estimate"])
        effective, warnings = 0.0, []
    return Replay(
        **attrs.asdict(finding, filter=attrs.filters.exclude("warnings")),
        warnings=(*warnings, *finding.warnings),
        method=method,
        log_mean=log.mean_reward,
        best_name=None if finding.best is None else log.arms[finding.best],
        effective_rows=effective,
    )


def _maker(
    policy: Policy | PolicyLike, log: Log, evidence: Evidence, method: str, length: int | None, bounds: Bounds
) -> tuple[Callable[[int], Policy], int | None]:
    """A function from a seed to a new policy, and the horizon to run it for."""
    if isinstance(policy, Policy):
        return functools.partial(_another, policy), length or policy.horizon
    spec = as_spec(policy)
    if length is None and method == "resample":
        length = log.rows
    elif length is None and spec.needs_horizon:
        # The usable rows of an average arm: about what a policy can expect to match.
        kept = evidence.sums / evidence.heaviest.clip(1)
        length = max(1, int(kept.sum() / len(log.arms)))
    return lambda seed: spec.make(len(log.arms), length, seed=seed, bounds=bounds), length


def _another(policy: Policy, seed: int) -> Policy:
    with contextlib.suppress(SnapshotError):
        if not policy.pulls:
            return policy.fresh(seed)
    raise ValueError(
        "resample needs a new policy for each run, and cannot copy this one; give a function of "
        "(arms, horizon) that makes it"
    )


def _check_fit(policy: Policy, log: Log) -> None:
    if policy.arm is None:
        raise ValueError(f"{policy!r} has already ended; make a new policy for each replay")
    if policy.arms != len(log.arms):
        raise ValueError(
            f"the policy has {policy.arms} arms, but the log has {len(log.arms)}; make it with len(log.arms), "
            "or list all the arms in read_log(..., arms=names)"
        )
    log.check_within(policy.bounds)
