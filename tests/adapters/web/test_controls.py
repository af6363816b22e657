"""The pages' controls, in Chromium, at a phone's width."""

import functools
import http.server
import json
import re
import subprocess
import sys
import threading

import pytest
from playwright.sync_api import expect
from support import ROOT
from test_roles import serve
from web import DESKTOP, PHONE, Served

from coroband.adapters.store import open_store

WON = {"plain": (5000, 100), "bold <b>": (5000, 300), "odd": (5000, 120)}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    page.get_by_role("button", name="Yes").click()
    page.wait_for_selector("#live")


def sign_in(visit, served, token, path):
    (page := visit(served, path)).get_by_label("Token").fill(token)
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_selector("#live")
    return page


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("clicks", {"missing_reward": 0, "expire_after": 600, "bounds": [0, 1]}),
        ("money", {"missing_reward": 0, "bounds": None, "unit": "$"}),
        ("milliseconds", {"missing_reward": 10_000, "minimize": True, "unit": "ms"}),
    ],
)
def test_an_empty_store_makes_a_bandit_whose_two_calls_work(visit, tmp_path, kind, settings):
    with Served(tmp_path / "db") as served:
        page = visit(served, "/")
        page.get_by_label("Name").fill("it's new")
        page.get_by_label(re.compile(f"^ ?The .*{kind}")).check()
        for arms in "a\na", "a\n b \n":
            page.get_by_label("Arms").fill(arms)
            page.get_by_role("button", name="Make it").click()
        expect(page.locator(".controls tbody th")).to_have_text(["a", "b"])
        page = visit(served, page.url.removeprefix(served.url))
        subprocess.run(["bash", "-ec", page.inner_text("#curl")], check=True, capture_output=True)
        subprocess.run([sys.executable, "-c", page.inner_text("#python")], check=True)
        page.evaluate(f"(async () => {{ {page.inner_text('#javascript')} }})()")
        (found,) = served.ok("GET", "/v1/bandits")["bandits"]
        assert (found["settings"].items() >= settings.items(), found["keys"][0]["learnt"]) == (True, 3)


def test_the_form_does_what_the_tutorial_says(server):
    form = {"name": "tutorial", "arms": "plain\r\nquestion\r\nnumber", "kind": "clicks", "window": 600}
    assert server("POST", "/new", data=form).status_code == 303
    said = re.search(r"-d '(\{\n.*?\})'", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    server.ok("PUT", "/v1/bandits/tutorial", json.loads(said))
    assert len(server.ok("GET", "/v1/bandits/tutorial/changes")["changes"]) == 1


def test_from_a_winner_to_shipping_reopening_pausing_and_restarting(server, path, visit):
    with open_store(path) as store:
        (bandit := store.bandit("pressed", list(WON), floor=0.1)).observe_round(WON)
        page = visit(server, "/bandits/pressed")
        expect(page.locator(".next")).to_contain_text("the other arms keep their least share")
        page.get_by_role("button", name="Ship bold <b>").first.click()
        assert bandit.run.shipped is None  # until it is confirmed
        visit(server, page.url.removeprefix(server.url)).get_by_role("button", name="Yes").click()
        expect(page.locator(".verdict")).to_contain_text("The verdict then was: Stop and use 'bold <b>'")
        assert (bandit.run.shipped.arm, bandit.changes()[-1].by) == ("bold <b>", "the page, from 127.0.0.1")
        press(page, "Reopen"), press(page, "Pause odd")
        assert (bandit.run.shipped, bandit.run.paused, page.locator(".mark").count()) == (None, ["odd"], 2)
        for width in PHONE, DESKTOP:
            visit(server, "/bandits/pressed", width)
        press(page, "Resume odd"), press(page, "Restart")
        assert (bandit.run.number, page.locator(".arms").count()) == (2, 0)
        page.get_by_role("link", name="Run 1").click()
        expect(page.locator(".verdict")).to_contain_text("Stop and use")
        assert page.locator("main .button").count() == 0


def test_shipping_an_arm_that_has_not_won_says_so(server, visit):
    server.bandit("hasty")
    expect(visit(server, "/control?name=hasty&do=ship&arm=a").locator(".warning")).to_contain_text("not a winner")


def test_a_restart_that_is_pressed_twice_is_one(server):
    server.bandit("twice")
    assert {server("POST", "/control?name=twice&do=restart", data={"run": 1}).status_code for _ in range(2)} == {303}
    assert server.ok("GET", "/v1/bandits/twice")["bandits"][0]["run"]["number"] == 2


def test_only_the_full_token_has_controls_and_signing_out_ends_a_copy_of_its_cookie(tmp_path, visit):
    with serve(tmp_path, "--workers", 2) as served:
        served.bandit("h")
        for token, buttons in ("the-read-token-of-the-tests", 0), ("the-token-of-the-tests", 7):
            page = sign_in(visit, served, token, "/bandits/h")
            (cookie,) = page.context.cookies()
            copy = {"Authorization": None, "Cookie": f"{cookie['name']}={cookie['value']}"}
            assert page.locator("main .button").count() == buttons
            assert served("POST", "/control?name=h&do=pause&arm=a", data={"run": 1}, headers=copy).status_code == 403
            if buttons:
                press(page, "Pause b")
            assert served("GET", "/", headers=copy).ok
            page.get_by_role("button", name="Sign out").click()
            expect(page.locator("h1")).to_have_text("Sign in")
            assert {served.session.close() or served("GET", "/", headers=copy).status_code for _ in range(8)} == {401}
        assert served.ok("GET", "/v1/bandits/h")["bandits"][0]["run"]["paused"] == ["b"]


@pytest.mark.parametrize("is_guarded", [False, True])
def test_another_sites_page_cannot_press_them(server, guarded, token, browser, tmp_path, is_guarded):
    (served := guarded if is_guarded else server).bandit("aimed-at")
    form = f'<form method="post" action="{served.url}/control?name=aimed-at&do=restart"><input name="run" value="1">'
    (tmp_path / "index.html").write_text(f"{form}<button>Go</button></form>")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other, browser.new_context() as context:
        threading.Thread(target=other.serve_forever, args=[0.05], daemon=True).start()
        context.request.post(f"{served.url}/sign-in", form={"token": token})
        (page := context.new_page()).goto(f"http://127.0.0.1:{other.server_port}/")  # so the cookie is sent too
        page.get_by_role("button").click()
        expect(page.locator("h1")).to_have_text("That did not work")
        other.shutdown()
    assert served.ok("GET", "/v1/bandits/aimed-at")["bandits"][0]["run"]["number"] == 1


@pytest.mark.parametrize("keys", [30, 230])
def test_every_key_can_be_reached_with_its_outcome(server, path, visit, keys):
    with open_store(path) as store:
        bandit = store.bandit(f"keys{keys}", list(WON))
        bandit.observe_round(WON, "DE")
        for key in range(keys - 1):
            bandit.choose(f"k{key}")
    page, rows = visit(server, f"/bandits/keys{keys}"), []
    expect(page.locator("h2", has_text="Keys")).to_have_text(f"Keys {keys} in all")
    while (rows := rows + page.locator(".keys tbody tr").all_inner_texts()) and page.get_by_text("Next keys").count():
        with page.expect_navigation():
            page.get_by_text("Next keys").click()
    assert (len(set(rows)), [it.split()[0] for it in rows if "Winner" in it]) == (keys, ["DE"])
    expect(visit(server, f"/bandits/keys{keys}?key=de").locator(".card")).to_contain_text("Did you mean DE?")


@pytest.mark.parametrize(
    ("unit", "size", "minimize", "shown"),
    [("ms", 100_000, True, "150,"), ("$", 40, False, "$6"), ("€", 3e7, False, "€4")],
)
def test_amounts_have_their_unit_and_direction_and_axes_that_fit(server, path, visit, unit, size, minimize, shown):
    now = [1e9]
    with open_store(path, clock=lambda: now[0]) as store:
        bandit = store.bandit(
            f"in{size:.0f}", ["a", "b"], bounds=None, unit=unit, minimize=minimize, missing_reward=0, floor=0.3
        )
        for at in range(600):
            id, arm = bandit.choose()
            bandit.report(id, size * (1.5 if arm == "b" else 1) + at % 5)
            now[0] += 100
    for width in DESKTOP, PHONE:
        page = visit(server, f"/bandits/in{size:.0f}", width)
        boxes = [it.bounding_box() for it in page.locator("thead text").all()]
        assert all(one["x"] + one["width"] < next["x"] for one, next in zip(boxes, boxes[1:], strict=False))  # noqa: RUF007
        assert min(it.bounding_box()["x"] for it in page.locator(".chart text").all()) >= 0
    table = page.inner_text(".arms")
    assert (shown in table, unit in table, "% (better)" in table) == (True, True, minimize)
    assert ("Lower is better" in page.inner_text("main")) == minimize


def test_the_settings_are_in_words_and_follow_a_change(server, visit):
    server.bandit("worded")
    (page := visit(server, "/bandits/worded")).clock.install()
    page.reload()
    server.bandit("worded", ceiling={"c": 0.1}, expire_after=7200)
    page.clock.fast_forward(5000)
    expect(page.locator(".settings")).to_contain_text("c gets at most 10% of the traffic")
    assert ("for 2 hours" in page.inner_text(".settings"), "null" in page.inner_text("main")) == (True, False)


def test_every_address_that_a_person_opens_is_a_page(server, guarded, path, visit):
    with open_store(path) as store:
        store.bandit("..", ["a", "b"])
    asked = (guarded, "/sign-in"), (server, "/sign-in"), (server, "/bandits/"), (server, "/bandits/a/b/")
    assert [visit(*it).inner_text("h1") for it in asked] == ["Sign in", "Bandits", "Bandits", "That did not work"]
    (page := visit(server, "/bandits/a/b/")).get_by_text("Go to the bandits").click()
    page.get_by_role("link", name="..", exact=True).click()
    press(page, "Pause a")
    assert (page.inner_text("h1"), page.locator(".paused").count()) == ("..", 1)
