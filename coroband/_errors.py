"""The errors that callers are meant to catch."""


class RewardError(ValueError):
    """A reward was refused. The policy is unchanged, and the same arm can be answered again."""


class SnapshotError(ValueError):
    """A snapshot could not be taken or opened."""
