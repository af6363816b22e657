"""Who may ask, and for what. With tokens, whoever has one. With none, any program on this machine, but no page."""

import enum
import functools
import hashlib
import hmac
import ipaddress
import re
import secrets
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

from coroband._checks import shown

from .messages import Request
from .refusal import Refusal

SESSION = 7 * 86400  # seconds


class Role(enum.Enum):
    """By its token. The owner may call every route."""

    SITE = "the site's token"
    READER = "the read token"
    OWNER = "the full token"


class Session(NamedTuple):
    text: str
    until: int
    role: Role


def not_signed_in() -> Refusal:
    return Refusal(401, "give the server's token, in the header 'Authorization: Bearer TOKEN'", "Authorization")


_MAY = {
    Role.SITE: "choose, report, cancel and evaluate flags",
    Role.READER: "see figures, pages and metrics",
}


@functools.lru_cache(maxsize=16)
def is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, tokens: Mapping[Role, str], origins: Collection[str] = ()) -> None:
        """Pages from the `origins` may call the site's routes."""
        self.has_token, self.origins = bool(tokens), origins
        self._roles = {_digest_of(token): role for role, token in tokens.items()}
        self._signers = [digest for digest, role in self._roles.items() if role is not Role.SITE]
        # Two servers on one host share a browser's cookies.
        self.cookie = f"coroband-{_signed(min(self._signers, default=b''), 'cookie')[:8]}"

    def admit(
        self, request: Request, allowed: Collection[Role] | None, *, is_a_form: bool = False
    ) -> tuple[Role | None, Session | None]:
        """`allowed` is None for a route that needs no token. A session may read, and send the pages' own forms."""
        if not self.has_token:
            return self._on_this_machine(request, allowed), None
        if allowed is None:
            return None, None
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        role = self.role_of(bearer if scheme.lower() == "bearer" else request.headers.get("x-api-key", ""))
        session = None
        if role is None and (is_a_form or request.method in ("GET", "HEAD")) and (session := self.session_of(request)):
            role = session.role
        if role is None:
            raise not_signed_in()
        if role is not Role.OWNER and role not in allowed:
            needed = " or ".join(it.value for it in (*allowed, Role.OWNER))
            raise Refusal(403, f"{role.value} may only {_MAY[role]}; this route needs {needed}", "Authorization")
        return role, session

    def role_of(self, token: str) -> Role | None:
        return self._roles.get(_digest_of(token.strip()))

    def new_session(self, token: str) -> str:
        """It is signed with that token, so that any worker can check it, and a new token ends them all."""
        text = f"{int(time.time()) + SESSION}.{secrets.token_hex(8)}"
        return f"{text}.{_signed(_digest_of(token.strip()), text)}"

    def session_of(self, request: Request) -> Session | None:
        """Only the store knows whether it was signed out of."""
        found = re.fullmatch(r"(([0-9]{1,12})\.[0-9a-f]{16})\.([0-9a-f]+)", request.cookie(self.cookie))
        if not found or time.time() >= int(found[2]):
            return None
        signer = next((it for it in self._signers if hmac.compare_digest(found[3], _signed(it, found[1]))), None)
        return None if signer is None else Session(found[1], int(found[2]), self._roles[signer])

    def proof_for(self, session: Session | None) -> str:
        """Another site can make a browser send its cookie, but cannot read this from our page."""
        return _signed(self._signers[0], f"proof {session.text}") if session else ""

    def require_proof(self, session: Session, proof: str) -> None:
        if not hmac.compare_digest(proof.encode(errors="replace"), self.proof_for(session).encode()):
            raise Refusal(403, "that form did not come from this server's own page; open the page again", "proof")

    def _on_this_machine(self, request: Request, allowed: Collection[Role] | None) -> Role:
        """The Host gives away a site whose name was pointed at this machine, and the Origin one that calls openly."""
        headers, host = request.headers, request.headers.get("host", "localhost").lower()  # a browser always sends one
        if not _is_this_machine(host):
            rule = f"the Host must be localhost or a loopback address, not {shown(host)}"
            raise Refusal(403, f"{rule}; behind a proxy, start the server with --token-file", "Host")
        origin, fix = headers.get("origin", "").lower(), "to let a site's pages choose and report, give --allow-origin"
        if origin in self.origins and Role.SITE in (allowed or ()):
            return Role.SITE
        if origin and origin != f"http://{host}":
            raise Refusal(403, f"the Origin must be this server, not {shown(origin)}; {fix}", "Origin")
        is_a_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
        if headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_a_link:
            raise Refusal(403, f"another site's page may not call this server; {fix}", "Sec-Fetch-Site")
        return Role.OWNER


@functools.lru_cache(maxsize=16)
def _is_this_machine(host: str) -> bool:
    name = re.sub(r":[0-9]*\Z", "", host)
    return name == "localhost" or is_loopback(name.strip("[]"))


def _digest_of(token: str) -> bytes:
    """Digests are compared, so that the time tells nothing of a token."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _signed(digest: bytes, text: str) -> str:
    return hmac.new(digest, text.encode(), "sha256").hexdigest()
