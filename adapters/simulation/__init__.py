"""Run policies on simulated arms, a whole commitment at a time."""

from ._amounts import LatencyArms, NormalArms, SalesArms
from ._arms import Arms, BernoulliArms, BetaArms, DiscreteArms, ProceduralArms
from ._compare import Interrupted, compare
from ._drift import DriftingArms
from ._files import read_arms
from ._instances import instance
from ._moving import MovingArms
from ._results import Comparison, Result
from ._simulate import Run, simulate

__all__ = [
    "Arms",
    "BernoulliArms",
    "BetaArms",
    "Comparison",
    "DiscreteArms",
    "DriftingArms",
    "Interrupted",
    "LatencyArms",
    "MovingArms",
    "NormalArms",
    "ProceduralArms",
    "Result",
    "Run",
    "SalesArms",
    "compare",
    "instance",
    "read_arms",
    "simulate",
]
