"""`Caller`: whoever the present call is for. By it a server stops a long read, and bounds what a site can store."""

from collections.abc import Callable
from contextvars import ContextVar


class Caller:
    """Any of its methods may raise, and what it was asked about is then not done. This one allows everything."""

    def __init__(self, name: str = "Python") -> None:
        self.name = name  # for the record of changes

    def before_reading_a_key(self) -> None:
        pass

    def before_a_new_key(self, table: str, count_up_to: Callable[[int], int]) -> None:
        """`count_up_to` counts the keys that the bandit has."""

    def before_a_new_visit(self) -> None:
        pass


CALLER = ContextVar("caller", default=Caller())  # noqa: B039 - nothing changes it
