"""The Compose file fits its schema, and its services work together as plain processes."""

import json
import re
import secrets
import sys
import tomllib
from contextlib import ExitStack

import yaml
from support import DEPLOY, fetch, free_port, run, running, tool, until

from demo_client import message, rpc
from demo_stack import binary

FILE = DEPLOY / "compose/compose.yaml"
COMPOSE = yaml.safe_load(FILE.read_text())
SERVICES = COMPOSE["services"]
SECRETS = {name: secrets.token_hex(32) for name in re.findall(r"\$\{(\w+):\?", FILE.read_text())}


def test_the_file_fits_the_compose_schema():
    run([sys.executable, "-m", "check_jsonschema", "--builtin-schema=vendor.compose-spec", FILE])


def test_agents_and_redis_are_on_internal_networks_only():
    for name in ["merchant", "shopping", "redis"]:
        assert "ports" not in SERVICES[name]
        assert all(COMPOSE["networks"][network].get("internal") for network in SERVICES[name]["networks"])


def test_each_build_target_is_a_stage_of_the_dockerfile():
    stages = re.findall(r"^FROM \S+ AS (\w+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    targets = {service["build"]["target"] for service in SERVICES.values() if "build" in service}
    assert targets and targets <= set(stages)


def test_the_build_context_holds_the_whole_workspace():
    members = tomllib.loads((DEPLOY.parent / "Cargo.toml").read_text())["workspace"]["members"]
    let_in = re.findall(r"^!(.+)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert [member for member in members if not {member, member.split("/")[0]} & set(let_in)] == []


def on_loopback(text, ports):
    """Fills in secrets as Compose would, and moves each HOST:PORT to its stand-in."""
    text = re.sub(r"\$\{(\w+):\?.*?\}", lambda found: SECRETS[found[1]], text)
    return re.sub(r"[\w.]+:(\d{4})\b", lambda found: f"127.0.0.1:{ports[found[1]]}", text)


def test_a_purchase_retried_at_the_other_gateway_runs_once(tmp_path):
    shared = {port: free_port() for port in ["6379", "8081", "8082"]}
    nodes = {name: shared | {"8080": free_port(), "9464": free_port()} for name in ["gateway-1", "gateway-2"]}
    with ExitStack() as stack:

        def start(name, ports, program, *arguments):
            given = [SERVICES[name].get("command", []), SERVICES[name].get("environment")]
            command, env = json.loads(on_loopback(json.dumps(given), ports))
            stack.enter_context(running([program, *command[1:], *arguments], tmp_path, env))

        start(
            "redis",
            nodes["gateway-1"],
            tool("redis-server"),
            "--bind",
            "127.0.0.1",
            "--port",
            str(shared["6379"]),
        )
        for name, port in [("merchant", "8082"), ("shopping", "8081")]:
            start(name, nodes["gateway-1"], binary(name))
            until(name, lambda port=port: fetch(f"http://127.0.0.1:{shared[port]}/"))
        for name, ports in nodes.items():
            policy = on_loopback((DEPLOY / "compose/policy/gateway.yaml").read_text(), ports)
            (tmp_path / f"{name}.yaml").write_text(policy)
            start(name, ports, binary("a2a-gateway"), "run", "-c", f"{name}.yaml")
            until(
                name,
                lambda ports=ports: fetch(f"http://127.0.0.1:{ports['9464']}/readyz")[0] == 200,
            )

        buy = rpc("SendMessage", message({"text": "buy 2 SKU002 to Hanoi"}))
        urls = [f"http://127.0.0.1:{ports['8080']}/skills/buy" for ports in nodes.values()]
        first, retry = [json.loads(fetch(url, buy, {"X-API-Key": SECRETS["ALICE_KEY"]})[1]) for url in urls]

    assert first["result"]["task"]["status"]["state"] == "TASK_STATE_COMPLETED", first
    assert retry == first
