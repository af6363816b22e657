"""Which arm won, how surely, and how to split the next pulls."""

from ._export import Export as Export
from ._figures import LEFT_OUT as LEFT_OUT
from ._figures import Figures as Figures
from ._figures import plan_if_possible as plan_if_possible
from ._plan import plan
from ._result import ArmPlan, Plan
from ._result import lift_range as lift_range
from ._result import percent as percent
from ._so_far import ResultsSoFar as ResultsSoFar
from ._so_far import delay_in_words as delay_in_words
from ._status import BanditFigures as BanditFigures
from ._status import KeyFigures as KeyFigures
from ._status import RunFigures as RunFigures
from ._status import Statuses as Statuses
from ._status import described as described
from ._status import is_unused as is_unused
from ._status import run_figures as run_figures
from ._trends import OTHERS as OTHERS
from ._trends import Trend as Trend
from ._trends import trends_of as trends_of
from .doubts.bandits import reported_in_time as reported_in_time
from .evidence.history import is_of_clicks as is_of_clicks

__all__ = ["ArmPlan", "Plan", "plan"]
