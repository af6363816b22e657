"""What each of PostgreSQL's errors calls for: another try, giving up for now, or a person."""

import re
from typing import Self

RIGHTS = 'see "Rights" in docs/postgres.md'
NO_SCHEMA = "3F000", "42P01", "42883"  # no such schema, table or function
_READ_ONLY = "25006"
_LOST_A_RACE = "40", "55P03", "57014"  # a deadlock, or a serialization failure, a lock's or a statement's time-out
_FULL = "53", "58"  # of disk, memory or connections, and errors of its files
_GONE = "08", "57", "XX"
_NEEDS_A_PERSON = re.compile(
    r"authentication failed|no password supplied|pg_hba|does not exist|no such (database|user)|permission denied|"
    r"certificate|does not support SSL|invalid .*(value|option)|not permitted to log in|service .* not found|"
    r"bad value|channel binding|method requirement|unrecognized configuration",
)


class Failure(Exception):
    def __init__(self, text: str, advice: str, *, is_worth_another_try: bool = False, code: str = "") -> None:
        super().__init__(" ".join(text.split()).rstrip("."))
        self.advice, self.code, self.is_worth_another_try = advice, code, is_worth_another_try
        self.is_an_outage, self.needs_a_new_connection, self.was_sent = is_worth_another_try, False, False

    @classmethod
    def of_the_network(cls, text: str, was_sent: bool) -> Self:
        failure = cls(text, "is the server up, and is no transaction left open?", is_worth_another_try=True)
        failure.needs_a_new_connection, failure.was_sent = True, was_sent
        return failure


def from_reply(code: str, message: str) -> Failure:
    if code.startswith(_LOST_A_RACE):
        return Failure(message, "is a transaction left open?", is_worth_another_try=True)
    if code == _READ_ONLY:  # a new connection may reach a new primary
        failure = Failure.of_the_network(message, was_sent=False)
        failure.advice = "it is read-only, so point the URL at the primary, or add target_session_attrs=read-write"
        return failure
    if not code or code.startswith(_GONE):
        return Failure.of_the_network(message or "the connection was lost", was_sent=True)
    if code.startswith(_FULL):
        (failure := Failure(message, "is its disk or its memory full?")).is_an_outage = True
        return failure
    advice = RIGHTS if code == "42501" else "has something else changed the schema coroband?"
    return Failure(message, advice, code=code)


def from_connecting(message: str) -> Failure:
    """libpq gives no code for these. It quotes the host and the database, which `read_url` has checked."""
    message = message.removeprefix("connection failed: ")
    if _NEEDS_A_PERSON.search(message):
        return Failure(message, "check the URL's user, password, database and TLS options")
    return Failure(message, "is the server up?", is_worth_another_try=True)
