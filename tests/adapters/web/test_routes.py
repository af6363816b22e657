"""The routes under /v1, and those for monitoring."""

import asyncio
import json
import re
import time
from urllib.parse import quote

import attrs
import openapi_spec_validator
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families
from support import ROOT

from coroband.adapters.cli import main
from coroband.adapters.store import Settings, open_store
from coroband.adapters.web.handling import reading
from coroband.adapters.web.handling.messages import Request
from coroband.adapters.web.handling.refusal import Refusal


def test_a_site_learns_its_best_arm_and_status_is_the_commands(server, path):
    ads = server.bandit("learns", missing_reward=None)
    for _ in range(120):
        ticket = ads("choose", key="DE")
        assert ads("report", id=ticket["id"], reward=ticket["arm"] == "b") == {"receipt": "learnt"}
    assert (ticket["arm"], ticket["probability"] > 0.8) == ("b", True)
    for query, flags in (("", []), ("?key=DE", ["--key", "DE"])):
        printed = CliRunner().invoke(main, ["status", str(path), "learns", "--json", *flags]).stdout
        assert server.ok("GET", "/v1/bandits/learns" + query) == json.loads(printed)
    assert server.ok("GET", "/v1/bandits/learns")["bandits"][0] in server.ok("GET", "/v1/bandits")["bandits"]


def test_visitors_slates_stock_and_cancels(server):
    ads = server.bandit("requests")
    slate = ads("choose", visitor="u1", key="DE", count=2, among=["a", "c"])["tickets"]
    assert sorted(ticket["arm"] for ticket in slate) == ["a", "c"]
    assert ads("choose", visitor="u1", key="DE", count=1) == {"tickets": slate[:1]}
    assert ads("report", visitor="u1", reward=1) == {"receipt": "unknown"}
    assert ads("report", visitor="u1", key="DE", arm=slate[1]["arm"], reward=1) == {"receipt": "learnt"}
    mistaken = server("POST", "/v1/bandits/requests/report", {"visitor": "u1", "key": "DE", "arm": "b", "reward": 1})
    assert mistaken.json()["field"] == "arm"
    receipts = [ads("cancel", id=ticket["id"])["receipt"] for ticket in slate]
    assert (receipts, server.figures("requests", "?key=DE")["served"]) == (["cancelled", "duplicate"], 1)


def test_a_late_click_by_visitor_is_seen_to_be_late(server):
    ads = server.bandit("tardy", expire_after=0.001)
    ads("choose", visitor="u")
    time.sleep(0.01)
    assert (ads("report", visitor="u", reward=1), server.figures("tardy")["late"]) == ({"receipt": "expired"}, 1)


def test_a_put_changes_only_what_it_gives_and_takes_back_what_it_returned(server):
    server.bandit("numbered", 5, floor={"3": 0.5}, bounds=[0, 10], horizon=1e6)
    changed = server.ok("PUT", "/v1/bandits/numbered", {"floor": {"4": 1}, "expire_after": 9})
    assert (changed["arms"], changed["settings"]["bounds"], changed["settings"]["expire_after"]) == (5, [0, 10], 9)
    assert server.ok("PUT", "/v1/bandits/numbered", changed["settings"]) == changed
    assert server.ok("POST", "/v1/bandits/numbered/choose")["arm"] == 4
    shape = server.document["components"]["schemas"]["ArmsAndSettings"]
    assert shape["properties"].keys() == {"arms", *changed["settings"]}


def test_it_follows_a_bandit_that_another_process_deletes_and_makes_again(server, path):
    server.bandit("reborn")("choose")
    with open_store(path) as store:
        store.delete_bandit("reborn")
        store.bandit("reborn", ["new"])
    assert server.figures("reborn")["arms"][0]["name"] == "new"
    assert server.ok("DELETE", "/v1/bandits/reborn") == {"deleted": "reborn"}
    assert server("POST", "/v1/bandits/reborn/choose").status_code == 404


@pytest.mark.parametrize("name", ["a/choose", "100% ?#+", 'x"}\\\n\r# <b>', "\ud800", "\N{PIG}" * 1000], ids=range(5))
def test_any_text_can_name_a_bandit_a_key_and_an_arm(server, name):
    escaped = quote(name, safe="", errors="surrogatepass")
    odd = server.bandit(escaped, [name])
    assert odd("choose", key=name, visitor=name)["arm"] == name
    assert server.figures(escaped, f"?key={escaped}")["served"] == 1
    assert server("GET", f"/bandits/{escaped}?key={escaped}").status_code == server("GET", "/").status_code == 200
    assert any(it.labels["bandit"][:1] in (name[0], "\\") for it in samples(server, "coroband_choices_total"))
    server.ok("DELETE", f"/v1/bandits/{escaped}")


@pytest.mark.parametrize(
    ("request_line", "body", "status", "field", "rule"),
    [
        ("POST /choose", "{", 400, "body", "must be JSON"),
        ("POST /choose", "[" * 100_000, 400, "body", "must be JSON"),
        ("POST /choose", "[]", 400, "body", "JSON object"),
        ("POST /choose", '{"vistor": "u"}', 400, "vistor", "the fields are key, visitor"),
        ("POST /choose", '{"visitor": 17}', 400, "visitor", "text of 1 to 1,000 characters, not 17"),
        ("POST /choose", json.dumps({"key": "k" * 1001}), 400, "key", "not 1,001 characters"),
        ("POST /choose", json.dumps({"among": ["a"] * 10_001}), 400, "among", "10,000 arms"),
        ("POST /choose", '{"among": ["z"]}', 400, "among", "no arm 'z'"),
        ("POST /choose", '{"among": ["a"], "count": 2}', 400, "count", "only 1"),
        ("POST /choose", '{"count": true}', 400, "count", "1 to 32, not true"),
        ("POST /choose?key=DE", "", 400, "key", "in a JSON body"),
        ("POST /report", '{"id": "x"}', 400, "reward", "missing"),
        ("POST /report", '{"reward": 1}', 400, "id", "either id"),
        ("POST /report", '{"id": "x", "reward": NaN}', 400, "reward", "from 0 to 1"),
        ("POST /report", '{"visitor": "u", "reward": 2}', 400, "reward", '"bounds": null'),
        ("POST /cancel", "{}", 400, "id", "missing"),
        ("POST /cancel", json.dumps({"id": "x" * 1001}), 400, "id", "not 1,001 characters"),
        ("PUT ", '{"expire_after": -1}', 400, "expire_after", "0.001"),
        ("PUT ", '{"bounds": [0, 5]}', 400, "bounds", "cannot change"),
        ("PUT ", '{"arms": ["a"], "floor": {"z": 0.1}}', 400, "floor", "no arm 'z'"),
        ("PUT ", '{"arms": ["a", "b", "c"], "floor": {"a": 0.7, "b": 0.7}}', 400, "floor", "add up"),
        ("PUT ", '{"arms": ["a", "a"]}', 400, "arms", "distinct"),
        ("PUT 2", "{}", 400, "arms", "give its arms"),
        ("GET ?key=a&key=b", "", 400, "key", "only once"),
        ("GET ?limit=0", "", 400, "limit", "from 1 to 1,000"),
        ("GET ?key=a&limit=5", "", 400, "key", "cannot go with"),
        ("GET ?key=%ff", "", 400, "key", "UTF-8"),
        ("GET " + "x" * 1000, "", 400, "name", "at most 1,000"),
        ("GET 2", "", 404, "name", "no bandit 'strict2'"),
        ("GET /choose/", "", 404, "path", "no such route"),
        ("GET /choose", "", 405, "method", "must be POST"),
    ],
    ids=lambda it: str(it)[:20],
)
def test_a_refusal_names_the_field_and_the_rule_and_changes_nothing(server, request_line, body, status, field, rule):
    server.bandit("strict")
    method, _, rest = request_line.partition(" ")
    reply = server(method, "/v1/bandits/strict" + rest, data=body)
    assert (reply.status_code, reply.json()["field"], server.figures("strict")["served"]) == (status, field, 0)
    assert rule in reply.json()["error"]


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.sampled_from([0, 1, 2, -1, 2**64, 10**400, "a", "auto", "", "\udc00"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "0", "\udc00"]), inner, max_size=2)
    ),
    max_leaves=4,
)
FIELDS = {
    "POST /v1/bandits/fuzz/choose": ["key", "visitor", "among", "count", "force", "\udc00"],
    "POST /v1/bandits/fuzz-settings/pause": ["arm"],
    "POST /v1/bandits/fuzz/report": ["reward", "id", "visitor", "key", "arm"],
    "POST /v1/bandits/fuzz/cancel": ["id", "reward"],
    "POST /ofrep/v1/evaluate/flags": ["targetingKey", "key", "among"],
    "PUT /v1/bandits/fuzz-settings": ["arms", *attrs.fields_dict(Settings)],
    "POST /ofrep/v1/evaluate/flags/fuzz": ["targetingKey", "key", "among", "force", "\udc00"],
}


@pytest.mark.parametrize("route", FIELDS)
def test_no_body_causes_a_500(server, route):
    @settings(max_examples=100)
    @given(st.dictionaries(st.sampled_from(FIELDS[route]), VALUES, min_size=1, max_size=3))
    def send(body):
        assert (
            server(*route.split(), data=json.dumps({"context": body} if "ofrep" in route else body)).status_code < 500
        )

    server.bandit("fuzz"), server.bandit("fuzz-settings")
    send()
    assert server("GET", "/bandits/fuzz-settings").ok


def test_a_long_body_is_refused_before_it_is_read(server):
    with server.connect() as connection:
        connection.sendall(b"PUT /v1/bandits/x HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1048577\r\n\r\n")
        assert connection.recv(99).startswith(b"HTTP/1.1 413")
    for data in (b" " * 2**23, (b" " * 2**14 for _ in range(200))):  # a client that reads only once it has sent all
        assert server("PUT", "/v1/bandits/x", data=data).json()["field"] == "body"


@pytest.mark.parametrize(("size", "status"), [(60_000, b"200"), (70_000, b"431")])
def test_long_headers_are_refused(server, size, status):
    with server.connect() as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX: %s\r\n\r\n" % (b"x" * size))
        assert connection.recv(99).split()[1] == status


def test_a_client_that_offers_an_upgrade_as_javas_does_is_heard(server):
    server.bandit("java")
    headers = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAA"}
    assert server("POST", "/v1/bandits/java/choose", {"among": ["z"]}, headers=headers).json()["field"] == "among"


def test_a_body_that_does_not_come_is_given_up(monkeypatch):
    monkeypatch.setattr(reading, "_TIME_FOR_A_BODY", 0.01)
    with pytest.raises(Refusal, match="must come within"):
        asyncio.run(reading.body_of(Request("POST", "/", "", {}, "", 0), asyncio.Event().wait))


@pytest.mark.parametrize(("visitor", "requests"), [("undefined", 10), ("guest", 200)])
def test_one_visitor_for_everyone_is_warned_of(server, visitor, requests):
    ads = server.bandit(f"all-{visitor}")
    for number in range(60):
        ads("choose", visitor=f"u{number % 3}")
    assert server.figures(f"all-{visitor}")["warnings"] == []
    for _ in range(requests):
        ads("choose", visitor=visitor)
    assert "the same visitor" in server.figures(f"all-{visitor}")["warnings"][0]
    assert f"'all-{visitor}': many requests have had the same visitor" in server.log()


@pytest.mark.parametrize("route", ["choose", "report", "flags"])
def test_a_placeholder_is_noticed_under_any_keys_and_in_any_call(tmp_path, route):
    with open_store(tmp_path / "db") as store, pytest.warns(RuntimeWarning, match="the same visitor"):  # noqa: PT031
        bandit = store.bandit("h", 2)
        call = {"choose": lambda it, key: bandit.choose(key, visitor=it), "report": bandit.ticket_of}.get(
            route, bandit.preview
        )
        for key in range(10):
            call("undefined", str(key))


@pytest.mark.parametrize(
    "headers",
    [b"Upgrade: h2c\r\nHTTP2-Settings: x", b"Connection: upgrade\r\nUpgrade: websocket", b"Content-Length: -1"],
)
def test_a_garbled_request_ends_only_its_own_connection(server, headers):
    with server.connect() as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n" + headers + b"\r\n\r\n")
        connection.recv(999)
    assert server.ok("GET", "/healthz") == {"status": "ok"}


def samples(server, name=None):
    families = text_string_to_metric_families(server("GET", "/metrics").text)
    return [sample for family in families for sample in family.samples if name in (None, sample.name)]


def test_metrics_count_and_do_not_grow_with_keys_or_strange_paths(server):
    def totals():
        return [it for it in samples(server) if not it.name.startswith("coroband_bandit_")]

    ads, sizes = server.bandit("counted"), []
    samples(server)
    for number in range(4):
        ads("report", id=ads("choose", key=f"k{number}", visitor=f"u{number}")["id"], reward=1)
        server("POST", f"/v1/bandits/none{number}/choose"), server(f"X{number}", f"/{number}")
        sizes.append(len(totals()))
    ours = {(it.name, it.labels.get("receipt")): it.value for it in totals() if "counted" in it.labels.values()}
    assert ours == {("coroband_choices_total", None): 4, ("coroband_receipts_total", "learnt"): 4}
    assert len(set(sizes)) == 1


def test_the_alerts_in_the_docs_name_real_metrics(server):
    ads = server.bandit("alerts")
    ads("report", id=ads("choose")["id"], reward=1)
    named = set(re.findall(r"coroband_[a-z_]+", (ROOT / "docs/operations.md").read_text(encoding="utf-8")))
    assert (len(named), named - {it.name for it in samples(server)}) == (7, set())


def test_the_description_is_valid_and_keeps_every_released_route_and_key(server):
    openapi_spec_validator.validate(server.document)
    found = [f"{method.upper()} {path}" for path, methods in server.document["paths"].items() for method in methods]
    for name, schema in server.document["components"]["schemas"].items():
        found.append(f"{name}: {' '.join(schema.get('enum') or schema['properties'])}")
    assert sorted(found) == (ROOT / "tests/fixtures/routes.txt").read_text().splitlines()
