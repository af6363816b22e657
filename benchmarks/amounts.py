"""Amounts, and changes that league must find by itself: python benchmarks/amounts.py [--runs N] [TABLE...]"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from statistics import geometric_mean

import click
from measuring import against, print_table, print_targets
from references import AMOUNTS, DRIFT

from coroband.adapters.simulation import BernoulliArms, DriftingArms, MovingArms, compare, instance

SEED = 20261224
AUTO, FADING, PLAIN = "league:half_life=auto", "league:half_life=20000", "league"


def result(policy, arms, horizon, **settings):
    (found,) = compare(policy, arms, horizon, **settings).results
    return found


def shown(figure):
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"


def cell(found):
    regret = found.regret
    return shown(regret.mean) + ("" if regret.high is None else f" ± {shown(regret.high - regret.mean)}")


def in_rounds(arms):
    """On a level, even a flat one, a policy is served in rounds though no reward is late."""
    return MovingArms(arms, "flat")


def amounts(measure):
    ratios = []

    def row(name, references):
        cells = [name]
        for delay, reference in zip((0, 1000), references, strict=True):
            found = measure(PLAIN, name, 10**5, bounds=None, delay=delay)
            ratios.append(found.regret.mean / reference)
            cells += [cell(found), shown(found.regret_p99), shown(reference), f"{ratios[-1]:.2f}"]
        return cells

    columns = ["99th pct", "Thompson", "Ratio"]
    print_table(["Arms", "At once", *columns, "1,000 late", *columns], map(row, AMOUNTS, AMOUNTS.values()))
    yield against("Amounts at once: geometric mean", geometric_mean(ratios[::2]))
    yield against("Amounts 1,000 late: geometric mean", geometric_mean(ratios[1::2]))
    yield against("Amounts: geometric mean", geometric_mean(ratios), at_most=1)
    yield against("Amounts: worst row", max(ratios), at_most=2.5)


def drift(measure):
    ratios = []

    def row(name, thompson):
        arms = instance(name)
        drifting = arms if isinstance(arms, DriftingArms) else DriftingArms.rotating(arms, 100_000)
        found, late = (measure(AUTO, drifting, 500_000, delay=delay) for delay in (0, 200))
        ratios.append(found.regret.mean / thompson)
        cells = [cell(found), shown(found.regret_p99), shown(thompson), f"{ratios[-1]:.2f}"]
        return [name, *cells, cell(late), f"{late.regret.mean / thompson:.2f}"]

    header = ["Arms", '`half_life="auto"`', "99th pct", "Fading Thompson", "Ratio", "200 late", "Ratio"]
    print_table(header, map(row, DRIFT, DRIFT.values()))
    yield against("Drift: geometric mean", geometric_mean(ratios), at_most=1)
    yield against("Drift: worst case", max(ratios), at_most=2)


def half_lives(measure, title, arms):
    """Print a table of each half-life against each way to serve, and return its mean regrets."""
    ways = {"At once": (arms, 0), "In rounds": (in_rounds(arms), 0), "200 late": (arms, 200)}
    means = {}

    def row(label, policy):
        found = {way: measure(policy, its, 500_000, delay=delay) for way, (its, delay) in ways.items()}
        means[policy] = {way: it.regret.mean for way, it in found.items()}
        return [label, *map(cell, found.values())]

    print_table([title, *ways], map(row, ('`"auto"`', "20,000", "None"), (AUTO, FADING, PLAIN)))
    return means


def outage(measure):
    """The best of four servers fails every request from 40,000 to 46,000, of 500,000."""
    up, down = BernoulliArms([0.7, 0.99, 0.9, 0.88]), BernoulliArms([0.7, 0, 0.9, 0.88])
    servers = DriftingArms([up] * 20 + [down] * 3 + [up] * 227, period=2000)
    for way, lost in half_lives(measure, "Outage, by half-life", servers)[AUTO].items():
        yield against(f"Lost to the outage: {way.lower()}", lost, at_most=2000)


def still(measure):
    means = half_lives(measure, "Still steps10, by half-life", instance("steps10"))
    for way, lost in means[AUTO].items():
        yield against(f"Still, {way.lower()}: auto / half-life 20,000", lost / means[FADING][way], at_most=1)
        yield against(f"Still, {way.lower()}: auto / no half-life", lost / means[PLAIN][way])


TABLES = {table.__name__: table for table in (amounts, drift, outage, still)}


@click.command()
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--runs", type=click.IntRange(1), default=100, show_default=True, help="Runs of each case.")
@click.option("--seed", type=click.IntRange(0), default=SEED, help="Tune on one seed, and check on another.")
@click.option("--jobs", type=click.IntRange(1), help="Processes. The default is one for each CPU.")
def main(tables, runs, seed, jobs):
    with nullcontext() if jobs == 1 else ProcessPoolExecutor(jobs) as pool:
        for name in tables or TABLES:
            print_targets(list(TABLES[name](partial(result, runs=runs, seed=seed, executor=pool))))


if __name__ == "__main__":
    main()
