"""Imports of the optional dependencies."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ModuleNotFoundError(
            f"{purpose} needs {module.partition('.')[0]}, which the extra coroband[{extra}] brings: "
            f'in the coroband checkout, run pip install ".[{extra}]"'
        ) from error
