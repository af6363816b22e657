"""Pickles made by release d438591 name `coroband._snapshot.restore`, so that name stays."""

from .snapshots import restore

__all__ = ["restore"]
