"""Who is let in."""

import sys

import pytest
from click.testing import CliRunner

from coroband.adapters.cli import main
from coroband.adapters.web.handling.guard import Guard, Role

NO_TOKEN = {"Authorization": None}


def guard(token):
    return Guard({Role.OWNER: token})


def test_with_a_token_every_route_needs_it_but_health_and_signing_in(guarded, token):
    routes = [(method.upper(), path) for path, methods in guarded.document["paths"].items() for method in methods]
    for authorization in (None, f"Bearer {token}x", f"Basic {token}", "Bearer \xe9"):
        let_in = {
            path
            for method, path in [*routes, ("GET", "/other")]
            if guarded(method, path.format(name="h"), headers={"Authorization": authorization}).status_code != 401
        }
        assert let_in == {"/healthz", "/sign-in", "/sign-out"}
    for path in ("/", "/bandits/h", "/v1/bandits"):
        reply = guarded("GET", f"{path}?token={token}", headers=NO_TOKEN)
        assert (reply.status_code, reply.headers["WWW-Authenticate"], token in reply.text) == (401, "Bearer", False)
    assert guarded("GET", "/", headers={"Host": "bandits.example", "Origin": "https://shop.example"}).ok
    assert token not in guarded.log()


def test_a_session_only_reads_and_cannot_be_stretched(guarded, token, monkeypatch):
    def status(session, method="GET", path="/v1/bandits/h"):
        return guarded(method, path, headers=NO_TOKEN | {"Cookie": f"{guard(token).cookie}={session}"}).status_code

    reply = guarded("POST", "/sign-in", data={"token": token, "next": "//elsewhere.example"}, headers=NO_TOKEN)
    session = guarded.session.cookies.pop(guard(token).cookie)
    assert (reply.headers["Location"], "HttpOnly" in reply.headers["Set-Cookie"], token in session) == (
        "./",
        True,
        False,
    )
    assert (status(session), status(session, "DELETE"), status(session, "POST", "/v1/bandits/h/choose")) == (
        200,
        401,
        401,
    )
    assert status("9" + session) == status(guard("another").new_session("another")) == 401
    monkeypatch.setattr("coroband.adapters.web.handling.guard.SESSION", -1)
    assert status(guard(token).new_session(token)) == 401


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Host": "127.0.0.1.rebound.example:80"},
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_with_no_token_another_sites_page_can_neither_read_nor_change(server, headers):
    server.bandit("private")
    for method, path in (("GET", "/v1/bandits"), ("POST", "/v1/bandits/private/choose"), ("OPTIONS", "/v1/bandits")):
        reply = server(method, path, headers=headers)
        assert (reply.status_code, reply.json()["field"]) == (403, *headers)
    assert server.figures("private")["served"] == 0


@pytest.mark.parametrize("host", ["localhost:9", "[::1]:9", "127.0.0.1"])
def test_with_no_token_its_own_pages_are_let_in(server, host):
    assert server("GET", "/healthz", headers={"Host": host, "Origin": f"http://{host}"}).ok


@pytest.mark.parametrize(
    ("arguments", "token", "message"),
    [
        ("new.db --host 0.0.0.0", "", "needs a token"),
        ("new.db --token-file token.txt", " \n", "must have one line"),
        ("new.db --token-file token.txt", "first-secret\nsecond-secret", "must have one line"),
        ("new.db --token-file other.txt", "", "other.txt: No such file"),
        ("new.db --port {port}", "", "give another --host or --port"),
        ("new.db --token-file token.txt --read-token-file token.txt", "secret" * 4, "each needs its own"),
        ("new.db --token-file token.txt --allow-origin https://shop.example", "secret" * 4, "give --site-token-file"),
        ("new.db --allow-origin shop.example", "", "a scheme and one host"),
        ("new.db --allow-origin https://*.example", "", "a scheme and one host"),
        ("new.db --demo", "", "either a store"),
        (":memory: --workers 2", "", "cannot share"),
        ("token.txt --port 0 --workers 2", "text", "not a coroband store"),
    ],
)
def test_it_refuses_to_start(server, arguments, token, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "token.txt").write_text(token)
    result = CliRunner().invoke(main, ["serve", *arguments.format(port=server.port).split()])
    assert (result.exit_code > 0, message in result.stderr, "secret" in result.stderr) == (True, True, False)
    assert not (tmp_path / "new.db").exists()


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "granian", None)
    assert 'pip install ".[serve]"' in CliRunner().invoke(main, ["serve", "--demo"]).stderr
