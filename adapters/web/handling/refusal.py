"""`Refusal`: a request that cannot be met, and why."""

import contextlib
from collections.abc import Iterator

from ...store import setting_at_fault


class Refusal(Exception):
    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.field = status, message, field


@contextlib.contextmanager
def blaming(field: str, *, settings_too: bool = True) -> Iterator[None]:
    """For the store's own checks. The fault is this field's, unless the store says that it is a setting's."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise Refusal(400, str(error), (setting_at_fault(error) if settings_too else None) or field) from None
