"""The sizes in docs/redis.md are what a real Redis takes, and the Kubernetes Redis has room for them."""

import json
import re

import pytest
from support import DEPLOY, Redis, fetch, free_port, running, until
from test_kubernetes import FOLDER, PODS, POLICY, RESOURCES

from demo_stack import binary
from demo_tour import quote

DOC = (DEPLOY.parent / "docs/redis.md").read_text()
CONTAINER = PODS["redis"]["spec"]["containers"][0]
SETTINGS = dict(zip(CONTAINER["args"][::2], CONTAINER["args"][1::2], strict=True))
KEY = "alice-api-key-for-tests-0123456789"
SENDS = 1000
# A2ARedisFilling fires above this.
QUIET_SHARE = 0.8


def stated(pattern, text=DOC):
    return int(re.search(pattern, text)[1].replace(",", ""))


MESSAGE = stated(r"\| a message, without its answer \| ([\d,]+) bytes")
TASK = stated(r"\| a task with its context \| ([\d,]+) bytes")
ANSWER = stated(r"answers of ([\d,]+) bytes")
RATE = stated(r"sized for (\d+) sends a second")


def amount(text):
    units = {"h": 3600, "mib": 2**20, "gb": 2**30, "gi": 2**30}
    number, unit = re.fullmatch(r"(\d+)(\w+)", text.lower()).groups()
    return int(number) * units[unit]


def test_the_shipped_redis_holds_the_stated_rate():
    window, keep = amount(POLICY["dedup"]["window"]), amount(POLICY["tasks"]["keep"])
    needed = RATE * (window * (MESSAGE + 1.25 * ANSWER) + keep * TASK) + amount(POLICY["push"]["queue_size"])
    maxmemory = amount(SETTINGS["--maxmemory"])
    assert needed <= QUIET_SHARE * maxmemory
    assert f"{needed / 2**30:.1f} GiB" in DOC
    for file in ["redis.yaml", "policy.yaml"]:
        assert stated(r"(\d+) sends a second", (FOLDER / file).read_text()) == RATE

    volume = RESOURCES["StatefulSet/redis"]["spec"]["volumeClaimTemplates"][0]["spec"]
    assert amount(CONTAINER["resources"]["requests"]["memory"]) >= maxmemory
    assert amount(CONTAINER["resources"]["limits"]["memory"]) >= 2 * maxmemory
    assert amount(volume["resources"]["requests"]["storage"]) >= 4 * maxmemory


@pytest.fixture
def site(tmp_path):
    """The shipped Redis but for its password, a merchant, and a gateway's two URLs."""
    arguments = [word for pair in SETTINGS.items() if pair[0] != "--requirepass" for word in pair]
    listen, admin, merchant = (f"127.0.0.1:{free_port()}" for _ in range(3))
    with (
        Redis().running(tmp_path, *arguments) as redis,
        running([binary("merchant"), f"--listen={merchant}"], tmp_path),
    ):
        until("the merchant", lambda: fetch(f"http://{merchant}/"))
        policy = {
            "version": 1,
            "workers": 1,
            "listeners": [{"address": listen}],
            "admin": {"address": admin},
            "auth": {"api_keys": [{"key": KEY, "caller": "alice"}]},
            "agents": {"merchant": {"endpoints": [f"http://{merchant}"]}},
            "store": redis.store,
            "telemetry": {"access_log": False},
        }
        (tmp_path / "gateway.yaml").write_text(json.dumps(policy))
        with running([binary("a2a-gateway"), "run", "-c", "gateway.yaml"], tmp_path):
            until("the gateway", lambda: fetch(f"http://{admin}/readyz")[0] == 200)
            yield redis, f"http://{listen}/", f"http://{admin}/"


def test_the_shipped_redis_has_no_risk(site):
    _, _, admin = site
    store = json.loads(fetch(f"{admin}api/state")[1])["store"]
    assert (store["up"], store["redis"]["risks"]) == (True, [])


def test_the_stated_sizes_are_the_measured_ones(site):
    redis, url, _ = site
    answers = 0
    for _ in range(SENDS):
        _, answer = fetch(url, quote("SKU001"), {"X-API-Key": KEY})
        assert "task" in json.loads(answer).get("result", {}), answer
        answers += len(answer.encode())

    def used():
        fields = dict(line.split(":") for line in redis.ask("INFO memory").splitlines()[1:])
        return int(fields["used_memory"]) - int(fields["mem_not_counted_for_evict"])

    def freed(kinds):
        before = used()
        redis.ask(f"EVAL \"return redis.call('DEL', unpack(redis.call('KEYS', 'a2a:[{kinds}]:*')))\" 0")
        return before - used()

    # Redis allocates statistics for each command on its first use.
    redis.ask("SET a2a:x:first 1")
    freed("x")
    # Deleting does not free the slots of two keys in two tables, which may be half empty.
    slots = 2 * 2 * 16
    message, task = (freed("mi") - answers) / SENDS + slots, freed("tco") / SENDS + slots
    print(f"a message: {message:.0f} bytes, its answer: {answers / SENDS:.0f}, a task: {task:.0f}")
    assert 0.8 * MESSAGE <= message <= MESSAGE
    assert 0.8 * TASK <= task <= TASK
