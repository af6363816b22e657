"""The pages, in Chromium. With SCREENSHOTS=folder, each that is opened is also saved there."""

import functools
import http.server
import re
import threading

import pytest
from playwright.sync_api import Error, expect
from web import DESKTOP, PHONE, Served

from coroband.adapters.planning import plan
from coroband.adapters.store import open_store


def test_the_demo_shows_verdicts_intervals_history_and_keys(visit):
    with Served("--demo") as demo:
        expect(visit(demo, "/").locator(".card").first).to_contain_text(
            "Stop and use 'Where your money goes next year'"
        )
        for width in (PHONE, DESKTOP):
            page = visit(demo, "/bandits/headlines", width)
            best, *_, worst = (bar.bounding_box() for bar in page.locator(".range").all())
            assert 0 < worst["x"] < worst["x"] + worst["width"] < best["x"] < width
            assert page.locator("polygon").count() == page.locator("polyline").count() == 4
            assert re.search(r"95% within [\d.]+ minutes", page.inner_text(".card"))
            assert page.locator("h2").all_inner_texts()[:2] == ["Final results", "Results so far Not final"]
        page = visit(demo, "/bandits/offers")
        assert page.locator(".keys tbody th").all_inner_texts() == ["DE", "FR", "JP"]
        for key, text in (("DE", "Half price"), ("de", "Nothing has been served under this key")):
            page.get_by_label("Key").fill(key)
            page.get_by_role("button", name="Look up").click()
            expect(page.locator("h1")).to_have_text(f"offers key {key}")
            expect(page.locator(".card")).to_contain_text(text)


@pytest.mark.parametrize("keys", [[None], ["DE", "FR"]])
def test_a_new_user_sees_their_first_clicks_and_that_they_are_not_final(server, visit, keys):
    name, best = f"new{len(keys)}", "<i>b"
    ads = server.bandit(name, ["a", best, "c"], expire_after=600)
    tickets = [ads("choose", key=keys[number % len(keys)]) for number in range(30)]
    for ticket in sorted(tickets, key=lambda it: it["arm"] != best)[:10]:
        ads("report", id=ticket["id"], reward=1)
    news = "10 reports from 30 recent visitors, and '<i>b' is ahead. That is not final, and is no verdict."
    expect(visit(server, "/").locator(".card", has_text=name)).to_contain_text(news)
    for width in (PHONE, DESKTOP):
        page = visit(server, f"/bandits/{name}", width)
    assert news in page.inner_text(".so-far")
    assert "no final results to compare yet. Results become final about 10 minutes" in page.inner_text(".verdict")
    assert (page.inner_text(".forecasts tbody th"), page.locator(".arms, main i").count()) == (best, 0)
    assert page.locator(".keys td:last-child").all_inner_texts() == [
        f"No verdict {best} is ahead so far" for it in keys if it
    ]
    assert sum(arm["rewards"] for arm in server.ok("GET", f"/v1/bandits/{name}")["bandits"][0]["so_far"]) == 10


def test_a_page_keeps_itself_up_to_date_and_says_when_it_cannot(server, visit):
    ads, page = server.bandit("live"), visit(server, "/bandits/live")
    page.clock.install()
    page.reload()
    ads("choose")
    page.clock.fast_forward(5000)
    expect(page.locator(".card")).to_contain_text("1 visitor, and 0 clicks")
    server.ok("DELETE", "/v1/bandits/live")
    page.clock.fast_forward(300_000)
    expect(page.locator("#live")).to_have_class("outdated")


def test_names_stay_text_and_late_clicks_are_warned_of(server, path, visit):
    now, name = [1e9], "<img src=x onerror=alert(1)>/\"'"
    arms = ["</svg><script>alert(1)</script>", "{{ 7 * 7 }}", "W" * 300]
    with open_store(path, clock=lambda: now[0]) as store:
        bandit = store.bandit(name, arms, missing_reward=0, seed=0)
        tickets = [bandit.choose(f"<i>{number % 9}&amp;") for number in range(90)]
        now[0] += 100
        assert {bandit.report(ticket.id, 1).value for ticket in tickets[:10]} == {"expired"}
    page = visit(server, "/")
    page.get_by_role("link", name=name).click()
    page = visit(server, page.url.removeprefix(server.url))
    assert sorted(page.locator(".arms tbody th").all_inner_texts()) == sorted(arms)
    expect(page.locator(".warning")).to_contain_text("10 of 10 reports came late")
    page.get_by_role("link", name="<i>3&amp;").click()
    expect(page.locator("h1")).to_have_text(f"{name} key <i>3&amp;")
    assert page.locator("main img, main script, main i").count() == 0


@pytest.mark.parametrize(
    ("name", "arms", "settings", "reward"),
    [
        (
            "costs",
            ["near", "far"],
            {"bounds": None, "minimize": True, "missing_reward": 5e3},
            lambda arm, at: 40 * len(arm) + at % 7,
        ),
        ("losses", ["a", "bb"], {"bounds": None}, lambda arm, at: -1e12 * len(arm)),
        ("specks", ["a", "bb"], {"bounds": None}, lambda arm, at: 5e-324 * (at % 2)),
        ("nothing", ["only"], {}, lambda arm, at: 0),
        ("dozens", 40, {}, lambda arm, at: at % 50 < arm),
        ("billion", 10**9, {}, lambda arm, at: arm / 1e9),
    ],
)
def test_every_kind_of_bandit_has_a_page(server, path, visit, name, arms, settings, reward):
    now = [1e9]
    with open_store(path, clock=lambda: now[0]) as store:
        bandit = store.bandit(name, arms, seed=0, **settings)
        assert "Make the two calls below" in visit(server, f"/bandits/{name}").inner_text("main")
        for at in range(600):
            id, arm = bandit.choose()
            bandit.report(id, reward(arm, at))
            now[0] += 100
    with open_store(path) as store:
        verdict = "too many arms" if name == "billion" else plan(store.bandit(name)).verdict
    page = visit(server, f"/bandits/{name}")
    assert (verdict in page.inner_text(".verdict"), page.locator(".range").count() > 0) == (True, True)
    assert not re.search(r"\b(nan|inf|None)\b", page.inner_html("main"))


@pytest.mark.parametrize(("rewards", "has_lifts"), [(100, False), (50, True)])
def test_lifts_are_not_shown_beside_an_objection(server, path, visit, rewards, has_lifts):
    with open_store(path) as store:
        store.bandit(f"of{rewards}", ["a", "b"]).observe_round({"a": (100, rewards), "b": (100, 100)})
    page = visit(server, f"/bandits/of{rewards}")
    assert (page.locator("[data-label=Lift]").count(), page.locator(".range").count()) == (2 * has_lifts, 2)


def test_a_person_signs_in_goes_on_to_their_page_and_signs_out(guarded, token, visit):
    page = visit(guarded, "/bandits/h?key=a%26b")
    for typed, heading in (("wrong", "Sign in"), (token, "h key a&b")):
        page.get_by_label("Token").fill(typed)
        with page.expect_navigation():
            page.get_by_role("button", name="Sign in").click()
        assert (page.inner_text("h1"), typed in page.url + page.content()) == (heading, False)
    assert page.evaluate("document.cookie") == ""
    page.get_by_role("button", name="Sign out").click()
    expect(page.locator("h1")).to_have_text("Sign in")


def test_another_sites_page_can_link_to_it_and_do_nothing_more(server, browser, tmp_path):
    server.bandit("target")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other, browser.new_context() as context:
        threading.Thread(target=other.serve_forever, args=[0.05], daemon=True).start()
        (page := context.new_page()).goto(f"http://localhost:{other.server_port}/")
        url = f"{server.url}/v1/bandits/target"
        page.evaluate("url => fetch(url + '/choose', {method: 'POST', mode: 'no-cors'}).catch(() => 0)", url)
        with pytest.raises(Error, match="Failed to fetch"):
            page.evaluate("url => fetch(url)", url)
        page.evaluate("url => { location = url }", server.url)
        expect(page.locator("h1")).to_have_text("Bandits")
        other.shutdown()
    assert server.figures("target")["served"] == 0
