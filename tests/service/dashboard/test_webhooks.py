from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.support.pages import button, confirm, visit
from tests.support.receiver import Receiver, answers
from tests.support.series import ok


def test_a_webhook_is_added_tested_replayed_and_deleted(page, server, api, tolerated):
    tolerated.append("404")  # A poll may be under way as the webhook goes.
    with Receiver(answers((500, {}, b"<b>broken</b>"), 204)) as receiver:
        visit(page, server, "webhooks")
        button(page, "Add a webhook").click()
        page.get_by_label("Address").fill(f"{receiver.url}?token=hush")
        page.get_by_role("textbox", name="Streams").fill("plant-*\npump-7")
        page.get_by_label("Leave out routine alarms").check()
        confirm(page, "Add")
        secret = page.get_by_role("dialog").locator("pre").inner_text()
        confirm(page, "Done")
        (stored,) = ok(api.get("/v1/webhooks"))["items"]
        assert (stored["streams"], stored["skip_routine"]) == (["plant-*", "pump-7"], True)

        button(page, "Test").click()
        expect(page.get_by_role("status")).to_contain_text("did not arrive: HTTP 500")
        expect(page.get_by_role("listitem")).to_contain_text("Failing")
        assert "hush" not in page.content()

        page.get_by_role("link", name=f"127.0.0.1:{receiver.port}").click()
        page.get_by_text("1 attempt").click()
        expect(page.get_by_text("<b>broken</b>")).to_be_visible()
        button(page, "Replay").click()
        expect(page.locator(".entries .badge")).to_have_text("Delivered")
        button(page, "Test").click()
        expect(page.get_by_role("status")).to_contain_text("The test message arrived: 204")

        first, replayed, tested = receiver.requests
        assert first.id == replayed.id != tested.id
        assert Webhook(secret).verify(tested.body, tested.headers)

        button(page, "Edit").click()
        page.get_by_label("Name").fill("Pager")
        confirm(page, "Save")
        button(page, "Disable").click()
        expect(page.locator(".title")).to_have_text("PagerDisabled")
        (changed,) = ok(api.get("/v1/webhooks"))["items"]
        assert all(changed[name] == stored[name] for name in ("url", "streams", "events", "skip_routine"))

        button(page, "Delete").click()
        confirm(page, "Delete")
        expect(page.get_by_text("No webhooks yet")).to_be_visible()


def test_a_pager_is_added_with_grouping_and_keeps_its_secrets_through_an_edit(page, serve):
    server = serve()
    with Receiver() as receiver:
        visit(page, server, "webhooks")
        button(page, "Add a webhook").click()
        page.get_by_label("Format").select_option("pagerduty")
        expect(page.get_by_label("Incident ends")).to_be_checked()
        page.get_by_text("Headers for the receiver").click()
        typed = {"Address": receiver.url, "Routing key": "k" * 32, "Group for": "30s", "Group by": "site, line"}
        for label, text in (typed | {"Headers": "X-Token: hush-hush"}).items():
            page.get_by_label(label, exact=True).fill(text)
        confirm(page, "Add")
        page.get_by_role("link", name=f"127.0.0.1:{receiver.port}").click()
        expect(page.get_by_text("for 30s by site, line")).to_be_visible()
        button(page, "Edit").click()
        page.get_by_label("Severity").select_option("critical")
        confirm(page, "Save")
        expect(page.get_by_text("at least critical")).to_be_visible()
        button(page, "Test").click()
        sent = receiver.wait()[0]
    assert (sent.json["routing_key"], sent.headers["x-token"]) == ("k" * 32, "hush-hush")
