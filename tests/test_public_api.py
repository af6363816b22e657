"""The public surface. Released programs rely on every line of the fixture: add lines, and never change one."""

import enum
import importlib
import inspect
import itertools
import re

from support import ROOT

from coroband.adapters.cli import main

MODULES = ["coroband", "coroband.algorithms", "coroband.schedules", "coroband.theory"] + [
    f"coroband.adapters.{name}" for name in ("cli", "planning", "replay", "simulation", "store", "streams", "tables")
]
# Users read these, and do not construct them.
MADE_BY_US = {
    "ArmPlan",
    "Counts",
    "Plan",
    "Bandit",
    "Standing",
    "Status",
    "Store",
    "Sums",
    "Comparison",
    "Counters",
    "Driven",
    "Interrupted",
    "Log",
    "Replay",
    "Result",
    "Round",
    "Run",
    "Schedule",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    text = str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))
    return re.sub(r" at 0x\w+", "", text)


def members(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value!r}" for member in cls)
        return
    ours = [base for base in cls.__mro__ if base.__module__.startswith("coroband")]
    for key in sorted({key for base in ours for key in [*vars(base), *inspect.get_annotations(base)]}):
        value = getattr(cls, key, None)
        if (key == "__init__" and cls.__name__ not in MADE_BY_US) or not key.startswith("_"):
            yield f"{name}.{key}{signature(value) if inspect.isroutine(value) and callable(value) else ''}"


def surface():
    for module in map(importlib.import_module, MODULES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name + (signature(value) if inspect.isfunction(value) else "")
            if inspect.isclass(value):
                yield from members(name, value)
    for name, command in sorted(main.commands.items()):
        yield " ".join(["coroband", name])
        yield from (f"coroband {name} {option.opts[0]}" for option in command.params)


def has_gained_options(line, next_line):
    """A function that gains arguments with defaults keeps its earlier line, just above the new one."""
    gained = next_line.removeprefix(line.removesuffix(")") + ", ")
    have_defaults = all("=" in it or it == "*" for it in re.split(r", (?=[a-z*])", gained))
    return line.endswith(")") and gained != next_line and have_defaults


def test_names_signatures_and_flags_are_as_pinned():
    pinned = (ROOT / "tests/fixtures/public-api.txt").read_text().splitlines()
    assert list(surface()) == [it for it, next in itertools.pairwise([*pinned, ""]) if not has_gained_options(it, next)]
