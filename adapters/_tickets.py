"""What a Dispatcher and a store hand back."""

import enum
from typing import NamedTuple

import attrs


class Ticket(NamedTuple):
    """Serve `arm`, and report its reward under `id`, which is short, unguessable and safe in a URL."""

    id: str
    arm: int


class Receipt(enum.Enum):
    """What became of a report."""

    LEARNT = "learnt"  # the policy takes the reward, at once or in its turn
    SPARE = "spare"  # a good report, of a pull that the policy had not asked for, or has written off
    DUPLICATE = "duplicate"
    EXPIRED = "expired"
    UNKNOWN = "unknown"


@attrs.frozen
class Counters:
    """Totals over a Dispatcher's life, restarts included."""

    served: int  # tickets issued
    learnt: int  # rewards given to the policy, those counted for expired tickets among them
    spare: int  # good reports that the policy had no use for
    expired: int  # tickets that had no report in time
    refused: int  # reports with a duplicate, expired or unknown id, or with a bad reward
    pending: int  # tickets out now
    log_failures: int = 0  # rows that `log` raised an error for


MOST_EXPIRE = (
    "most tickets expire with no report, and the policy learns only from the rest, which may be only the successes; "
    "if silence means no click, give missing_reward=0, or else a longer expire_after"
)


def do_most_expire(expired: int, reported: int) -> bool:
    return expired >= 100 and expired > 2 * reported
