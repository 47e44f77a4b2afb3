"""A browser, and a gateway before the merchant and an agent that writes markup everywhere."""

import json
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright
from support import DEADLINE_SECONDS, chromium_options, fetch, free_port, running, until

from demo_client import rpc
from demo_stack import binary

KEY = "alice-api-key-for-tests-0123456789"


class HostileAgent(BaseHTTPRequestHandler):
    """Also the other origin: it records each request that comes from the browser."""

    def do_GET(self):
        markup = self.server.markup
        if "Chrome" in self.headers.get("User-Agent", ""):
            self.server.visits.append(self.path)
            return self.reply("elsewhere", "text/html")
        interface = {"url": self.server.url, "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}
        card = {"name": markup, "description": "W" * 5000, "supportedInterfaces": [interface]}
        self.reply(json.dumps(card | {"skills": [{"id": markup, "name": markup}]}))

    def do_POST(self):
        call = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = {"state": "TASK_STATE_COMPLETED"}
        task = {"id": self.server.markup, "contextId": "c", "status": status}
        self.reply(json.dumps({"jsonrpc": "2.0", "id": call["id"], "result": {"task": task}}))

    def reply(self, text, media_type="application/json"):
        self.send_response(200)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())


@pytest.fixture
def hostile():
    with ThreadingHTTPServer(("127.0.0.1", 0), HostileAgent) as server:
        server.url, server.visits = f"http://127.0.0.1:{server.server_port}", []
        server.markup = f"\"'><img src={server.url}/x onerror=alert(1)><script>alert(2)</script>"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


class Site:
    def __init__(self, folder, hostile_url):
        self.folder, self.gateway, self.merchant = folder, ExitStack(), ExitStack()
        listen, admin, self.merchant_address = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self.url, self.console = f"http://{listen}", f"http://{admin}/"
        self.policy = {
            "version": 1,
            "listeners": [{"address": listen}],
            "admin": {"address": admin},
            "auth": {"api_keys": [{"key": KEY, "caller": "alice"}]},
            "agents": {
                "merchant": {
                    "endpoints": [f"http://{self.merchant_address}"],
                    "health": {"interval": "1s", "failures": 1},
                },
                "hostile": {"endpoints": [hostile_url]},
            },
            "access": [{"name": "customers", "effect": "allow", "callers": ["alice"]}],
            "rate_limits": [{"name": "per-caller", "per": ["caller"], "rate": "100/s"}],
        }

    def write_policy(self):
        (self.folder / "gateway.yaml").write_text(json.dumps(self.policy, indent=1))

    def start_merchant(self):
        command = [binary("merchant"), f"--listen={self.merchant_address}"]
        self.merchant.enter_context(running(command, self.folder))
        until("the merchant", lambda: fetch(f"http://{self.merchant_address}/"))

    def start_gateway(self):
        self.write_policy()
        command = [binary("a2a-gateway"), "run", "-c", "gateway.yaml"]
        self.gateway.enter_context(running(command, self.folder))
        until("the gateway", lambda: fetch(f"{self.console}readyz")[0] == 200)

    def send(self, path, params, **headers):
        return fetch(self.url + path, rpc("SendMessage", params), {"X-API-Key": KEY, **headers})[0]


@pytest.fixture
def site(tmp_path, hostile):
    site = Site(tmp_path, hostile.url)
    with site.merchant, site.gateway:
        site.start_merchant()
        site.start_gateway()
        yield site


@pytest.fixture(scope="session")
def browser():
    expect.set_options(timeout=DEADLINE_SECONDS * 500)
    with sync_playwright() as playwright:
        # It stands for a name that has been pointed at the gateway.
        yield playwright.chromium.launch(**chromium_options("rebound.test"))


@pytest.fixture
def tab(browser):
    with browser.new_context() as context:
        yield context.new_page()


@pytest.fixture
def page(tab, site):
    """The console. It may not throw, open a dialog, break its policy or try another origin."""
    faults = []
    tab.on("pageerror", faults.append)
    tab.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
    tab.on("request", lambda it: it.url.startswith(site.console) or faults.append(it.url))
    tab.on("console", lambda it: it.text.startswith("Failed to load") or faults.append(it.text))
    tab.goto(site.console)
    expect(tab.get_by_role("status")).to_have_text("Live")
    yield tab
    assert faults == []
