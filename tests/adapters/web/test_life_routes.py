"""The life of a test over HTTP and from the command line."""

import json

import pytest
from click.testing import CliRunner
from openfeature.evaluation_context import EvaluationContext
from servers import wait_until
from test_openfeature import client_of
from web import Served

from coroband.adapters.cli import main
from coroband.adapters.store import open_store


def won(path, name, **settings):
    with open_store(path) as store:
        store.bandit(name, ["a", "b"], **settings).observe_round({"a": (5000, 100), "b": (5000, 300)})


def test_pausing_shipping_and_restarting(server, path):
    won(path, "life")
    ads = server.bandit("life", ["a", "b"], missing_reward=None)
    assert (ads("pause", arm="b")["paused"], ads("choose")["arm"], ads("resume", arm="b")["paused"]) == (["b"], "a", [])
    assert (ads("ship", arm="b")["shipped"]["outcome"], ads("choose", force="a")["arm"]) == ("winner", "a")
    server.bandit("life", ["a", "b"], missing_reward=None)
    assert server.ok("GET", "/v1/bandits/life")["bandits"][0]["run"]["shipped"]["arm"] == ads("choose")["arm"] == "b"
    refusal = server("POST", "/v1/bandits/life/pause", {"arm": "b"}).json()
    assert (refusal["field"], ads("reopen")["shipped"], ads("restart")["number"]) == ("arm", None, 2)
    assert [server.figures("life", it)["outcome"] for it in ("?run=1", "")] == ["winner", "open"]
    assert server("GET", "/v1/bandits/life?run=7").json()["error"] == "run must be one of 1, 2, not '7'"
    last = server.ok("GET", "/v1/bandits/life/changes")["changes"][-1]
    assert (last["kind"], last["by"]) == ("restart", "a request from 127.0.0.1")


def test_values_reach_openfeature_with_their_types(server):
    client, context = client_of(server), EvaluationContext("u")
    for name, value, get in [
        ("on", True, client.get_boolean_value),
        ("price", 9.5, client.get_float_value),
        ("plan", {"seats": [3]}, client.get_object_value),
    ]:
        ads = server.bandit(name, 1, values={"0": value})
        assert get(name, type(value)(), context) == ads("choose")["value"] == value
    assert "value" not in server.bandit("text", ["true", "false"])("choose")
    assert client.get_string_value("text", "", EvaluationContext("qa", {"force": "false"})) == "false"
    assert ("which a boolean flag cannot take" in server.log(), server.figures("text")["served"]) == (True, 1)


def test_metrics_tell_of_winners_and_warnings(tmp_path):
    def alerts():
        return {it for it in served("GET", "/metrics").text.splitlines() if it.startswith("coroband_bandit_")}

    won(tmp_path / "db", "sure"), won(tmp_path / "db", "done")
    with Served(tmp_path / "db") as served:
        served.ok("POST", "/v1/bandits/done/ship", {"arm": "b"})
        odd = served.bandit("odd")
        for _ in range(10):
            odd("choose", visitor="undefined")
        odd("pause", arm="a")
        assert {it.removeprefix("coroband_bandit_") for it in wait_until(alerts) if it.endswith("1.0")} == {
            'winner{bandit="sure"} 1.0',
            'shipped{bandit="done"} 1.0',
            'warnings{bandit="odd"} 1.0',
            'paused_arms{bandit="odd"} 1.0',
        }


@pytest.mark.parametrize(("settings", "winner"), [({}, "b"), ({"minimize": True, "missing_reward": 1}, "a")])
def test_the_csv_is_read_by_plan_in_the_right_direction(server, path, tmp_path, settings, winner):
    now = [1e9]
    with open_store(path, clock=lambda: now[0]) as store:
        for _ in range(12):
            now[0] += 86400
            store.bandit(f"csv-{winner}", ["a", "b"], **settings).observe_round({"a": (5000, 100), "b": (5000, 300)})
    (file := tmp_path / "history.csv").write_bytes(server("GET", f"/v1/bandits/csv-{winner}/history.csv").content)
    assert f"Stop and use '{winner}'" in CliRunner().invoke(main, ["plan", str(file)]).stdout


def test_plan_refuses_a_csv_that_would_mislead(server, tmp_path):
    ads = server.bandit("stocked")
    ads("report", id=ads("choose", among=["a", "b"])["id"], reward=1)
    (file := tmp_path / "history.csv").write_bytes(server("GET", "/v1/bandits/stocked/history.csv").content)
    assert "which arms were on offer" in CliRunner().invoke(main, ["plan", str(file)]).stderr


def test_from_the_command_line(tmp_path):
    def run(*words):
        done = CliRunner().invoke(main, words, env={"COROBAND_STORE": str(tmp_path / "db")})
        return done.stdout if done.exit_code == 0 else done.stderr

    assert ("does not exist" in run("pause", "h", "1"), (tmp_path / "db").exists()) == (True, False)
    assert json.loads(run("define", "h", '{"arms": 3, "ceiling": {"2": 0.1}, "values": {"1": [5]}}'))["arms"] == 3
    assert "has paused 1" in run("pause", str(tmp_path / "db"), "h", "1")
    assert json.loads(run("choose", "h", "--force", "1"))["value"] == [5]
    assert "add up to 0.1" in run("pause", "h", "0")
    assert "everyone gets 0" in run("ship", "h", "0") + run("resume", "h", "1")
    assert "every arm served" in run("reopen", "h")
    assert ("run 2" in run("restart", "h"), "this was run 1" in run("status", "--run", "1")) == (True, True)
    assert run("changes", "h").count("the command line") == 6
    assert "no setting 'flor'" in run("define", "h", '{"flor": 0.1}')
