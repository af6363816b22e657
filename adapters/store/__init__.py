"""Bandits that many processes share: named arms, and a league for each of any number of keys."""

from ..tickets.delay_model import Delay
from ..tickets.life import Receipt
from ..tickets.so_far import SoFar
from ._bandit import Bandit, Status
from ._copy import copy_store as copy_store
from ._for_adapters import arms_value as arms_value
from ._for_adapters import count_keys as count_keys
from ._for_adapters import end_the_session as end_the_session
from ._for_adapters import for_a_goal as for_a_goal
from ._for_adapters import full_history as full_history
from ._for_adapters import has_ended as has_ended
from ._for_adapters import held_tickets as held_tickets
from ._for_adapters import keys_after as keys_after
from ._for_adapters import names_after as names_after
from ._for_adapters import one_commit as one_commit
from ._for_adapters import previews as previews
from ._life import Change, RunState, Shipment
from ._store import Store, open_store
from .arguments import LONGEST_TEXT as LONGEST_TEXT
from .arguments import setting_at_fault as setting_at_fault
from .backend_interface import Deleted as Deleted
from .backend_interface import StoreError
from .backends.choice import is_url as is_url
from .caller import CALLER as CALLER
from .caller import Caller as Caller
from .definition.goals import LONGEST_GOAL as LONGEST_GOAL
from .definition.goals import Goal as Goal
from .definition.record import MOST_COMPARED as MOST_COMPARED
from .definition.record import MOST_NAMES as MOST_NAMES
from .definition.record import MOST_PAIRED as MOST_PAIRED
from .definition.settings import Settings as Settings
from .history.earnings import Earnings as Earnings
from .history.full import FullHistory as FullHistory
from .history.full import Period
from .history.full import PeriodSums as PeriodSums
from .serving.requests import NeedsAVisitor as NeedsAVisitor
from .serving.requests import Ticket

__all__ = [
    "Bandit",
    "Change",
    "Delay",
    "Period",
    "Receipt",
    "RunState",
    "Shipment",
    "SoFar",
    "Status",
    "Store",
    "StoreError",
    "Ticket",
    "open_store",
]
