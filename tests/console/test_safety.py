"""Foreign text stays text, and foreign pages stay out."""

import json

import pytest
from playwright.sync_api import Error, expect

from demo_client import message, rpc

TOKEN = "admin-token-for-tests-0123456789abcdef"


def test_markup_in_cards_requests_and_errors_is_shown_as_text(page, site, hostile):
    markup = hostile.markup
    request = message({"text": "confidential"}, messageId=markup)
    request["metadata"] = {"skillId": markup}
    assert site.send("/", request) == 200
    site.policy["default_agent"] = markup
    site.write_policy()
    page.get_by_label("Caller", exact=True).fill(markup)
    page.get_by_label("Body").fill(json.dumps(rpc("SendMessage", request)))
    page.get_by_role("button", name="Explain").click()

    for place in ["#agents .chips", "#agents small", "#calls", "#notices", "#explanation"]:
        expect(page.locator(place, has_text=markup).first).to_be_visible()
    expect(page.locator("main img, main script")).to_have_count(0)
    assert "confidential" not in page.inner_text("#calls")
    assert hostile.visits == []


def test_the_browser_itself_refuses_markup_and_other_origins(tab, site, hostile):
    tab.goto(site.console)
    with pytest.raises(Error, match="TrustedHTML"):
        tab.evaluate("(markup) => { document.body.innerHTML = markup; }", hostile.markup)
    with pytest.raises(Error, match="Failed to fetch"):
        tab.evaluate("(url) => fetch(url, {mode: 'no-cors'})", hostile.url)
    assert hostile.visits == []


def test_the_token_is_asked_for_and_kept_for_the_tab(page, site):
    site.policy["admin"]["token"] = TOKEN
    site.write_policy()
    field = page.get_by_label("Admin token")
    expect(field).to_be_focused()
    expect(page.locator("#dashboard")).to_be_hidden()

    field.fill("wrong ✗")
    field.press("Enter")
    expect(page.get_by_text("not accepted")).to_be_visible()
    field.fill(TOKEN)
    field.press("Enter")
    expect(page.locator("#agents")).to_be_visible()

    page.reload()
    expect(page.locator("#agents")).to_contain_text("merchant")
    assert TOKEN not in page.url + page.content()


def test_a_page_elsewhere_can_neither_read_nor_post(tab, site, hostile):
    tab.goto(hostile.url)
    with pytest.raises(Error, match="Failed to fetch"):
        tab.evaluate("(url) => fetch(url)", f"{site.console}api/state")
    post = """(url) => fetch(url, {
        method: "POST", headers: {"content-type": "application/json"}, body: "{}",
    })"""
    with pytest.raises(Error, match="Failed to fetch"):
        tab.evaluate(post, f"{site.console}api/explain")


def test_a_rebound_name_gets_no_data(tab, site):
    tab.goto(site.console.replace("127.0.0.1", "rebound.test"))
    expect(tab.locator("#notices")).to_contain_text("set admin.token")
    expect(tab.locator("#agents tr")).to_have_count(0)
