"""What the console shows, and how it is worked."""

import json
import re

import pytest
from playwright.sync_api import expect
from support import Redis

from demo_client import rpc, skill_message

TRACE_ID = "4bf92f3577b34da6a3ce929d0e0e4736"


def quote():
    return skill_message("quote", sku="SKU001", qty=1, destination="Hanoi")


def test_agents_show_their_skills_card_and_changing_health(page, site):
    merchant = page.locator("#agents tr", has_text="create_order")
    expect(merchant).to_contain_text(re.compile(rf"Up.*{site.merchant_address}.*read \d+ s ago"))

    site.merchant.close()
    expect(page.locator("#agents tr").first).to_contain_text(re.compile("^merchant.*Down"))
    expect(page.locator("#agents-summary")).to_have_text("1 of 2 healthy")

    page.get_by_label("Filter agents").fill("RESERVE")
    expect(page.locator("#agents tr")).to_have_count(1)


def test_calls_appear_with_their_route_rule_state_and_trace(page, site):
    site.send("/", quote(), traceparent=f"00-{TRACE_ID}-00f067aa0ba902b7-01")
    site.send("/skills/nothing", {"message": quote()["message"] | {"parts": [{"text": "hi"}]}})
    call = page.locator("#calls tr", has_text=TRACE_ID)
    for text in ["alice", "merchant · quote", "by skill", "customers", "200", "completed"]:
        expect(call).to_contain_text(text)
    expect(page.locator("#calls tr")).to_have_count(2)

    page.get_by_label("Errors only").check()
    expect(page.locator("#calls tr")).to_have_text([re.compile("404unknown_skill")])


def test_the_charts_follow_traffic(page, site):
    request = quote()
    assert [site.send("/", request) for _ in range(4)] == [200] * 4
    assert site.send("/a2a/nobody", quote()) == 404

    for title, total in [("Requests", 5), ("Errors", 1), ("Duplicates stopped", 3)]:
        chart = page.locator("figure", has_text=title)
        expect(chart.locator("small")).to_have_text(f"{total} since the start")
        expect(chart.locator(".line")).to_have_attribute("d", re.compile(r",\d\d?\.\d"))
    expect(page.get_by_role("img", name=re.compile(r"latency.*at most (?!0 ms)"))).to_be_visible()


def test_rates_and_quantiles_are_worked_out_from_totals(page):
    def totals(second, calls, counts):
        latency = {"bounds": [1, 2], "counts": counts, "count": calls}
        counters = {"requests": calls, "errors": calls / 10, "duplicates_stopped": 0}
        return {"time": f"1970-01-01T00:00:0{second}Z", "latency": latency, **counters}

    script = """async (samples) => {
        const rates = new (await import("./console/rates.js")).Rates();
        samples.forEach((sample) => rates.add(sample));
        return rates.points;
    }"""
    samples = [totals(0, 100, [100, 100]), totals(2, 200, [100, 200])]
    point = {"time": 2, "requests": 50, "errors": 5, "duplicates": 0, "median": 1.5, "p99": 1.99}
    assert page.evaluate(script, samples) == [pytest.approx(point)]
    assert page.evaluate(script, [*samples, totals(3, 0, [0, 0])]) == [], "a restart starts afresh"


def test_a_failed_reload_is_shown_until_it_is_mended(page, site):
    site.policy["default_agent"] = "merchnat"
    site.write_policy()
    expect(page.locator("#notices")).to_contain_text(re.compile(r"gateway.yaml:\d+.*merchnat"))

    site.policy["default_agent"] = "merchant"
    site.write_policy()
    expect(page.locator("#facts")).to_contain_text("Applied")
    expect(page.locator("#notices")).to_be_empty()


def test_the_page_says_when_the_gateway_is_gone_and_recovers(page, site):
    site.gateway.close()
    expect(page.get_by_role("status")).to_have_text("Offline")
    site.start_gateway()
    expect(page.get_by_role("status")).to_have_text("Live")


def test_a_redis_that_is_unsafe_has_lost_records_or_is_full_is_shown(page, site):
    notices = page.locator("#notices")
    with Redis().running(site.folder, "--maxmemory", "100mb") as redis:
        site.gateway.close()
        site.policy["store"] = redis.store
        site.start_gateway()
        expect(notices).to_contain_text("set its appendonly to yes")
        expect(notices).not_to_contain_text(re.compile("lost records|is full"))
        expect(page.locator("#facts")).to_contain_text(re.compile(r"\d% of maxmemory.*Dedup window1 h"))

        redis.ask("FLUSHALL")
        expect(notices).to_contain_text("Redis lost records")
        expect(page.locator("#facts")).to_contain_text(re.compile(r"Dedup window\d+ s"))
        redis.ask("CONFIG SET maxmemory 1")
        expect(notices).to_contain_text("Redis is full")


def test_pausing_holds_the_page_still(page, site):
    page.get_by_role("button", name="Pause").click()
    site.send("/", quote())
    page.get_by_label("Filter agents").fill("reserve")
    expect(page.locator("#agents tr")).to_have_count(1)
    expect(page.locator("#calls tr")).to_have_count(0)

    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#calls tr")).to_have_count(1)


def test_a_request_is_explained_by_keyboard_alone(page):
    typed = {"caller": "alice", "body": json.dumps(rpc("SendMessage", quote()))}
    for _ in range(11):
        page.keyboard.press("Tab")
        if text := typed.get(page.locator(":focus").get_attribute("name")):
            page.keyboard.press("Control+A")
            page.keyboard.insert_text(text)
    expect(page.get_by_role("button", name="Explain")).to_be_focused()
    page.keyboard.press("Enter")
    for text in ["would go to merchant", "by skill", "customers", "per-caller, 100/s"]:
        expect(page.locator("#explanation")).to_contain_text(text)

    page.get_by_label("Caller", exact=True).fill("bob")
    page.keyboard.press("Enter")
    expect(page.locator("#explanation")).to_contain_text("Refused: access_denied")


def test_the_page_follows_the_colour_scheme(page):
    def brightness(scheme):
        page.emulate_media(color_scheme=scheme)
        colour = page.evaluate("() => getComputedStyle(document.body).backgroundColor")
        return max(map(int, re.findall(r"\d+", colour)))

    assert brightness("dark") < 50 < 200 < brightness("light")


def test_a_narrow_window_does_not_scroll_sideways(page, site):
    site.send("/", quote())
    expect(page.locator("#calls tr")).to_have_count(1)
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 340
    for table in page.locator(".scroll").all():
        assert table.evaluate("(box) => box.scrollWidth <= box.clientWidth")


def test_the_page_works_behind_a_proxy_that_adds_a_prefix(tab, site):
    def proxy(route):
        if "/ops/" not in route.request.url:
            return route.abort()
        route.fulfill(response=route.fetch(url=route.request.url.replace("/ops/", "/")))

    tab.route("**/*", proxy)
    tab.goto(f"{site.console}ops/")
    expect(tab.locator("#agents")).to_contain_text("merchant")
    tab.unroute_all(behavior="ignoreErrors")
