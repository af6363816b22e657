"""Stored pickles of format version 1 name `coroband._snapshot.restore`, so that name stays."""

from .snapshots import restore

__all__ = ["restore"]
