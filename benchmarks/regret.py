"""The regret table: python benchmarks/regret.py [--baselines]

The caption rows need COROBAND_DATA (docs/simulation.md), and are left out, with a notice, without it.
"""

import statistics
from concurrent.futures import ProcessPoolExecutor

import click
import numpy as np
from measuring import against, print_table, print_targets

from coroband.adapters.simulation import BernoulliArms, BetaArms, DiscreteArms, compare, instance

SEED = 20261221
CHAMPIONS = ["champion", "champion:horizon=unknown"]
HORIZONS = (10**5, 10**6)

# Runs here, then from a separate implementation, at each horizon: UCB1, Thompson, and Thompson's standard error.
SUITE = {
    "close2": (10_000, (264, 53, 3), (443, 70, 4)),
    "steps10": (2000, (1029, 90, 2), (1416, 119, 2)),
    "rare10": (2000, (1867, 114, 1), (3080, 149, 2)),
    "ties20": (1000, (1513, 261, 6), (2150, 345, 7)),
    "needle100": (1000, (9284, 2560, 25), (24300, 3622, 25)),
    "linear100": (1000, (7243, 1776, 29), (17579, 2629, 44)),
    "clicks200": (500, (6781, 2398, 45), (44320, 3913, 90)),
    "linear1000": (300, (22139, 4973, 27), (75483, 7924, 59)),
    "captions540": (200, (23671, 22697, 16), (223820, 69555, 158)),
    "captions577": (200, (47750, 32725, 157), (240808, 44520, 97)),
}

# None of these was used to choose champion's constants, except appendix3.
OTHERS = {
    "3 arms, 0.62 to 0.68": BernoulliArms([0.62, 0.65, 0.68]),
    "8 arms, 0.1% to 0.8%": BernoulliArms(np.linspace(0.001, 0.008, 8)),
    "20 arms, 0.80 to 0.99": BernoulliArms(np.linspace(0.8, 0.99, 20)),
    "appendix3 (best mean 1)": instance("appendix3"),
    "50 arms, one 0.3, the rest 0.2": BernoulliArms([0.2] * 49 + [0.3]),
    "400 arms, 0 to 0.6": BernoulliArms(np.linspace(0, 0.6, 400)),
    "30 Beta arms": BetaArms(np.linspace(2, 6, 30), [4] * 30),
    "30 arms paying 0, ½ or 1": DiscreteArms([0, 0.5, 1], [[40 - i, 20, 5 + i] for i in range(30)]),
}


def results(policies, arms, horizon, runs, pool):
    return compare(policies, arms, horizon, runs=runs, seed=SEED, executor=pool).results


def cell(result):
    return f"{result.regret.mean:,.0f} ± {result.regret.high - result.regret.mean:,.0f}"


def available():
    for name, (runs, *references) in SUITE.items():
        try:
            yield name, instance(name), runs, references
        except FileNotFoundError as error:
            print(f"Left out, so the means below are not the suite's: {error}")


def suite(pool):
    rows, ratios, endless_ratios, against_ucb1 = [], [], [], []
    for name, arms, runs, references in available():
        for horizon, (ucb1, thompson, _) in zip(HORIZONS, references, strict=True):
            known, endless = results(CHAMPIONS, arms, horizon, runs, pool)
            ratios.append(known.regret.mean / thompson)
            endless_ratios.append(endless.regret.mean / thompson)
            against_ucb1.append(known.regret.mean / ucb1)
            figures = [cell(known), f"{known.regret_p99:,.0f}", f"{thompson:,}", f"{ucb1:,}", f"{ratios[-1]:.2f}"]
            rows.append([name, f"{horizon:.0e}", f"{runs:,}", *figures, f"{endless_ratios[-1]:.2f}"])
    print_table(["Arms", "T", "Runs", "champion", "99th pct", "Thompson", "UCB1", "Ratio", "No horizon"], rows)
    billion, endless_billion = results(CHAMPIONS, "billion", 10**6, 200, pool)
    print_targets(
        [
            against("Geometric mean of the ratios to Thompson", statistics.geometric_mean(ratios), at_most=0.8),
            against("The same with no horizon", statistics.geometric_mean(endless_ratios), at_most=1),
            against("Highest ratio to Thompson", max(ratios), at_most=2),
            against("Highest ratio to UCB1", max(against_ucb1), at_most=1),
            against("Regret on `billion`, T=10⁶, 200 runs", billion.regret.mean, at_most=10_000),
            against("The same with no horizon", endless_billion.regret.mean, at_most=10_000),
        ]
    )


def growth(pool):
    horizons = [10**power for power in range(5, 11)]
    print_table(
        ["Arms", "Policy", *(f"{horizon:.0e}" for horizon in horizons)],
        (
            [name, policy, *(f"{results(policy, name, T, 200, pool)[0].regret.mean:,.0f}" for T in horizons)]
            for name in ("steps10", "ties20", "linear100")
            for policy in CHAMPIONS
        ),
    )


def others(pool):
    def row(name, arms):
        known, endless = results(CHAMPIONS, arms, 10**5, 1000, pool)
        (thompson,) = results("thompson", arms, 10**5, 20, pool)
        ratios = (f"{result.regret.mean / thompson.regret.mean:.2f}" for result in (known, endless))
        return [name, cell(known), f"{known.regret_p99:,.0f}", cell(thompson), *ratios]

    header = ["Arms, T=10⁵", "champion", "99th pct", "`thompson`", "Ratio", "No horizon"]
    print_table(header, (row(name, arms) for name, arms in OTHERS.items()))


def baselines(pool):
    def row(name, arms, reference):
        ucb1, thompson = results(["ucb1", "thompson"], arms, 10**5, 30 if len(arms) <= 200 else 4, pool)
        return [name, cell(ucb1), f"{reference[0]:,}", cell(thompson), f"{reference[1]:,} ± {2 * reference[2]}"]

    header = ["Arms, T=10⁵", "`ucb1`", "Reference", "`thompson`", "Reference"]
    print_table(header, (row(name, arms, references[0]) for name, arms, _, references in available()))


@click.command()
@click.option("--baselines", "with_baselines", is_flag=True, help="Add the tables that run ucb1 and thompson: slow.")
def main(with_baselines):
    with ProcessPoolExecutor() as pool:
        for table in (suite, growth, *((others, baselines) if with_baselines else ())):
            table(pool)


if __name__ == "__main__":
    main()
