"""Records the direct traffic of the frameworks that are named, or of all."""

import json
import shutil
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from urllib.parse import urlsplit

from harness.matrix import Peer
from harness.process import wait_for
from rig.dialects import DIALECTS, MADE_UP_TASK, Dialect
from rig.frameworks import FRAMEWORKS, AnyClient, Framework
from rig.programs import Agent, Drivers
from rig.steps import FAILURES, Visit, new_message
from rig.wire import (
    RECORDINGS,
    Exchange,
    Recording,
    Request,
    Response,
    Server,
    call,
    context_of,
    save,
    task_of,
    unfinished,
)

OFFICIAL_CLIENTS: list[AnyClient] = [Peer(sdk, "jsonrpc") for sdk in ("python_1_3", "python_0_3", "js_1_3")]
WELL_KNOWN = ["/.well-known/agent-card.json", "/.well-known/agent.json"]
# `get` begins with what `send` does, and `memory` and `repeated_id` put nothing new on the wire.
RECORDED_STEPS = ["card", "stream", "get", "second_turn"]


class Recorder(Server):
    """A proxy that notes each exchange with an agent."""

    def __init__(self) -> None:
        self.target = ""
        self._exchanges: list[Exchange] = []
        super().__init__()

    def answer(self, request: Request) -> Response:
        request.headers.pop("accept-encoding", None)
        response = call(self.target, request)
        # LangGraph's card names its own port, which would lead clients past this proxy.
        response.body = response.body.replace(self.target, self.origin)
        if response.headers.get("content-type", "").startswith("text/html"):
            response.body = "<!doctype html>"  # Only the status of a web page matters.
        self._exchanges.append(Exchange(request, response))
        return response

    def take(self) -> list[Exchange]:
        taken, self._exchanges = self._exchanges, []
        return taken


def record(framework: Framework, home: Path) -> None:
    with ExitStack() as cleanup:
        recorder, drivers = Recorder(), Drivers(home)
        cleanup.callback(recorder.stop)
        cleanup.callback(drivers.stop)
        agent = Agent(framework, home, recorder.server_port)
        cleanup.callback(agent.stop)
        recorder.target = agent.origin

        files = {"card": record_card(framework, recorder)}
        card = json.loads(files["card"]["card"][0].response.body)
        endpoint = urlsplit(card.get("url") or card["supportedInterfaces"][0]["url"]).path or "/"
        for dialect in DIALECTS:
            base = endpoint if dialect.binding == "jsonrpc" else framework.base_path
            files[str(dialect)] = record_dialect(dialect, base, recorder)
        for client in [*framework.own_clients, *OFFICIAL_CLIENTS]:
            files[str(client)] = record_client(client, agent, drivers, recorder)

    folder = RECORDINGS / framework.name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name, recording in files.items():
        save(recording, folder / f"{name}.json", recorder.host)


def record_card(framework: Framework, recorder: Recorder) -> Recording:
    def fetch(path: str) -> list[Exchange]:
        call(recorder.origin, Request("GET", path, {"accept": "application/json"}))
        return recorder.take()

    elsewhere = [path for path in WELL_KNOWN if path != framework.card_path]
    return {
        "card": fetch(framework.card_path),
        "well_known": [it for path in elsewhere for it in fetch(path)],
    }


def record_dialect(dialect: Dialect, endpoint: str, recorder: Recorder) -> Recording:
    call(recorder.origin, dialect.get(endpoint, MADE_UP_TASK))
    if str(dialect) == "paths-0.3":
        call(recorder.origin, dialect.get(endpoint, MADE_UP_TASK, context=MADE_UP_TASK))
    if str(dialect) == "paths-0.1":
        # Harmless ways to ask whether streams are served there.
        probe = dialect.get(endpoint, MADE_UP_TASK)
        for method in "tasks/get", "tasks/resubscribe":
            body = probe.body.replace("tasks/get", method)
            call(recorder.origin, replace(probe, path=probe.path.replace("/get", "/stream"), body=body))
    recording = {"made_up_task": recorder.take()}
    stream = dialect.message("stream", endpoint, new_message().text)
    if str(dialect) == "paths-0.1":
        # The method's own name, which python-a2a refuses.
        call(recorder.origin, replace(stream, path=stream.path.replace("/stream", "/sendSubscribe")))
    call(recorder.origin, stream)
    recording["stream"] = recorder.take()
    answer = call(recorder.origin, dialect.message("send", endpoint, new_message().text))
    if task := task_of(answer.body):
        request = dialect.get(endpoint, task, context_of(answer.body))
        wait_for("the task", lambda: not unfinished(call(recorder.origin, request).body))
    return recording | {"get": recorder.take()}


def record_client(client: AnyClient, agent: Agent, drivers: Drivers, recorder: Recorder) -> Recording:
    url = recorder.origin + agent.framework.direct_path(client)
    visit = Visit(agent, client, drivers, url, runs_of_a_repeat=2)
    recording = {}
    for step in RECORDED_STEPS:
        with suppress(*FAILURES):
            visit.take(step)
        recording[step] = recorder.take()
        if not visit.connected:
            break
    return recording


def main(names: list[str]) -> None:
    frameworks = {framework.name: framework for framework in FRAMEWORKS}
    for name in names or frameworks:
        home = Path(mkdtemp(prefix=f"record-{name}-"))
        print(name, flush=True)
        record(frameworks[name], home)
        shutil.rmtree(home)


if __name__ == "__main__":
    main(sys.argv[1:])
