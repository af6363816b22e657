"""Arms by name: the regret suite, the paper's three examples, amounts, and a billion arms."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from coroband._checks import shown
from coroband._randomness import random_word

from ..tables import ReadOptions
from ._amounts import LatencyArms, NormalArms, SalesArms
from ._arms import Arms, BernoulliArms, ProceduralArms
from ._drift import DriftingArms
from ._files import read_arms

_MEANS = {
    "close2": [0.5, 0.45],
    "steps10": [0.9] + [0.8] * 3 + [0.7] * 3 + [0.6] * 3,
    "rare10": [0.1] + [0.05] * 3 + [0.02] * 3 + [0.01] * 3,
    "ties20": [0.7] * 3 + [0.5] * 17,
    "needle100": [0.6] + [0.5] * 99,
    "linear100": [0.75 - i / 200 for i in range(100)],
    "clicks200": [0.1 * 0.98**i for i in range(200)],
    "linear1000": [0.95 - 0.9 * i / 1000 for i in range(1000)],
    "ab3": [0.05, 0.044, 0.04],
    "ab5": [0.03, 0.027, 0.025, 0.022, 0.02],
    "ab10": [0.1 - 0.09 * i / 9 for i in range(10)],
    "ab200": [0.1 - 0.09 * i / 199 for i in range(200)],
    # The appendix leaves its sizes open. Here ε = 0.01 and E = 0.5, with s = 0.75 and then s = 0.01 < ε/E.
    "appendix1": [0.9] + [0.89] * 74 + [0.4] * 25,
    "appendix2": [0.9] + [0.89] * 9 + [0.4] * 990,
    "appendix3": [1 - i / 100 for i in range(101)],
}
_CAPTION_FILES = {"captions540": "540_summary_Random.csv", "captions577": "577_summary_KLUCB.csv"}
_PRICES = np.arange(5, 41, 5)
_AMOUNTS: dict[str, Callable[[], Arms]] = {
    "latency5": lambda: LatencyArms([100, 110, 120, 150, 200]),
    "latency1000": lambda: LatencyArms(np.linspace(50, 500, 1000)),
    "stalls4": lambda: LatencyArms([80, 100, 110, 60], stall_rates=[0.01, 0, 0, 0.02], stall=5000),
    "scores5": lambda: NormalArms([0.78, 0.76, 0.74, 0.72, 0.7], 0.08),
    "normal100": lambda: NormalArms(np.linspace(1, 0, 100), 1),
    "revenue5": lambda: SalesArms([0.03, 0.026, 0.024, 0.022, 0.02], 50, sigma=0.9),
    "prices8": lambda: SalesArms(0.2 * np.exp(-_PRICES / 20), _PRICES),
    "risky3": lambda: NormalArms([1, 0.7, 0.5], [5, 0.5, 0.5]),
}

NAMES = (*_MEANS, *_CAPTION_FILES, "billion", "riser10", *_AMOUNTS)


def instance(name: str) -> Arms:
    """The built-in arms of this name. docs/simulation.md lists them.

    >>> len(instance("linear100"))
    100
    """
    if name in _MEANS:
        return BernoulliArms(_MEANS[name])
    if name in _AMOUNTS:
        return _AMOUNTS[name]()
    if name in _CAPTION_FILES:
        outcomes, options = (
            {"unfunny": 0, "somewhat_funny": 0.5, "funny": 1},
            ReadOptions(separate_rows=True, keep_totals=True),
        )
        with warnings.catch_warnings(action="ignore"):  # many captions look alike
            votes = read_arms(_caption_file(name), outcomes=outcomes, name="caption", options=options)
        return BernoulliArms([votes.mean(arm) for arm in range(len(votes))], names=votes.names)
    if name == "billion":
        return ProceduralArms(10**9, mean_of=_uniform_mean, best_mean=1.0)
    if name == "riser10":
        means, risen = [round(mean - 0.2, 1) for mean in _MEANS["steps10"]], [0.9, 0.85, 0.8, 0.75]
        return DriftingArms([BernoulliArms(means[: 10 - count] + risen[4 - count :]) for count in range(5)], 100_000)
    raise ValueError(f"there are no built-in arms named {shown(name)}; choose from {', '.join(NAMES)}")


def _uniform_mean(arm: int) -> float:
    return random_word(2018, arm) / 2**64


def _caption_file(name: str) -> Path:
    path = Path(os.environ.get("COROBAND_DATA", "../shared/data"), "captions", _CAPTION_FILES[name])
    if not path.is_file():
        raise FileNotFoundError(
            f"{name} is made from other people's data, which coroband does not ship: get {path.name} from "
            f"nextml/caption-contest-data-api, and set COROBAND_DATA to a folder that holds captions/{path.name}"
        )
    return path
