"""What holds for every view: text stays text, keys, a lost connection, phones and themes."""

import re

import pytest
from playwright.sync_api import Error, expect

from tests.support.pages import button, choose_file, painted, visit
from tests.support.receiver import Receiver
from tests.support.series import levels, ok, path, send

MARKUP = "<img src=x onerror=alert(1)>"


def test_markup_stays_text_and_long_names_fit_a_phone(page, serve):
    server = serve()
    name = f"{MARKUP}/?#%20&{'w' * 120}"
    ok(server.api.put(path(name), json={"labels": {MARKUP: MARKUP}, "dimension_names": [MARKUP]}))
    ok(server.api.post("/v1/rules", json={"streams": name, "labels": {MARKUP: MARKUP}}), 201)
    page.set_viewport_size({"width": 360, "height": 740})

    def check(selector):
        expect(page.locator(selector).first).to_contain_text(MARKUP)
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    with Receiver() as receiver:
        hook = ok(server.api.post("/v1/webhooks", json={"url": receiver.url, "description": name}), 201)
        send(server.api, name, levels(0, 5))
        page.goto(receiver.wait()[0].json["link"])
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    for selector in (".chip", ".timeline h3"):
        check(selector)
    page.get_by_role("link", name="Settings").click()
    check("textarea")
    visit(page, server)
    check("td.name")
    check(".incident")
    page.locator(".incident a").click()
    check("h1")
    visit(page, server, "rules")
    check(".rules .chip")
    visit(page, server, "alarms")
    check(".alarm")
    visit(page, server, "webhooks")
    check(".entries")
    visit(page, server, "webhooks", hook["id"])
    check(".entries .what > span")
    visit(page, server, "analyse")
    choose_file(page, f"{MARKUP}.csv", f"{MARKUP},b\n1.5,2\n3,4\n2,7\n")
    for selector in (".file", ".checks", ".timeline h3"):
        check(selector)


def test_the_policy_refuses_markup_and_inline_scripts(page, server, api, tolerated):
    tolerated.append("Trusted")
    policy = api.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "script-src 'self';" in policy and "unsafe" not in policy
    visit(page, server)
    with pytest.raises(Error, match="TrustedHTML"):
        page.evaluate("document.body.innerHTML = '<b>bold</b>'")


def test_only_the_dashboards_own_files_are_served(api):
    script = api.get("/static/app.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert api.get("/static/app.js", headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    assert api.get("/static/%2E%2E/routes.py").status_code == 404


def test_signing_in_and_out(page, serve, tolerated):
    tolerated.append("401")
    keys = {scope: f"{scope}-0123456789abcdef0123" for scope in ("admin", "read", "ingest")}
    server = serve(api_keys=",".join(f"{scope}:{key}" for scope, key in keys.items()))
    server.api.headers["Authorization"] = f"Bearer {keys['admin']}"
    send(server.api, "guarded", levels(0, 5))

    def sign_in(key):
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")

    visit(page, server, "streams", "guarded")
    sign_in("wrong")
    expect(page.locator("form")).to_contain_text("does not know this key")
    sign_in(keys["ingest"])
    expect(page.locator("form")).to_contain_text("can only send data")
    sign_in(keys["read"])
    expect(page.locator(".alarm")).to_be_visible()
    expect(page.get_by_role("button", name=re.compile("Acknowledge|Delete"))).to_have_count(0)
    assert keys["read"] not in page.evaluate("JSON.stringify([localStorage, sessionStorage, document.cookie])")

    button(page, "Sign out").click()
    sign_in(keys["admin"])
    expect(button(page, "Delete")).to_be_visible()
    page.context.clear_cookies()
    expect(page.get_by_label("API key")).to_be_visible()


def test_a_lost_connection_is_shown_until_it_is_back(page, serve, redis_server, tolerated):
    tolerated += ["503", "net::ERR_"]
    server = serve()
    send(server.api, "before", [1.0])
    visit(page, server)
    banner = page.locator("#connection")
    expect(page.get_by_role("link", name="before")).to_be_visible()

    redis_server.kill()
    expect(banner).to_contain_text("Connection lost")
    expect(page.get_by_role("link", name="before")).to_be_visible()
    redis_server.start()
    expect(banner).to_be_empty()

    server.stop()
    expect(banner).to_contain_text("The service does not answer")


def test_the_theme_follows_the_system_until_it_is_switched(page, server, api):
    send(api, "themed", levels(0))
    page.emulate_media(color_scheme="dark")
    visit(page, server, "streams", "themed")
    page.locator("canvas").first.wait_for()

    def is_dark():
        assert painted(page.locator("canvas").first, "data"), "the chart has another theme's colours"
        return int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0]) < 128

    assert is_dark()
    button(page, "Switch between light and dark").click()
    assert not is_dark()
    page.reload()
    assert not is_dark()
