"""A store in a SQLite file."""

from ._backend import SQLite as SQLite
