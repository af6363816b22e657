"""Tell a Redis URL from a path, and read it.

In a URL that is malformed, any part may be a piece of the password. So errors describe the fault and do not quote it.
"""

import re
import urllib.parse
from typing import Any

import attrs

from ._url_options import read_options

Address = tuple[str, int]
_SCHEMES = "redis", "rediss", "redis+sentinel", "rediss+sentinel"
_QUOTES = "\"'`‘’“”"
_ENCODE = "in a password, write / as %2F, ? as %3F, # as %23 and @ as %40"
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+(?:%\w+)?)\]|(?P<name>[\w.-]+))(?::(?P<port>[^:]*))?")
_HAS_A_SCHEME = re.compile(r"://|rediss?(\+sentinel)?:/", re.IGNORECASE)
_IS_PLAINLY_A_PATH = re.compile(r"\.{0,2}/(?!/)|\.{0,2}\\|~|[A-Za-z]:[\\/]")
_IS_MUCH_LIKE_A_URL = re.compile(
    rf"""
    [\s{_QUOTES}]* (?: (?:export\s+)? \w+ = [\s{_QUOTES}]* )?
    (?: [\w+]{{2,}} :/                                  # a scheme with one slash
      | rediss? (?:\+sentinel)? (?: : | ;?// )          # or with no slash, or no colon
      | (?://)? [^/]* : .* @                            # user:password@host
      | (?://)? (?:[^/]*@)? (?:[\w.-]+|\[[\w:.]+\]) : \d{{2,5}} (?: [/?,\s{_QUOTES}] | $ )
      | .* [?&,;] \w* password =
      | \$ (?: \{{\w+\}} | \w+ ) [\s{_QUOTES}]* $       # a variable that nothing expanded
    )""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


@attrs.frozen
class Url:
    scheme: str
    addresses: tuple[Address, ...]  # the server, or the sentinels
    service: str | None  # the name under which sentinels know the primary
    db: int
    login: tuple[bytes, ...] = attrs.field(repr=False)  # the arguments of AUTH
    sentinel_login: tuple[bytes, ...] = attrs.field(repr=False)
    options: dict[str, Any] = attrs.field(repr=False)

    @property
    def has_tls(self) -> bool:
        return self.scheme.startswith("rediss")

    def __str__(self) -> str:
        service = f"/{self.service}" if self.service else ""
        return f"{self.scheme}://{','.join(map(shown, self.addresses))}{service}/{self.db}"


def shown(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_url(place: str) -> bool:
    """True for a Redis URL, and False for a path. What is like a URL but cannot be used raises ValueError."""
    if _HAS_A_SCHEME.search(place) or (not _IS_PLAINLY_A_PATH.match(place) and _IS_MUCH_LIKE_A_URL.match(place)):
        read_url(place)
        return True
    return False


# redis-py's parse_url knows no sentinels (test_a_url_is_read), lets mistakes pass, such as /1/2 for database 12
# (test_what_is_like_a_url_says_how_to_mend_it), and may quote a password (test_no_shape_of_url_shows_its_password).
def read_url(text: str) -> Url:
    try:
        return _read(text)
    except ValueError as error:
        raise ValueError(f"the store's URL {error}") from None


def _read(text: str) -> Url:
    _check_wrapping(text)
    scheme, _, rest = text.partition("://")
    _check_scheme(scheme, text)
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    # With no login before the host, an @ in the query's password can be nothing else.
    unclear = query if "@" in authority else re.sub(r"(^|&)password=[^&]*", "", query)
    if "#" in text or "@" in path + unclear:
        raise ValueError(f"has a #, or an @ after a / or ?, so it is unclear where its host is; {_ENCODE}")
    user, _, hosts = authority.rpartition("@")
    has_sentinels = scheme.endswith("+sentinel")
    if "," in hosts and not has_sentinels:
        raise ValueError("names several hosts; give one node of a cluster, or use redis+sentinel:// for sentinels")
    addresses = tuple(_address(host, 26379 if has_sentinels else 6379) for host in hosts.split(","))
    service = None
    if has_sentinels:
        service, _, path = path.partition("/")
        if not (service := _decoded(service)) or not service.isprintable():
            raise ValueError(f"names no service; write {scheme}://host:port/service, with the sentinels' name for it")

    options = read_options(query)
    _check_options(options, scheme)
    if (path := path.removesuffix("/")) and not re.fullmatch(r"[0-9]{1,9}", path):
        raise ValueError("has a database that is not a number; end it with /0 or another number, or with none")
    username, _, password = map(_decoded, user.partition(":"))
    for name, value in ("db", int(path) if path else ""), ("username", username), ("password", password):
        if value != "" and options.setdefault(name, value) != value:
            raise ValueError(f"gives one {name} in its query and another before it; remove one")
    db = options.pop("db", 0)
    return Url(scheme, addresses, service, db, _pop_login(options, ""), _pop_login(options, "sentinel_"), options)


def _check_wrapping(text: str) -> None:
    if re.match(rf"[\s{_QUOTES}]*(export\s+)?\w+\s*=[\s{_QUOTES}]*[\w+]+:/", text):
        raise ValueError("begins with a variable's name and =, as a line of an env file does; give only what follows")
    if text.strip().strip(_QUOTES) != text.strip():
        raise ValueError("begins or ends with a quote; remove the quotes, which some readers of env files keep")
    if " " in text or not text.isprintable():
        raise ValueError(
            "holds a space, a line break or a hidden character; strip it, and write a space in a password as %20"
        )
    if text.startswith("$"):
        raise ValueError("begins with $, as a variable does that was not expanded; give its value")


def _check_scheme(scheme: str, text: str) -> None:
    if "://" not in text:
        raise ValueError("does not begin with redis:// or rediss://; add that, or if it is a file, begin it with ./")
    if scheme in _SCHEMES:
        return
    if scheme.lower() in _SCHEMES:
        raise ValueError(f"has capitals in its scheme; write {scheme.lower()}://")
    if scheme.startswith("sqlite"):
        raise ValueError("begins with sqlite; for SQLite, give the file's path alone")
    raise ValueError(
        "has an unknown scheme; it must begin with postgresql://, redis://, rediss:// or either with +sentinel before ://"
    )


def _check_options(options: dict[str, Any], scheme: str) -> None:
    for name in options:
        if name.startswith("ssl_") and not scheme.startswith("rediss"):
            raise ValueError(f"has {name}, but {scheme}:// has no TLS; begin it with rediss{scheme[5:]}://")
        if name.startswith("sentinel_") and not scheme.endswith("+sentinel"):
            raise ValueError(f"has {name}, but names no sentinels; begin it with {scheme}+sentinel://")
    if "ssl_keyfile" in options and "ssl_certfile" not in options:
        raise ValueError("has ssl_keyfile without ssl_certfile; give the certificate too")
    if options.get("ssl_cert_reqs") == "none" and options.get("ssl_check_hostname"):
        raise ValueError("asks for ssl_check_hostname, which ssl_cert_reqs=none rules out; remove one")


def _address(text: str, usual_port: int) -> Address:
    if not (found := _HOST.fullmatch(text if text.partition(":")[0] else f"localhost{text}")):  # as in redis-py
        raise ValueError("has no valid host; write [user:password@]host:port, with an IPv6 address in brackets")
    host, port = found["ipv6"] or found["name"], found["port"] or str(usual_port)
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 2**16:
        raise ValueError("has a port that is not a number from 1 to 65535; if that is a password, add @host after it")
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("has a host name with an empty or overlong part; check its dots") from None
    return host.replace("%25", "%"), int(port)


def _decoded(text: str) -> str:
    return urllib.parse.unquote(text, errors="surrogateescape")  # a password may be any bytes


def _pop_login(options: dict[str, Any], prefix: str) -> tuple[bytes, ...]:
    username, password = (
        options.pop(prefix + name, "").encode(errors="surrogateescape") for name in ("username", "password")
    )
    return (username, password) if username else (password,) if password else ()
