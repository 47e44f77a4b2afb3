"""A page on another origin streams a call in Chromium."""

from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from support import DEADLINE_SECONDS, chromium_options

from demo_client import rpc
from parts.calls import id_of, quote
from parts.stand_ins import StandIn

PAGE = (Path(__file__).parent / "clients" / "page.html").read_text()


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=DEADLINE_SECONDS * 500)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(**chromium_options("*.test"))


@pytest.fixture
def stream_from(browser, gateway, merchant, provider):
    with StandIn(lambda _: (200, "text/html", PAGE)) as site, browser.new_context() as context:
        origins = [f"http://{host}:{site.server_port}" for host in ("app.test", "*.shops.test")]
        gateway.start(merchant.policy, auth=provider.jwt_policy(), cors={"origins": origins})

        def stream_from(host, token, params):
            page = context.new_page()
            page.goto(f"http://{host}:{site.server_port}/")
            arguments = [gateway.shop, token, rpc("SendStreamingMessage", params)]
            page.evaluate("given => void stream(...given)", arguments)
            return page

        yield stream_from


@pytest.mark.parametrize("host", ["app.test", "north.shops.test"])
def test_allowed_page_gets_each_event_as_it_happens(stream_from, merchant, provider, host):
    merchant.hold.touch()
    params = quote()
    page = stream_from(host, provider.token("alice"), params)
    events = page.get_by_role("listitem")
    expect(events.first).to_contain_text(id_of(params))
    expect(page.locator("output")).to_be_empty()

    merchant.hold.unlink()
    expect(page.locator("output")).to_have_text("ended")
    expect(events.last).to_contain_text("TASK_STATE_COMPLETED")


def test_allowed_page_can_read_a_refusal(stream_from):
    output = stream_from("app.test", "not-a-token", quote()).locator("output")
    expect(output).to_contain_text("401 invalid_token Bearer")
    expect(output).to_contain_text("resource_metadata=")


def test_other_page_cannot_send(stream_from, merchant, provider):
    for host in ("elsewhere.test", "notshops.test"):
        page = stream_from(host, provider.token("alice"), quote())
        expect(page.locator("output")).to_have_text("TypeError")
    assert merchant.ran() == []
