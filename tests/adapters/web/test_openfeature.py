"""OpenFeature's remote protocol, with its own Python client."""

import pytest
from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext

FLAGS = "/ofrep/v1/evaluate/flags"


def client_of(served, headers=None):
    provider = OFREPProvider(served.url, headers_factory=lambda: headers, timeout=30)
    provider.session.trust_env = False
    api.set_provider_and_wait(provider, served.url)
    return api.get_client(served.url)


def test_a_flag_is_a_visitors_arm_and_is_rewarded_by_visitor(server):
    ads, client = server.bandit("shop%2Fbanner"), client_of(server)
    context = EvaluationContext("u1", {"key": "DE", "among": ["b", "c"], "plan": {"paid": True}})
    (value,) = {client.get_string_value("shop/banner", "none", context) for _ in range(5)}
    details = client.get_string_details("shop/banner", "none", context)
    assert (details.variant, details.reason, value in ("b", "c")) == (value, "SPLIT", True)
    assert ads("choose", visitor="u1", key="DE") == {"arm": value, **details.flag_metadata}
    assert ads("report", visitor="u1", key="DE", reward=1) == {"receipt": "learnt"}
    assert server.figures("shop%2Fbanner", "?key=DE")["served"] == 1
    server.bandit("number", 10**9)
    assert 0 <= client.get_integer_value("number", -1, EvaluationContext("u1")) < 10**9


@pytest.mark.parametrize(
    ("flag", "context", "code"),
    [
        ("none", None, "FLAG_NOT_FOUND"),
        ("flag", None, "TARGETING_KEY_MISSING"),
        ("flag", EvaluationContext("u", {"key": 7}), "INVALID_CONTEXT"),
        ("flag", EvaluationContext("u", {"among": ["z"]}), "INVALID_CONTEXT"),
    ],
)
def test_the_client_falls_back_with_the_protocols_code(server, flag, context, code):
    server.bandit("flag")
    details = client_of(server).get_string_details(flag, "fallback", context)
    assert (details.value, details.error_code.value, server.figures("flag")["served"]) == ("fallback", code, 0)


def test_errors_have_the_protocols_shape(server):
    one, every = (server("POST", path, data="{").json() for path in (FLAGS + "/flag", FLAGS))
    assert (one["key"], one["errorCode"], every["errorCode"], "key" in every) == ("flag", *["PARSE_ERROR"] * 2, False)


@pytest.mark.parametrize("header", ["Authorization", "X-API-Key", "Other"])
def test_the_client_can_give_the_token(guarded, token, header):
    client = client_of(guarded, {header: "Bearer " * (header == "Authorization") + token})
    assert (client.get_string_value("h", "fallback", EvaluationContext("u")) == "fallback") == (header == "Other")


def test_all_flags_at_once_count_nothing_and_agree_with_what_is_then_shown(server):
    def every_flag(number, **options):
        return server("POST", FLAGS, {"context": {"targetingKey": f"u{number}"}}, **options)

    ads = server.bandit("bulk")
    replies = [every_flag(number) for number in range(15)]
    values = [next(it["value"] for it in reply.json()["flags"] if it["key"] == "bulk") for reply in replies]
    assert (len(set(values)), server.figures("bulk")["served"]) == (3, 0)
    assert ads("report", visitor="u0", reward=1) == {"receipt": "unknown"}  # or only successes would be counted
    assert [ads("choose", visitor=f"u{number}")["arm"] for number in range(15)] == values
    known = {"If-None-Match": replies[0].headers["ETag"]}
    assert every_flag(0, headers=known).status_code == 304
    server.bandit("bulk", ["z"])
    assert every_flag(0, headers=known).status_code == 200
