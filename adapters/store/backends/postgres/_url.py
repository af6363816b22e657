"""A PostgreSQL URL is libpq's own. This only tells it from other text, and keeps its password out of messages."""

import re
from typing import Any, NamedTuple

from ...._extras import import_extra

_SCHEME = re.compile(r"postgres(ql)?://")
_IS_MUCH_LIKE_ONE = re.compile(
    r"""[\s"']* (jdbc:)? postgres(ql)? (\+\w+)? :/  # with a driver, a slash too few, capitals or quotes
    | (?!\.?/) .* \b (host|hostaddr|dbname|user|password) \s*= .* \s \w+ \s*=  # libpq's other form
    | (?!\.?/) \w+ \s*= .* \s (host|hostaddr|dbname|user|password) \s*=""",
    re.IGNORECASE | re.VERBOSE,
)
_ENCODE = "in a password, write / as %2F, ? as %3F, % as %25 and @ as %40"


class Url(NamedTuple):
    options: dict[str, Any]  # libpq's

    def __repr__(self) -> str:
        host, port, database = (self.options.get(it, "") for it in ("host", "port", "dbname"))
        return f"postgresql://{host}{port and f':{port}'}/{database}"


def is_postgres(place: str) -> bool:
    if not _SCHEME.match(place) and _IS_MUCH_LIKE_ONE.match(place):
        raise ValueError(
            "the store is much like a PostgreSQL address; write it as postgresql://user:password@host:port/database, "
            "with no quotes and no driver, or if it is a file, begin it with ./"
        )
    return bool(_SCHEME.match(place))


def read_url(text: str) -> Url:
    """In a URL that is malformed, any part may be a piece of the password. So errors quote none of it."""
    psycopg = import_extra("psycopg", "postgres", "a store on PostgreSQL")
    import_extra("psycopg_pool", "postgres", "a store on PostgreSQL")
    try:
        options = psycopg.conninfo.conninfo_to_dict(text)
    except (psycopg.Error, UnicodeError):
        options = None
    if options is None or _may_hold_a_password(options, text):
        raise ValueError(
            "the store's URL is not one that libpq reads; write postgresql://user:password@host:port/database, with "
            f"only libpq's options after a ?, and {_ENCODE}"
        )
    return Url(options)


def _may_hold_a_password(options: dict[str, Any], text: str) -> bool:
    """In the parts that are shown, since libpq ends a password at its first / or @."""
    address = text.partition("://")[2].partition("?")[0]
    has_a_stray_at = address.count("@") > 1 or "@" in address.partition("/")[2] or "@" in options.get("host", "")[1:]
    has_an_option = any("=" in options.get(it, "") for it in ("host", "dbname"))  # as after & in place of ?
    return has_a_stray_at or has_an_option or not re.fullmatch(r"[0-9,]*", options.get("port", ""))
