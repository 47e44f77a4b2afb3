"""The metrics, the alerts and the dashboard, against a real Prometheus that scrapes the demo."""

import json
import math
import re
from urllib.parse import urlencode

import pytest
import yaml
from support import DEPLOY, Redis, fetch, free_port, run, running, tool, until

from demo_client import rpc, skill_message
from demo_stack import Ports, binary, serving
from demo_tour import quote

ALERTS = DEPLOY / "prometheus/alerts.yaml"
ALERT_TESTS = DEPLOY / "prometheus/alerts.test.yaml"
RULES = yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
VARIABLES = {"$job": "a2a-gateway", "$agent": ".*", "$__rate_interval": "1m", "$__range": "1h"}


class Prometheus:
    def __init__(self):
        self.address = f"127.0.0.1:{free_port()}"

    def api(self, path, **parameters):
        status, body = fetch(f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, f"{parameters}: {body}"
        return json.loads(body)["data"]

    def has_data(self, query):
        result = self.api("query", query=filled(query))["result"]
        return any(math.isfinite(float(series["value"][1])) for series in result)


def filled(query):
    return re.sub(r"\$\w+", lambda variable: VARIABLES[variable[0]], query)


def make_traffic(demo):
    alice, request = demo.client("alice"), quote("SKU001")
    for _ in range(2):
        alice.request("/", request).task()
    forbidden = rpc("SendMessage", skill_message("reserve", sku="SKU001", qty=1))
    assert demo.client("guest").request("/", forbidden).status == 403


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("demo"), Ports.free()) as stack:
        make_traffic(stack)
        yield stack


@pytest.fixture(scope="module")
def on_redis(demo, tmp_path_factory):
    """The admin address of a second gateway, for the metrics that only Redis has."""
    folder, admin = tmp_path_factory.mktemp("redis"), f"127.0.0.1:{free_port()}"
    merchant = f"http://127.0.0.1:{demo.ports.merchant}"
    safe = ["--appendonly", "yes", "--appendfsync", "always", "--maxmemory", "100mb"]
    with Redis().running(folder, *safe) as redis:
        policy = {
            "version": 1,
            "listeners": [{"address": "127.0.0.1:0"}],
            "admin": {"address": admin},
            "auth": {"anonymous": True},
            "agents": {"merchant": {"endpoints": [merchant]}},
            "store": redis.store,
        }
        (folder / "gateway.yaml").write_text(json.dumps(policy))
        with running([binary("a2a-gateway"), "run", "-c", "gateway.yaml"], folder):
            until("the gateway", lambda: fetch(f"http://{admin}/readyz")[0] == 200)
            yield admin


@pytest.fixture(scope="module")
def prometheus(demo, on_redis):
    """With Compose's configuration, but for its target and its pace."""
    config = yaml.safe_load((DEPLOY / "compose/prometheus.yaml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{demo.ports.admin}", on_redis]}]
    config["scrape_configs"][0]["authorization"]["credentials_file"] = "token"
    (demo.folder / "token").write_text("unused")
    (demo.folder / ALERTS.name).write_text(ALERTS.read_text())
    (demo.folder / "prometheus.yaml").write_text(yaml.safe_dump(config))

    server = Prometheus()
    flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data"]
    with running([tool("prometheus"), *flags, f"--web.listen-address={server.address}"], demo.folder):
        until("Prometheus", lambda: fetch(f"http://{server.address}/-/ready")[0] == 200)
        until("a first scrape", lambda: server.has_data("a2a_requests_total"))
        until("the other gateway", lambda: server.has_data("a2a_redis_full"))
        make_traffic(demo)
        until("a second scrape", lambda: server.has_data("rate(a2a_requests_total[1m]) > 0"))
        yield server


def test_promtool_accepts_the_live_metrics(demo, on_redis):
    for url, name in [
        (demo.admin_url, "a2a_latency_seconds_bucket"),
        (f"http://{on_redis}", "a2a_redis_risk"),
    ]:
        text = fetch(f"{url}/metrics")[1]
        assert name in text
        run([tool("promtool"), "check", "metrics"], stdin=text)


def test_promtool_accepts_the_rules_and_their_tests():
    run([tool("promtool"), "check", "rules", "--lint-fatal", ALERTS])
    run([tool("promtool"), "test", "rules", ALERT_TESTS])


def test_each_alert_is_tested_both_firing_and_quiet():
    groups = yaml.safe_load(ALERT_TESTS.read_text())["tests"]
    tested = {
        (it["alertname"], bool(it["exp_alerts"])) for group in groups for it in group["alert_rule_test"]
    }
    assert tested == {(rule["alert"], fires) for rule in RULES for fires in (True, False)}


def test_the_alerts_read_metrics_that_exist_and_leave_a_healthy_gateway_alone(prometheus):
    names = {name for rule in RULES for name in re.findall(r"a2a_\w+", rule["expr"])}
    assert names and names <= set(prometheus.api("label/__name__/values"))
    assert [rule["alert"] for rule in RULES if prometheus.has_data(rule["expr"])] == []


@pytest.mark.parametrize("panel", DASHBOARD["panels"], ids=lambda panel: panel["title"])
def test_each_query_of_the_panel_returns_data(prometheus, panel):
    assert panel["targets"]
    for target in panel["targets"]:
        until(target["expr"], lambda target=target: prometheus.has_data(target["expr"]))


def test_the_dashboards_variables_have_values(prometheus):
    found = {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            found[label] = prometheus.api(f"label/{label}/values", **{"match[]": filled(selector)})
    assert found == {"job": ["a2a-gateway"], "agent": ["merchant", "shopping"]}
