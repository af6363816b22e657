"""Goals over HTTP, on the pages and from the command line."""

import json
import time

from click.testing import CliRunner
from servers import wait_until
from web import Served

from coroband.adapters.cli import main
from coroband.adapters.store import open_store

GOALS = {
    "revenue": {"count": "sum", "cap": 100, "unit": "$"},
    "<b>cart": {"count": "any"},
    "error": {"count": "any", "minimize": True, "guard": 0.5},
}


def test_a_site_tracks_and_links(tmp_path):
    with Served(tmp_path / "db") as served:
        post = served.bandit("shop", goals=GOALS)
        arm, order = (
            post("choose", visitor="c1")["arm"],
            {"goal": "revenue", "visitor": "u7", "amount": 59, "event": "o"},
        )
        assert served.ok("POST", "/v1/link", {"visitor": "c1", "same_as": "u7"}) == {"linked": True}
        assert [served.ok("POST", "/v1/track", order)["receipts"]["shop"] for _ in "12"] == ["learnt", "duplicate"]
        assert [(it["name"], it["total"]) for it in served.figures("shop")["so_far"]] == [(arm, 59)]
        refused = [
            served("POST", "/v1/track", order | {"amount": "59"}),
            served("POST", "/v1/bandits/shop/choose", {}),
            served("POST", "/v1/bandits/shop/report", {"visitor": "u7", "reward": 1}),
            served("PUT", "/v1/bandits/shop", {"goals": {"revenue": {"count": "mean"}}}),
            served("GET", "/v1/bandits/shop?goal=carts"),
        ]
        assert [it.json()["field"] for it in refused] == ["amount", "visitor", "reward", "goals", "goal"]


def test_each_goal_has_its_figures_everywhere(tmp_path):
    now = time.time() - 9000
    with open_store(tmp_path / "db", clock=lambda: now) as store:
        shop = store.bandit("shop", ["old", "new", "bad"], goals=GOALS, floor=0.33, seed=0)
        for number in range(1200):
            now += 5
            arm = shop.choose(visitor=str(number)).arm
            for goal, every in {"revenue": (3, 17, 17), "<b>cart": (11, 2, 11), "error": (50, 50, 2)}.items():
                if number % every[shop.arms.index(arm)] == 0:
                    store.track(goal, str(number), 50 if number % 30 else 500)
        shop.remove("bad")
        capped = shop.status().capped
    with Served(tmp_path / "db") as served:
        (figures,) = served.ok("GET", "/v1/bandits/shop")["bandits"]
        assert [(it["outcome"], it["arms"][0]["name"]) for it in figures["goals"][:2]] == [
            ("winner", "old"),
            ("winner", "new"),
        ]
        first, carts = (served("GET", f"/bandits/shop{it}").text for it in ("", "?goal=%3Cb%3Ecart"))
        assert (f"{capped} had a total over the cap" in first, "Ship old" in first, "<b>" in first + carts) == (
            True,
            True,
            False,
        )
        assert ("Stop and use &#39;new&#39;" in carts, "Ship new" in carts.partition("<h2>Arms")[0]) == (True, False)
        assert served("GET", "/v1/bandits/shop/history.csv?goal=error").text.splitlines()[0].count("better") == 1
    assert (
        json.loads(CliRunner().invoke(main, ["status", str(tmp_path / "db"), "--json"]).stdout)["bandits"][0]["goals"]
        == figures["goals"]
    )
    assert "goal <b>cart" in CliRunner().invoke(main, ["status", str(tmp_path / "db")]).stdout


def test_the_page_and_the_metrics_tell_of_a_guard(tmp_path):
    with open_store(tmp_path / "db") as store:
        shop = store.bandit("shop", ["old", "new"], goals=GOALS, seed=0)
        for visitor in map(str, range(200)):
            if shop.choose(visitor=visitor).arm == "new":
                store.track("error", visitor)
    with Served(tmp_path / "db") as served:
        assert "The guard has paused &#39;new&#39;, since on &#39;error&#39;" in served("GET", "/bandits/shop").text
        wait_until(lambda: 'guarded_arms{bandit="shop",goal="error"} 1' in served("GET", "/metrics").text)
        assert served.ok("GET", "/v1/bandits/shop")["bandits"][0]["run"]["guarded"][0]["goal"] == "error"
