"""Several requests in one commit on SQLite, and listing rows by an index on Redis."""

import contextlib
import re

import pytest
from servers import Server, cluster
from support import ROOT

from coroband.adapters.store import Receipt, StoreError, keys_after, one_commit, open_store, previews


def test_requests_in_one_commit_are_stored_at_its_end(tmp_path):
    with open_store(tmp_path / "db") as store, open_store(tmp_path / "db", read_only=True) as other:
        bandit = store.bandit("h", arms=2)
        with one_commit(store):
            receipts = [bandit.report(id, 1) for id in [bandit.choose().id] * 2]
            assert other.bandit("h").status().served == 0
        assert (receipts, other.bandit("h").status().learnt) == ([Receipt.LEARNT, Receipt.DUPLICATE], 1)


def test_if_one_of_them_fails_none_counts_and_the_store_goes_on(tmp_path):
    def fill_it():
        with contextlib.suppress(StoreError):  # as the server does, which answers each by itself
            for visitor in range(10_000):
                bandit.choose(visitor=str(visitor))

    with open_store(tmp_path / "db") as store:
        bandit = store.bandit("h", arms=2)
        id, file = bandit.choose().id, store._backend._file  # noqa: SLF001
        file.run(lambda db: db.execute("PRAGMA max_page_count = 20"))
        with pytest.raises(StoreError, match="full"), one_commit(store):
            bandit.report(id, 1), fill_it()
        assert (bandit.status().served, bandit.report(id, 1)) == (1, Receipt.LEARNT)


@pytest.fixture(params=["one server", "a user with no right to sorted sets", "a cluster"])
def url(request, tmp_path):
    with contextlib.ExitStack() as stack:
        if request.param == "a cluster":
            yield stack.enter_context(cluster(tmp_path))[0].url
            return
        server = stack.enter_context(Server(tmp_path))
        rights = re.search(r"ACL SETUSER coroband .*", (ROOT / "docs/redis.md").read_text(encoding="utf-8"))[0]
        server.client.execute_command(*rights.split())
        yield server.url if request.param == "one server" else server.url.replace("//", "//coroband:password@")


def test_keys_are_listed_in_one_order_and_previews_read_together(url):
    with open_store(url) as store:
        bandit, other = store.bandit("h", arms=50), store.bandit("other", arms=50)
        for key in range(300):
            bandit.choose(str(key))
        bandit.delete_key("7")
        keys = list(keys_after(bandit, None))
        assert sorted(map(int, keys)) == [it for it in range(300) if it != 7]
        assert list(keys_after(bandit, keys[9])) == keys[10:]
        arms = previews(store, [bandit, other], "u", "8")
        assert arms == [it.choose("8", visitor="u").arm for it in (bandit, other)]
        assert previews(store, [bandit, other], "u", "8") == arms
