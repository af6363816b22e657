"""Reading costs what is shown."""

import time
from collections import Counter

import pytest
from servers import Server, wait_until
from web import Served

from coroband.adapters.store import open_store

FLAGS = "/ofrep/v1/evaluate/flags"
NAMES = [f"b{number:02}" for number in range(30)]


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("redis")) as redis, open_store(redis.url) as store:
        for name in NAMES:
            store.bandit(name, ["a", "b"], missing_reward=0)
        for key in range(25):
            store.bandit("b00").choose(f"k{key}")
        yield redis


@pytest.fixture(scope="module")
def served(redis):
    with Served(redis.url) as served:
        yield served


def commands(redis, call):
    """That the server sends, whatever its scripts then do."""

    def so_far():
        return Counter(
            {name.removeprefix("cmdstat_"): it["calls"] for name, it in redis.client.info("commandstats").items()}
        )

    before = so_far()
    call()
    sent = so_far() - before
    return {"scans": sent["scan"], "trips": sent["eval"] + sent["evalsha"] + sent["time"]}


def test_bandits_are_listed_in_pages(served):
    def names(query):
        found = served.ok("GET", f"/v1/bandits?{query}")
        return [it["name"] for it in found["bandits"]], found.get("has_more")

    assert [names(it) for it in ("limit=2", "limit=2&after=b01", "limit=1&after=b28x", "after=b27")] == [
        (NAMES[:2], True),
        (NAMES[2:4], True),
        (NAMES[29:], False),
        (NAMES[28:], None),
    ]


@pytest.mark.parametrize("first", ["", "?limit=7"])
def test_every_key_is_on_one_page(served, first):
    (found,), keys = served.ok("GET", f"/v1/bandits/b00{first}")["bandits"], []
    while (keys := keys + [it["key"] for it in found["keys"]]) and found["has_more_keys"]:
        (found,) = served.ok("GET", f"/v1/bandits/b00?limit=7&after={keys[-1]}")["bandits"]
    assert sorted(keys) == sorted(f"k{key}" for key in range(25))


def test_a_page_does_not_scan_the_database(served, redis):
    assert commands(redis, lambda: served("GET", "/bandits/b00"))["scans"] == 0


def test_a_store_with_no_index_is_scanned_once(served, redis):
    redis.client.delete(*redis.client.keys("coroband:index:*"))
    served.ok("POST", "/v1/bandits/b00/choose", {"key": "k0"})
    assert len(served.ok("GET", "/v1/bandits/b00?limit=99")["bandits"][0]["keys"]) == 25
    assert commands(redis, lambda: served("GET", "/bandits/b00"))["scans"] == 0


def test_an_unknown_bandit_costs_one_round_trip(served, redis):
    served("POST", "/v1/bandits/none/choose")
    assert commands(redis, lambda: served("POST", "/v1/bandits/none/choose"))["trips"] == 1


def test_all_the_flags_are_read_together(served, redis):
    def trips(visitor):
        time.sleep(0.6)  # so that nothing is fresh in its memory
        return commands(redis, lambda: served.ok("POST", FLAGS, {"context": {"targetingKey": visitor}}))["trips"]

    trips("first")
    assert (trips("new") <= len(NAMES) + 4, trips("new") <= 4) == (True, True)


@pytest.mark.parametrize("how", ["the client leaves", "the server stops"])
def test_work_that_nobody_waits_for_ends(tmp_path, how):
    with Server(tmp_path) as redis, Served(redis.url) as served, served.connect() as client:
        with open_store(redis.url) as store:
            for number in range(400):
                store.bandit(str(number), list("abcdefgh")).observe_round(dict.fromkeys("abcdefgh", (900, 30)))

        def read():
            return redis.client.info("commandstats").get("cmdstat_zrangebylex", {}).get("calls", 0)

        served.ok("GET", "/v1/bandits?limit=10")
        for_ten = read()
        client.sendall(b"GET /v1/bandits HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wait_until(lambda: read() > for_ten)
        if how == "the client leaves":
            client.close()
            wait_until(lambda: 'route="list_bandits",status="499"' in served("GET", "/metrics").text)
        else:
            served.process.terminate()
            assert (client.recv(99).split()[1], served.process.wait(20)) == (b"503", 0)
        assert read() < 36 * for_ten
