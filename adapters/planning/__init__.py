"""Which arm won, how surely, and how to split the next pulls."""

from ._plan import ArmPlan, Plan, plan

__all__ = ["ArmPlan", "Plan", "plan"]
