"""Workers, signals and outages."""

import asyncio
import contextlib
import itertools
import json
import os
import re
import resource
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import h2.connection
import pytest
import requests
from click.testing import CliRunner
from servers import Server, wait_until
from web import Served

from coroband.adapters.cli import main
from coroband.adapters.store import StoreError, open_store
from coroband.adapters.web.handling.threads import HandlerThreads
from coroband.adapters.web.server import _reserved


def test_sigterm_finishes_the_requests_in_hand_and_loses_no_acknowledged_report(tmp_path):
    def click_until_refused():
        with requests.Session() as session, contextlib.suppress(requests.ConnectionError):
            session.trust_env = False
            while True:
                id = session.post(f"{served.url}/v1/bandits/h/choose", timeout=30).json()["id"]
                reply = session.post(f"{served.url}/v1/bandits/h/report", json={"id": id, "reward": 1}, timeout=30)
                receipts.append(reply.json()["receipt"])

    receipts = []
    with Served(tmp_path / "db", "--workers", 2) as served, ThreadPoolExecutor(6) as pool, served.connect() as slow:
        body = json.dumps({"id": served.bandit("h", missing_reward=None)("choose")["id"], "reward": 1}).encode()
        slow.sendall(b"POST /v1/bandits/h/report HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % len(body))
        clients = [pool.submit(click_until_refused) for _ in range(6)]
        wait_until(lambda: len(receipts) > 150)
        served.process.terminate()
        assert [client.result() for client in clients] == [None] * 6
        time.sleep(1)  # until idle connections have been closed
        slow.sendall(body)
        assert b'"learnt"' in slow.makefile("rb").read()
        assert served.process.wait(20) == 0
    with open_store(tmp_path / "db") as store:
        assert (set(receipts), store.bandit("h").status().learnt) == ({"learnt"}, len(receipts) + 1)


def test_a_connection_that_either_side_closes_is_let_go(tmp_path):
    with Served(tmp_path / "db") as served:
        before = (process := served.workers().pop()).num_fds()
        for closing in (b"", b"Connection: close\r\n") * 5:
            with served.connect() as connection:
                connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n%s\r\n" % closing)
                assert b'{"status": "ok"}\n' in connection.makefile("rb")
        wait_until(lambda: process.num_fds() <= before, 20)


def test_workers_share_a_store_and_their_counts_and_one_that_dies_is_replaced(tmp_path):
    def tickets():
        """On so many connections that each worker has some."""
        return {served.session.close() or ads("choose", visitor="u")["id"] for _ in range(20)}

    with Server(tmp_path) as redis, Served(redis.url, "--workers", 2) as served:
        ads, (one, other) = served.bandit("h"), served.workers()
        (ticket,) = tickets()
        one.kill()
        (new,) = wait_until(lambda: served.workers() - {one, other})
        wait_until(lambda: any(it.status == "LISTEN" for it in new.net_connections()))
        assert tickets() == {ticket}
        assert 'coroband_choices_total{bandit="h"} 40.0' in served("GET", "/metrics").text
        served.process.kill()
        wait_until(lambda: not any(it.is_running() and it.status() != "zombie" for it in (other, new)))


def test_a_worker_that_dies_in_an_outage_is_replaced_after_it(tmp_path):
    with Server(tmp_path) as redis, Served(redis.url) as served:
        redis.kill()
        served.workers().pop().kill()
        wait_until(lambda: "a new worker is waiting" in served.log(), 30)
        redis.start()
        wait_until(lambda: any(it.status == "LISTEN" for it in served.workers().pop().net_connections()))
        assert served("GET", "/healthz").ok


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_lets_the_workers_close_the_store(tmp_path, workers):
    with Served(tmp_path / "db", "--workers", workers, start_new_session=True) as served:
        ads = served.bandit("h")
        for _ in range(20):
            served.session.close(), ads("choose")
        os.killpg(served.process.pid, signal.SIGINT)
        assert served.process.wait(20) == 0
    with open_store(shutil.copy(tmp_path / "db", tmp_path / "copy")) as store:
        assert store.bandit("h").status().served == 20


def test_idle_connections_beyond_the_usual_limit_of_files_hold_up_nobody(tmp_path):
    usual, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (usual, most))
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, most))
        served = stack.enter_context(Served(tmp_path / "db"))
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, most))
        for _ in range(1100):
            stack.enter_context(served.connect())
        served.session.close()
        assert ("id" in served.bandit("h")("choose"), served("GET", "/bandits/h").ok) == (True, True)


def test_a_connection_is_kept_for_as_long_as_was_asked(tmp_path):
    with Served(tmp_path / "db", "--keep-alive", 1) as served, served.connect() as idle, served.connect() as slow:
        idle.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        slow.sendall(b"GET /healthz HT")
        assert (idle.makefile("rb").read().endswith(b'"ok"}\n'), slow.recv(99)) == (True, b"")


def test_a_request_over_http_2_is_answered_while_it_stops(tmp_path):
    with Served(tmp_path / "db") as served, served.connect() as connection:
        served.bandit("h")
        (client := h2.connection.H2Connection()).initiate_connection()
        head = {":method": "POST", ":scheme": "http", ":authority": "localhost", ":path": "/v1/bandits/h/choose"}
        client.send_headers(1, head.items())
        connection.sendall(client.data_to_send())
        served("GET", "/healthz")
        served.process.terminate()
        time.sleep(0.5)
        client.send_data(1, b"{}", end_stream=True)
        connection.sendall(client.data_to_send())
        connection.settimeout(10)
        came = b""
        while b'"arm"' not in came:
            came += connection.recv(9999) or pytest.fail(f"it hung up after {came}")


def test_the_store_can_be_named_by_a_variable(tmp_path):
    with Served(env=os.environ | {"COROBAND_STORE": str(tmp_path / "db")}) as served:
        served.bandit("h")
    assert "h: 0 served" in CliRunner().invoke(main, ["status"], env={"COROBAND_STORE": str(tmp_path / "db")}).stdout


def test_changes_are_logged_with_who_made_them(tmp_path):
    with Served(tmp_path / "db") as served:
        for _ in range(2):
            served.bandit("h%0A")
        served.bandit("h%0A", ["a", "b", "d\x1b"], expire_after=9)
        served.ok("DELETE", "/v1/bandits/h%0A")
        lines = re.findall(r"INFO bandit 'h\\n': (.*), by a request from 127.0.0.1", served.log())
    assert lines == [
        "made, with 3 arms",
        r"arms added: 'd\x1b'",
        "arms removed: 'c'",
        "expire_after changed from 60.0 to 9.0",
        "deleted, with all that it had learnt",
    ]


def test_a_full_store_is_not_healthy(tmp_path):
    with Server(tmp_path) as redis, Served(redis.url) as served:
        served.bandit("h")
        redis.client.config_set("maxmemory", 1)
        assert [served(*it).status_code for it in (("POST", "/v1/bandits/h/choose"), ("GET", "/healthz"))] == [503] * 2
        assert "coroband_store_up 0.0" in served("GET", "/metrics").text
        redis.client.config_set("maxmemory", 0)
        assert served("GET", "/healthz").ok


def test_a_file_that_cannot_grow_is_not_healthy(tmp_path):
    with Served(tmp_path / "db") as served:
        served.bandit("h")
        served.workers().pop().rlimit(resource.RLIMIT_FSIZE, (os.path.getsize(tmp_path / "db-wal") + 50_000, -1))
        wait_until(lambda: served("POST", "/v1/bandits/h/choose").status_code == 503)
        assert served("GET", "/healthz").status_code == 503


def test_a_report_that_a_short_outage_refused_costs_no_ticket(tmp_path):
    with Server(tmp_path) as redis, Served(redis.url, "--serve-stale") as served:
        ads = served.bandit("h", expire_after=7 * 86400)
        for visitor in map(str, range(30)):
            ads("choose", visitor=visitor), ads("report", visitor=visitor, reward=1)
        ads("choose", visitor="u")
        redis.send_signal(signal.SIGSTOP)
        assert served("POST", "/v1/bandits/h/report", {"visitor": "u", "reward": 1}).status_code == 503
        redis.send_signal(signal.SIGCONT)
        wait_until(lambda: served("GET", "/healthz").ok)
        assert ads("report", visitor="u", reward=1) == {"receipt": "learnt"}
        found = served.figures("h")
        assert (found["learnt"], found["written_off"], found["warnings"]) == (31, 0, [])


def test_a_long_outage_with_only_reports_by_visitor_makes_no_zeros(tmp_path):
    with Server(tmp_path) as redis, Served(redis.url, "--serve-stale") as served:
        ads = served.bandit("h", expire_after=3)
        ads("choose", visitor="u")
        redis.send_signal(signal.SIGSTOP)
        assert served("POST", "/v1/bandits/h/report", {"visitor": "u", "reward": 1}).status_code == 503
        time.sleep(0.5)
        redis.send_signal(signal.SIGCONT)
        wait_until(lambda: served("GET", "/healthz").ok)
        assert (served.figures("h")["written_off"], "the store is back" in served.log()) == (1, True)


def test_a_port_is_not_shared_with_a_server_that_is_still_starting():
    with _reserved("127.0.0.1", 0, has_token=False) as (_, port), pytest.raises(OSError, match="already in use"):
        _reserved("127.0.0.1", port, has_token=False).__enter__()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_half_a_header_does_not_keep_it_from_closing_the_store(tmp_path, number, request):
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may be run under nohup
    request.addfinalizer(lambda: signal.signal(signal.SIGHUP, inherited))
    with Served(tmp_path / "db") as served, served.connect() as connection:
        connection.sendall(b"GET /healthz HT")
        served.bandit("h")
        served.process.send_signal(number)
        assert (served.process.wait(20), (tmp_path / "db-wal").exists(), "ERROR" in served.log()) == (0, False, False)


def test_jobs_whose_shared_commit_fails_are_run_again_alone():
    @contextlib.contextmanager
    def failing():
        yield
        raise StoreError("full")

    async def outcomes():
        threads = HandlerThreads(threads=1, patience=60, together=4, around=failing)
        return await asyncio.gather(*(threads.run(itertools.count(1).__next__) for _ in range(2)))

    assert asyncio.run(outcomes()) == [2, 2]


def test_an_outage_is_a_503_and_then_it_goes_on(tmp_path):
    with Server(tmp_path, "--appendonly", "yes") as redis, Served(redis.url) as served:
        ads = served.bandit("h")
        id = ads("choose")["id"]
        redis.kill()
        asked = [("POST", "/v1/bandits/h/choose"), ("POST", "/v1/bandits/h/report", {"id": id, "reward": 1})]
        asked += [("POST", "/ofrep/v1/evaluate/flags/h", {"context": {"targetingKey": "u"}}), ("GET", "/healthz")]
        with ThreadPoolExecutor(9) as pool:
            *replies, metrics = pool.map(lambda it: served(*it), [*asked, ("GET", "/"), ("GET", "/metrics")])
        assert {(reply.status_code, reply.headers["Retry-After"]) for reply in replies} == {(503, "1")}
        assert "coroband_store_up 0.0" in metrics.text
        redis.start()
        assert (ads("report", id=id, reward=1), served("GET", "/healthz").ok) == ({"receipt": "learnt"}, True)


def test_with_serve_stale_it_chooses_in_an_outage_and_acknowledges_nothing_that_is_not_stored(tmp_path):
    with Server(tmp_path) as redis:
        with open_store(redis.url) as store:
            id = store.bandit("h", ["a", "b"]).choose(visitor="u").id
        with Served(redis.url, "--serve-stale") as served:
            redis.send_signal(signal.SIGSTOP)
            arm = served.ok("POST", "/v1/bandits/h/choose", {"visitor": "u"})["arm"]
            assert (
                served.ok("POST", "/ofrep/v1/evaluate/flags", {"context": {"targetingKey": "u"}})["flags"][0]["value"]
                == arm
            )
            changes = [("POST", "/v1/bandits/h/report", it | {"reward": 1}) for it in ({"id": id}, {"visitor": "u"})]
            changes += [("PUT", "/v1/bandits/h", {"arms": ["c"]}), ("GET", "/healthz")]
            assert {served(*change).status_code for change in changes} == {503}
            redis.send_signal(signal.SIGCONT)
            wait_until(lambda: served("GET", "/healthz").ok)
            assert served.ok(*changes[0]) == {"receipt": "duplicate"}


def test_each_job_has_its_own_outcome_and_those_that_waited_too_long_are_dropped():
    async def outcomes(threads, *jobs):
        futures = list(map(threads.run, jobs))
        futures[-1].add_done_callback(lambda _: hang.set())
        found = await asyncio.gather(*futures, return_exceptions=True)
        return [type(it) if isinstance(it, Exception) else it for it in found]

    hang, jobs = threading.Event(), [lambda number=number: 2520 // number for number in range(10)]
    found = asyncio.run(outcomes(HandlerThreads(threads=1, patience=60, together=4), *jobs))
    assert found == [ZeroDivisionError, *(2520 // number for number in range(1, 10))]
    hang.clear()
    assert asyncio.run(outcomes(HandlerThreads(threads=1, patience=1), hang.wait, lambda: "begun")) == [
        True,
        StoreError,
    ]
