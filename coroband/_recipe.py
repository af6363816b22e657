"""How a policy was made, kept so that a snapshot can name it and `restore` can make it again."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from ._checks import Bounds
from ._commitment import Algorithm
from ._policy import Policy

Factory = Callable[..., Policy]
_F = TypeVar("_F", bound=Factory)

# The only code that a snapshot can reach: it holds a name from here, never a module or a function.
FACTORIES: dict[str, Factory] = {}


def registered(factory: _F) -> _F:
    FACTORIES[factory.__name__] = factory
    return factory


class Recipe(Protocol):
    @property
    def name(self) -> str: ...

    def options(self) -> dict[str, Any]:
        """The factory's keyword arguments, as JSON values. Callers do not change them."""

    def start(self, state: Any, pulls: int, /) -> Algorithm:
        """The generator, from a state record and the pulls made so far."""


def cook(recipe: Recipe, state: object, arms: int, horizon: int | None, bounds: Bounds) -> Policy:
    policy = Policy.__new__(Policy)
    policy._configure(arms, horizon, bounds, recipe)
    policy._start(recipe.start(state, 0), state, pulls=0)
    return policy
