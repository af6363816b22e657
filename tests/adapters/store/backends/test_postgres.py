"""What PostgreSQL alone can do to a store. The tests that take `where` run on it too."""

import contextlib
import re
import signal
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
import trustme
from interruptions import before_each_query
from postgres_servers import PgBouncer, Postgres
from servers import Proxy, wait_until
from stores import learnt
from support import ROOT
from web import Served

from coroband.adapters.store import Receipt, StoreError, open_store, previews
from coroband.adapters.store.backend_interface import Unavailable
from coroband.adapters.store.backends.postgres import _connections


@pytest.fixture
def url(empty):
    return empty("postgres")


def fails(call, message, kind=Unavailable):
    with pytest.raises(StoreError, match=message) as caught:
        call()
    assert type(caught.value) is kind


def test_it_may_hang_crash_and_lose_everything():
    with Postgres() as server, open_store(server.url, timeout=0.6) as store:
        ticket = (bandit := store.bandit("h", arms=2)).choose()
        server.send_signal(signal.SIGSTOP)
        fails(lambda: bandit.choose("other"), "did not answer in 0.6 s")
        server.send_signal(signal.SIGCONT)
        server.kill()
        fails(lambda: bandit.report(ticket.id, 1), "did not answer")
        server.start()
        assert (bandit.report(ticket.id, 1), learnt(bandit)) == (Receipt.LEARNT, (1, 1))
        server.kill(), server.start()  # while it is idle
        assert bandit.report(bandit.choose().id, 1) is Receipt.LEARNT
        server.sql("DROP SCHEMA coroband CASCADE")
        assert (bandit.report(ticket.id, 1), bandit.status().served, store.bandits()) == (Receipt.UNKNOWN, 0, ["h"])


def test_a_promoted_replica_that_missed_the_last_commits():
    with Postgres() as primary, contextlib.ExitStack() as stack:
        with open_store(primary.url) as store:
            kept = store.bandit("h", arms=["a", "b"]).choose()
        replica = stack.enter_context(Postgres(primary=primary))
        with open_store(replica.url, read_only=True) as reader, open_store(replica.url, timeout=0.3) as writer:
            assert reader.bandit("h").status().served == 1
            fails(writer.bandit("h").choose, "read-only")
        replica.kill()
        both = f"{primary.url.removesuffix('/shop')},127.0.0.1:{replica.port}/shop?target_session_attrs=read-write"
        bandit = stack.enter_context(open_store(both)).bandit("h")
        lost = bandit.choose()
        bandit.add("c")
        primary.kill(), replica.start(), replica.sql("SELECT pg_promote()")
        new = bandit.choose()
        receipts = [bandit.report(it.id, 1) for it in (lost, new, kept)]
        assert (receipts, bandit.arms) == ([Receipt.UNKNOWN, Receipt.LEARNT, Receipt.LEARNT], ["a", "b", "c"])


def test_a_full_disk_is_an_outage(url, postgres_server):
    """A test cannot fill a disk, so a trigger raises the server's error for that."""
    with open_store(url) as store:
        ticket = (bandit := store.bandit("h", arms=2)).choose()
        postgres_server.sql(
            "CREATE FUNCTION coroband.full() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';"
            "CREATE TRIGGER is_full BEFORE INSERT OR UPDATE ON coroband.rows EXECUTE FUNCTION coroband.full()"
        )
        fails(lambda: bandit.report(ticket.id, 1), "disk")
        fails(store.ping, "disk")
        postgres_server.sql("DROP TRIGGER is_full ON coroband.rows")
        assert (bandit.report(ticket.id, 1), learnt(bandit)) == (Receipt.LEARNT, (1, 1))


def test_a_call_whose_reply_was_lost_counts_once(url, now, monkeypatch):
    def losing_each_first_reply(connection, query, values, deadline):
        result = exchange(connection, query, values, deadline)
        if re.search(r"coroband\.(\w*add|mark|swap|replace_visit)", query) and len(lost) % 2 == 0:
            lost.append(query)
            raise _connections.Failure.of_the_network("cut off", was_sent=True)
        lost.extend([query] * (len(lost) % 2))
        return result

    exchange, lost = _connections._exchange, []  # noqa: SLF001
    with open_store(url, clock=lambda: now[0]) as store:
        bandit = store.bandit("h", arms=2, missing_reward=0)
        monkeypatch.setattr(_connections, "_exchange", losing_each_first_reply)
        assert {bandit.report(bandit.choose(visitor=str(it)).id, 1) for it in range(5)} == {Receipt.LEARNT}
        bandit.observe(0, 100, 100)
        now[0] += 100
        assert (learnt(bandit), len(lost) > 30) == ((105, 105), True)


def test_behind_pgbouncer_in_transaction_mode(url, postgres_server):
    with PgBouncer(postgres_server) as bouncer, open_store(bouncer.url) as store, ThreadPoolExecutor(6) as pool:
        bandit = store.bandit("h", arms=3)
        receipts = pool.map(lambda it: bandit.report(bandit.choose(visitor=str(it)).id, 1), range(150))
        assert (set(receipts), learnt(bandit)) == ({Receipt.LEARNT}, (150, 150))


def test_a_request_is_one_round_trip_and_holds_no_lock(url, postgres_server):
    def trips(call):
        made = []
        with before_each_query(lambda: made.append(postgres_server.sql(open_transactions))):
            call()
        assert made == [[(0,)]] * len(made)
        return len(made)

    open_transactions = "SELECT count(*) FROM pg_stat_activity WHERE usename = 'shop' AND xact_start IS NOT NULL"
    with (
        Proxy(postgres_server.port) as proxy,
        open_store(url.replace(str(postgres_server.port), str(proxy.port))) as store,
    ):
        bandits = [store.bandit(str(it), arms=9) for it in range(20)]
        arms, ticket = previews(store, bandits, "u", None), bandits[0].choose()
        assert min(trips(bandits[0].choose) for _ in range(3)) == 1
        assert min(trips(lambda: bandits[0].report(ticket.id, 1)) for _ in range(3)) == 1
        assert trips(lambda: previews(store, bandits, "u", None)) <= 2
        assert [it.choose(visitor="u").arm for it in bandits] == arms


def test_the_time_is_the_databases(url):
    code = f"""
import time
time.time = lambda real=time.time: real() - 86400
from coroband.adapters.store import open_store
print(open_store({url!r}).bandit("h", 2).choose().id)
"""
    id = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.strip()
    with open_store(url) as store:
        assert store.bandit("h").report(id, 1) is Receipt.LEARNT


def test_workers_may_start_together_on_an_empty_database(url):
    def start(_):
        with open_store(url) as store:
            return store.bandit("h", 2).settings["seed"]

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(start, range(6)))) == 1


def test_it_says_which_rights_it_lacks_and_the_docs_give_enough(url, postgres_server):
    sql, docs = postgres_server.sql, (ROOT / "docs/postgres.md").read_text(encoding="utf-8")
    sql("DROP USER IF EXISTS worker; CREATE USER worker PASSWORD 'pw'")
    theirs = url.replace("shop:s3cret", "worker:pw")
    try:
        fails(lambda: open_store(theirs), "worker lacks the right CREATE on the database shop", StoreError)
        fails(lambda: open_store(url, read_only=True), "not a coroband store", StoreError)
        open_store(url).close()
        fails(lambda: open_store(theirs), "USAGE on the schema", StoreError)
        sql("GRANT USAGE ON SCHEMA coroband TO worker; GRANT SELECT ON ALL TABLES IN SCHEMA coroband TO worker")
        fails(lambda: open_store(theirs), "DELETE, INSERT, UPDATE on the tables", StoreError)
        open_store(theirs, read_only=True).close()
        sql(" ".join(re.findall(r"^GRANT .*", docs, re.MULTILINE)))
        with open_store(theirs) as store:
            assert store.bandit("h", 2).choose(visitor="u").arm in (0, 1)
        sql("DROP SCHEMA coroband CASCADE;" + re.search(r"CREATE SCHEMA .*?;", docs)[0])
        open_store(theirs).close()
    finally:
        sql("DROP OWNED BY worker CASCADE; DROP USER worker")


@pytest.mark.parametrize(
    ("change", "message"),
    [("UPDATE coroband.format SET version = 99", "upgrade coroband"), ("DROP TABLE coroband.format", "not a coroband")],
)
def test_another_schema_of_that_name_is_left_alone(url, postgres_server, change, message):
    open_store(url).close()
    postgres_server.sql(change)
    fails(lambda: open_store(url), message, StoreError)


@pytest.mark.parametrize(
    "password",
    [
        "zq7",
        "zq7/zq7",
        "12/zq7",
        "zq7@zq7",
        "zq7?zq7=zq7",
        "zq7%zq7",
        "zq7 zq7",
        "zq7#zq7",
        "12/zq7%40",
        "a@zq7/zq7%40",
    ],
)
def test_no_error_shows_a_password(postgres_server, password, caplog):
    host, start = f"127.0.0.1:{postgres_server.port}", time.monotonic()
    for url in f"postgresql://shop:{password}@{host}/shop", f"postgres://shop@{host}/shop?password={password}":
        for text in url, f'"{url}"', url.replace("://", "+psycopg://"):
            with pytest.raises((ValueError, StoreError)) as caught:
                open_store(text, timeout=30)
            assert "zq7" not in "".join(traceback.format_exception(caught.value, limit=0)) + caplog.text
    assert time.monotonic() - start < 30  # so it did not try again


@pytest.mark.parametrize(
    "text",
    ["host=127.0.0.1 port={} password=zq7", "postgresql:/a:zq7@127.0.0.1:{}", "postgres://127.0.0.1:{}/a&password=zq7"],
)
def test_what_is_like_a_url_is_no_file(postgres_server, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="postgresql://user:password@") as caught:
        open_store(text.format(postgres_server.port))
    assert ("zq7" in str(caught.value), list(tmp_path.iterdir())) == (False, [])


@pytest.mark.parametrize("option", ["connect_timeout=abc", "channel_binding=require", "options=-c%20foo%3D1"])
def test_a_wrong_option_is_no_outage(url, option):
    fails(lambda: open_store(f"{url}?{option}"), "check the URL", StoreError)


def test_it_takes_libpqs_variables_and_tls_options(monkeypatch, tmp_path):
    authority, server = trustme.CA(), Postgres("ssl=on", "ssl_cert_file=../pem", "ssl_key_file=../pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := server.folder / "pem")
    pem.chmod(0o600)
    subprocess.run(["chown", str(server.folder.stat().st_uid), pem], check=True)
    authority.cert_pem.write_to_path(tmp_path / "ours"), trustme.CA().cert_pem.write_to_path(tmp_path / "other")
    with server:
        variables = {"HOST": "127.0.0.1", "PORT": server.port, "USER": "shop", "PASSWORD": "s3cret", "DATABASE": "shop"}
        for name, value in variables.items():
            monkeypatch.setenv(f"PG{name}", str(value))
        with open_store(f"postgresql://?sslmode=verify-full&sslrootcert={tmp_path}/ours") as store:
            store.bandit("h", 2)
            assert (True,) in server.sql("SELECT ssl FROM pg_stat_ssl")
        fails(
            lambda: open_store(f"postgresql://?sslmode=verify-full&sslrootcert={tmp_path}/other"), "certif", StoreError
        )


def test_a_locked_table_fails_in_time_and_leaves_no_session_waiting(url, postgres_server):
    with open_store(url, timeout=0.4) as store:
        ticket = (bandit := store.bandit("h", arms=2)).choose()
        with psycopg.connect(url) as other:
            other.execute("LOCK coroband.rows IN EXCLUSIVE MODE")
            fails(lambda: bandit.report(ticket.id, 1), "may or may not have counted")
            wait_until(lambda: not postgres_server.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'"))
        assert (bandit.report(ticket.id, 1), learnt(bandit)) == (Receipt.LEARNT, (1, 1))


def test_the_server_runs_on_it(url):
    with Served(url, "--workers", 2) as served:
        post = served.bandit("h")
        assert {post("report", id=post("choose", visitor=str(it))["id"], reward=1)["receipt"] for it in range(20)} == {
            "learnt"
        }
        assert (served.figures("h")["served"], served("GET", "/bandits/h").ok, served("GET", "/healthz").ok) == (
            20,
            True,
            True,
        )
        assert "s3cret" not in served.log()
