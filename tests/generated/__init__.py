"""Tests of equal arms, with traits mixed at random, and their twins with one better arm.

A trait is something ordinary that could make equal arms look unequal. `trial(seed)` makes one test and looks at it as
its owner would. tests/adapters/planning/test_generated.py runs some seeds, and benchmarks/verdicts.py thousands.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pytest

from .bandits import GeneratedBandit
from .tables import GeneratedTable

BETTER = "arm0"  # in a twin


class Trial(NamedTuple):
    traits: frozenset[str]
    winner: str | None  # the first that was named


def trial(make, seed, lift=0.0, **traits):
    """Traits that are given are not drawn."""
    test = make(np.random.default_rng(seed), lift, traits)
    with warnings.catch_warnings(action="ignore"):
        for found in test.looks():
            assert_it_holds_together(found)
            if found.outcome == "winner":
                return Trial(test.traits.named(), found.arms[0].name)
    return Trial(test.traits.named(), None)


def assert_it_holds_together(found):
    assert found.outcome != "winner" or found.arms[0].chance_best >= 0.95
    assert found.arms[0].chance_best > min(0.001, max(arm.chance_best for arm in found.arms) / 2)
    base = next(arm.mean for arm in found.arms if arm.name == found.baseline)
    for arm in found.arms:
        assert arm.low <= arm.mean + 1e-9 <= arm.high + 2e-9
        if arm.lift is not None:
            assert arm.lift == pytest.approx((arm.mean - base) / abs(base), abs=1e-9)
            assert arm.lift_low is None or arm.lift_low <= arm.lift
            assert arm.lift_high is None or arm.lift <= arm.lift_high


__all__ = ["BETTER", "GeneratedBandit", "GeneratedTable", "assert_it_holds_together", "trial"]
