"""Saving and restoring. docs/snapshots.md describes the format.

A snapshot holds a policy's *settings* (its factory's name and arguments) and its *state* (its generator's
variables). To restore it, call the factory with the settings, and start the generator again from the state.
"""

from ._built_in import BuiltIn
from ._resumable import resumable
from ._savable import Savable, factory_named, registered, restore

__all__ = ["BuiltIn", "Savable", "factory_named", "registered", "restore", "resumable"]
