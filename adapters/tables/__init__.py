"""The one reader of tables, behind `read_log` and `read_arms`. docs/files.md says what it accepts."""

from ._options import ReadOptions, TableError

__all__ = ["ReadOptions", "TableError"]
