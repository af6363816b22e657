"""How often `plan` names a winner, and its speed.

python benchmarks/verdicts.py [--runs N] [--generated N] [--against COMMIT]
"""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
from measuring import ROOT, against, print_targets, side_by_side, unpack_commit

from coroband.adapters.planning.inference import beliefs

sys.path.append(str(ROOT / "tests"))
from generated import BETTER, GeneratedBandit, GeneratedTable, trial
from trials import A_BETTER_SECOND_ARM, EQUAL_ARMS, winners

beliefs._MOST_DRAWS = 1000  # noqa: SLF001 - they only rank the arms
# Rates near 5% take more runs to tell from it.
_MORE_RUNS = {name: 4 for name in EQUAL_ARMS if "40%" in name or "one-look" in name} | {"Two arms, `--one-look`": 6}


def error_rates(runs):
    trials = EQUAL_ARMS | A_BETTER_SECOND_ARM
    counts = [runs * _MORE_RUNS.get(name, 1) for name in trials]
    with ProcessPoolExecutor() as pool:
        for place, (name, found) in enumerate(zip(trials, pool.map(winners, trials.values(), counts), strict=True)):
            if name in EQUAL_ARMS:
                yield against(f"% false winners. {name}", 100 - 100 * found.count(None) / len(found), at_most=5)
            else:
                target = 85 if place == len(EQUAL_ARMS) else None
                yield against(f"% found. {name}", 100 * found.count("arm1") / runs, at_least=target)


def generated(runs):
    """A bandit takes twenty times as long as a table, and a twin needs fewer runs."""
    for kind, make, count in ("tables", GeneratedTable, runs), ("stored bandits", GeneratedBandit, runs // 4):
        with ProcessPoolExecutor() as pool:
            equal = list(pool.map(partial(trial, make), range(count), chunksize=10))
            twins = list(pool.map(partial(trial, make, lift=1), range(count // 5), chunksize=10))
        seen = Counter(trait for it in equal for trait in ("all", *it.traits))
        wrong = Counter(trait for it in equal if it.winner for trait in ("all", *it.traits))
        for trait in sorted(seen):
            rate = 100 * wrong[trait] / seen[trait]
            yield against(f"% false winners. {seen[trait]:,} generated {kind}: {trait}", rate, at_most=5)
        found = 100 * sum(it.winner == BETTER for it in twins) / len(twins)
        yield against(f"% found. {len(twins):,} generated {kind}, with one arm twice as good", found)


def write_log(path, rows, is_wide):
    rng = np.random.default_rng(0)
    with open(path, "w") as file:
        file.write("date,user_id,country," * is_wide + "variant,converted\n")
        for start in range(0, rows, 100_000):
            day = f"2026-03-{1 + 28 * start // rows:02}"
            for number, (arm, luck) in enumerate(rng.integers([2, 100], size=(100_000, 2)).tolist(), start):
                front = f"{day},u{number},{('DE', 'FR', 'US')[number % 3]}," * is_wide
                file.write(f"{front}{('control', 'new')[arm]},{int(luck < 3)}\n")


def speed(commit, rows=10**7):
    def run(code, path):
        """Returns the process's peak memory."""
        command = [sys.executable, "-m", "coroband", "plan", path, "--arm=variant", "--reward=converted", "--pulls=1"]
        process = subprocess.Popen(command, cwd=code, env=os.environ | {"PYTHONPATH": code}, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise click.ClickException(f"{command} failed")
        return usage.ru_maxrss

    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        unpack_commit("HEAD", ours)
        unpack_commit(commit, theirs)
        for is_wide, name in ((False, "two columns"), (True, "with a date, a user and a country")):
            write_log(long := Path(ours, "long.csv"), rows, is_wide)
            write_log(short := Path(ours, "short.csv"), rows // 10, is_wide)
            now, then = side_by_side(partial(run, ours, long), partial(run, theirs, long), repeats=3)
            yield against(f"10⁷ rows, {name} ({now:.1f} s): time at HEAD / at {commit}", now / then, at_most=1.5)
            yield against("The same: peak memory / that for 10⁶ rows", run(ours, long) / run(ours, short), at_most=1.2)


@click.command()
@click.option("--runs", type=click.IntRange(0), default=1000, show_default=True)
@click.option("--generated", "tables", type=click.IntRange(0), default=4000, show_default=True)
@click.option("--against", "commit", metavar="COMMIT", help="Also compare the speed with that commit's.")
def main(runs, tables, commit):
    for measure, given in (error_rates, runs), (generated, tables), (speed, commit):
        if given:
            print_targets(list(measure(given)))


if __name__ == "__main__":
    main()
