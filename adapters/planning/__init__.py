"""Which arm won, how surely, and how to split the next pulls."""

from ._live import TooManyArms as TooManyArms
from ._plan import plan
from ._result import ArmPlan, Plan
from ._result import lift_range as lift_range
from ._result import percent as percent

__all__ = ["ArmPlan", "Plan", "plan"]
