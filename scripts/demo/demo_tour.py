"""The narrated tour. Each claim that it prints, it has checked."""

import secrets
import ssl
from collections import Counter
from collections.abc import Iterable

from demo_client import Client, DemoError, Json, message, rpc, signed_envelope, skill_message
from demo_stack import Stack

CARD = "/.well-known/agent-card.json"
FLOOD_SIZE = 40


def tour(stack: Stack) -> None:
    print(f"The gateway serves policies/demo at {stack.url}, before a merchant and a shopping agent.")
    steps = [discovery, purchase, retry, private_task, tampering, flood, metrics]
    for number, step in enumerate(steps, start=1):
        print(f"\n{number}. {step.__doc__}", flush=True)
        step(stack)


def discovery(stack: Stack) -> None:
    """One card lists the skills of all agents, for clients with a certificate."""
    skills = sorted(skill["id"] for skill in stack.client("alice").request(CARD).json()["skills"])
    expected = ["buy", "create_order", "find_and_purchase_shoe", "quote", "reserve"]
    check(f"alice sees {', '.join(expected)}", skills, expected)
    try:
        outcome = f"HTTP {stack.client(None).request(CARD).status}"
    except (ssl.SSLError, ConnectionError):
        outcome = "refused"
    check("a client with no certificate fails the TLS handshake", outcome, "refused")


def purchase(stack: Stack) -> None:
    """Over mTLS, alice tells the shopping agent: "buy 2 SKU002 to Hanoi"."""
    trace_id = secrets.token_hex(16)
    trace = {"traceparent": f"00-{trace_id}-{secrets.token_hex(8)}-01"}
    request = message({"text": "buy 2 SKU002 to Hanoi"})
    task = watch(stack.client("alice").stream("/skills/buy", request, trace))
    check("the order is 2 x 19.99 and 3.00 for shipping", result(task)["total"], "42.98")

    ran = stack.executions()
    steps = [(entry["skill"], entry["caller"]) for entry in ran]
    expected = [(skill, "shopping_agent") for skill in ("quote", "reserve", "create_order")]
    check("the merchant ran quote, reserve and create_order, signed by shopping_agent", steps, expected)
    traces = {entry["traceparent"].split("-")[1] for entry in ran}
    check(f"all three belong to alice's trace {trace_id}", traces, {trace_id})


def retry(stack: Stack) -> None:
    """A reserve of 3 is sent three times under one message id."""
    alice = stack.client("alice")
    before = stock(alice, "SKU001")
    request = skill_message("reserve", sku="SKU001", qty=3)
    answers = [alice.request("/", rpc("SendMessage", request)) for _ in range(3)]
    replayed = [answer.headers["Idempotent-Replayed"] for answer in answers]
    check("the retries are marked Idempotent-Replayed", replayed, [None, "true", "true"])
    reservations = {result(answer.task())["reservation_id"] for answer in answers}
    check("all three answers hold the same reservation", len(reservations), 1)
    check(f"the stock went down once, from {before} to {before - 3}", stock(alice, "SKU001"), before - 3)

    for _ in range(3):
        Client(stack.ports.merchant).request("/", rpc("SendMessage", request)).task()
    check("sent straight to the merchant, the same three take 9", stock(alice, "SKU001"), before - 12)


def private_task(stack: Stack) -> None:
    """alice asks for red high heels and forgets the size. The task is hers alone."""
    alice = stack.client("alice")
    request = skill_message("find_and_purchase_shoe", shoe_type="high heels", color="red", quantity=1)
    task = watch(alice.stream("/", request, {}))
    check("the task waits for input", task["status"]["state"], "TASK_STATE_INPUT_REQUIRED")

    theft = stack.client("guest").request("/a2a/merchant", rpc("CancelTask", {"id": task["id"]}))
    check("guest tries to cancel it, and is told: task not found", theft.error().lower(), "task not found")
    task = watch(alice.stream("/", message({"text": "38"}, taskId=task["id"]), {}))
    check('alice answers "38", and gets her shoes', result(task)["sku"], "HEEL-RED-38")


def tampering(stack: Stack) -> None:
    """A signed envelope is changed on its way."""
    shopping = stack.client("shopping")
    honest = shopping.request("/a2a/messages", signed_envelope(stack.secret, "reserve", sku="SKU003", qty=1))
    check("an untouched envelope reserves 1", honest.json()["payload"]["qty"], 1)

    ran = stack.executions()
    forged = signed_envelope(stack.secret, "reserve", sku="SKU003", qty=1)
    forged["envelope"]["payload"]["qty"] = 50
    answer = shopping.request("/a2a/messages", forged)
    check("with qty changed to 50 after signing, it gets 401", answer.status, 401)
    show(answer.error())
    check("the merchant never saw it", stack.executions(), ran)


def flood(stack: Stack) -> None:
    """guest, who may ask for 1 quote a second in bursts of 5, floods the gateway."""
    guest = stack.client("guest")
    ran = len(stack.executions())
    answers = [guest.request("/", quote("SKU004")) for _ in range(FLOOD_SIZE)]
    counts = Counter(answer.status for answer in answers)
    check(
        f"of {FLOOD_SIZE} requests, {counts[200]} got 200 and {counts[429]} got 429", set(counts), {200, 429}
    )
    refused = [answer for answer in answers if answer.status == 429]
    show(refused[0].error())
    check("each 429 has Retry-After", all("Retry-After" in answer.headers for answer in refused), True)
    check(f"the merchant ran only those {counts[200]}", len(stack.executions()) - ran, counts[200])
    check("alice is still served", stack.client("alice").request("/", quote("SKU004")).status, 200)


def metrics(stack: Stack) -> None:
    """The admin port's /metrics has counted it all."""
    text = Client(stack.ports.admin).request("/metrics").text
    lines = sorted(line for line in text.splitlines() if line.startswith("a2a_requests_total"))
    for line in lines:
        show(line)
    labels = ['skill="create_order"', 'code="401"', 'code="429"']
    missing = [label for label in labels if not any(label in line for line in lines)]
    check("the order, the 401 and the 429s are there", missing, [])


def quote(sku: str) -> Json:
    return rpc("SendMessage", skill_message("quote", sku=sku, qty=1, destination="Hanoi"))


def stock(client: Client, sku: str) -> int:
    return int(result(client.request("/", quote(sku)).task())["remaining_stock"])


def watch(events: Iterable[Json]) -> Json:
    """Shows a stream as it comes, and returns the task that it adds up to."""
    task: Json = {}
    for event in events:
        if "task" in event:
            task = event["task"]
        elif "artifactUpdate" in event:
            artifact = event["artifactUpdate"]["artifact"]
            task.setdefault("artifacts", []).append(artifact)
            show(text_of(artifact))
        else:
            task["status"] = event["statusUpdate"]["status"]
            if "message" in task["status"]:
                show(text_of(task["status"]["message"]))
    return task


def text_of(content: Json) -> str:
    return " ".join(part["text"] for part in content["parts"] if "text" in part)


def result(task: Json) -> Json:
    if task["status"]["state"] != "TASK_STATE_COMPLETED":
        raise DemoError(f"the task did not complete: {task['status']}")
    data: Json = next(part["data"] for part in task["artifacts"][0]["parts"] if "data" in part)
    return data


def show(text: str) -> None:
    print(f"    |  {text}", flush=True)


def check(claim: str, seen: object, expected: object) -> None:
    if seen != expected:
        raise DemoError(f"{claim}\n  expected: {expected!r}\n  seen:     {seen!r}")
    print(f"   ok  {claim}", flush=True)
