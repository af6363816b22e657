"""The site's token, the read token, and pages of other origins."""

import pytest
from web import Served

SHOP, FLAGS = "https://shop.example", "/ofrep/v1/evaluate/flags"
SITE, READ = ({"Authorization": f"Bearer the-{it}-token-of-the-tests"} for it in ("site", "read"))
PAGES = "list_page", "list_or_bandit_page", "bandit_page"
VISITOR = {"context": {"targetingKey": "u"}}


def serve(folder, *flags):
    for flag in "", "site-", "read-":
        (file := folder / f"{flag}token").write_text(f"the-{flag}token-of-the-tests")
        flags += f"--{flag}token-file", file
    return Served(folder / "db", *flags, token="the-token-of-the-tests")


@pytest.fixture(scope="module")
def exposed(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("exposed"), "--allow-origin", "HTTPS://Shop.example:443/") as served:
        served.bandit("h")
        yield served


@pytest.mark.parametrize(
    ("token", "routes"),
    [
        (SITE, {"choose", "report", "cancel", "track", "link", "evaluate_flag", "evaluate_flags"}),
        (READ, {"list_bandits", "get_bandit", "changes", "history", "metrics", *PAGES}),
    ],
)
def test_each_token_has_its_routes_and_a_403_elsewhere(exposed, token, routes):
    let_in = {
        operation["operationId"]
        for path, methods in exposed.document["paths"].items()
        for method, operation in methods.items()
        if exposed(method.upper(), path.format(name="h"), headers=token).status_code != 403
    }
    assert let_in == routes | {"health", "openapi", "sign_in_page", "sign_in", "sign_out"}
    assert exposed("GET", "/v1/bandits/h").ok


@pytest.mark.parametrize(("token", "status"), [(READ, 200), (SITE, 401)])
def test_the_read_token_signs_in_and_the_sites_does_not(exposed, token, status):
    exposed("POST", "/sign-in", data={"token": token["Authorization"].split()[1]})
    assert exposed("GET", "/bandits/h", headers={"Authorization": None}).status_code == status
    exposed.session.cookies.clear()


@pytest.mark.parametrize(
    ("path", "origin", "is_allowed"),
    [
        (FLAGS, SHOP, True),
        (FLAGS, f"{SHOP}.other.example", False),
        (FLAGS, "null", False),
        ("/v1/bandits/h", SHOP, False),
    ],
)
def test_only_the_allowed_origins_may_call_and_only_the_sites_routes(exposed, path, origin, is_allowed):
    asked = exposed("OPTIONS", path, headers={"Authorization": None, "Origin": origin})
    called, refused = (exposed("POST", path, it, headers=SITE | {"Origin": origin}) for it in (VISITOR, []))
    assert asked.ok == is_allowed
    assert {it.headers.get("Access-Control-Allow-Origin") for it in (asked, called, refused)} == {
        is_allowed * SHOP or None
    }


def test_with_no_token_an_allowed_origin_is_a_site(tmp_path):
    with Served(tmp_path / "db", "--allow-origin", SHOP) as served:
        served.bandit("h")
        page = {"Origin": SHOP, "Sec-Fetch-Site": "cross-site"}
        asked = ("POST", "/v1/bandits/h/choose"), ("DELETE", "/v1/bandits/h"), ("GET", "/v1/bandits")
        assert [served(*it, headers=page).status_code for it in asked] == [200, 403, 403]


def test_what_a_site_can_store_is_bounded_and_those_that_it_has_go_on(tmp_path):
    def statuses(*bodies):
        return [served("POST", "/v1/bandits/h/choose", it, headers=SITE).status_code for it in bodies]

    with serve(tmp_path, "--site-keys", 3, "--site-visitors", 4) as served:
        ads = served.bandit("h")
        assert statuses(*({"key": it} for it in "abcdea")) == [200, 200, 200, 429, 429, 200]
        assert statuses(*({"key": "a", "visitor": it} for it in "xyz")) == [200] * 3
        previews = (served("POST", FLAGS, {"context": {"targetingKey": it, "key": "b"}}, headers=SITE) for it in "uvu")
        assert [it.status_code for it in previews] == [200, 429, 200]
        assert statuses({"key": "a", "visitor": "new"}, {"key": "a", "visitor": "x"}) == [429, 200]
        assert statuses({"key": "b", "visitor": "u"}, {"key": "a", "visitor": "x", "count": 3}) == [200, 200]
        ads("choose", key="the owner's", visitor="new")
        keys = served.ok("GET", "/v1/bandits/h")["bandits"][0]["keys"]
        assert {it["key"]: it["served"] for it in keys} == {"a": 7, "b": 2, "c": 1, "the owner's": 1}
        assert "raise --site-keys" in served.log()
