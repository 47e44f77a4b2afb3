"""An agent made of a framework's recordings, and a client made of a client's."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

from rig.dialects import DIALECTS
from rig.frameworks import AnyClient, Framework
from rig.steps import new_message
from rig.wire import (
    RECORDED_HOST,
    RECORDINGS,
    Exchange,
    Recording,
    Request,
    Response,
    Server,
    call,
    context_of,
    documents,
    load,
    objects,
    task_of,
)

UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
WORD = r"(?i)word-[0-9a-f]{8}"
TASK_IN_PATH = r"(?<=/tasks/)[^/]+$"


def recording(framework: Framework, name: object) -> Recording:
    return load(RECORDINGS / framework.name / f"{name}.json")


@dataclass
class Task:
    context: str | None
    word: str


class ReplayAgent(Server):
    """Answers a request as the agent answered one of the same form, with new ids and the new word."""

    def __init__(self, framework: Framework) -> None:
        self.framework = framework
        self._runs: list[str] = []
        self._tasks: dict[str, Task] = {}
        self._answers: dict[object, Exchange] = {}
        self._task_answers: dict[object, Exchange] = {}
        # Where several have the same form the last stays: a dialect's own call, and the last of its polls.
        for name in [*framework.own_clients, *DIALECTS, "card"]:
            for step, exchanges in recording(framework, name).items():
                for it in exchanges:
                    about_a_task = step != "made_up_task" and task_asked_for(it.request)
                    (self._task_answers if about_a_task else self._answers)[form(it.request)] = it
        super().__init__()

    def runs(self) -> list[str]:
        return self._runs

    def answer(self, request: Request) -> Response:
        task = task_asked_for(request) or ""
        if task in self._tasks and (recorded := self._task_answers.get(form(request))):
            known = self._tasks[task]
            return self._adapt(recorded, request, known.word, task, known.context)
        if not (recorded := self._answers.get(form(request))):
            return Response(404, {"content-type": "text/plain"}, f"nothing recorded for {form(request)}")
        word = word_of(request.body)
        response = self._adapt(recorded, request, word, params(request).get("id"), context_of(request.body))
        if word and (word.upper() in response.body or task_of(response.body)):
            self._runs.append(word)
        if started := task_of(response.body):
            self._tasks[started] = Task(context_of(response.body), word)
        return response

    def _adapt(
        self, recorded: Exchange, request: Request, word: str, task: str | None, context: str | None
    ) -> Response:
        body = recorded.response.body
        if recorded.request.method == "GET" and not task_asked_for(recorded.request):
            return replace(recorded.response, body=body.replace(RECORDED_HOST, self.host))
        changes = {
            task_of(body): task,
            context_of(body): context,
            member(recorded.request.body, "messageId"): member(request.body, "messageId"),
            **new_word(word_of(body), word),
        }
        if isinstance(call_id := envelope(recorded.request).get("id"), str):
            changes[json.dumps(call_id)] = json.dumps(envelope(request).get("id"))
        return replace(recorded.response, body=substitute(body, changes))


def replay_client(
    framework: Framework, client: AnyClient, step: str, origin: str, path_of: Callable[[str], str]
) -> Iterator[tuple[Response, Response]]:
    """Sends the requests of a step again. Yields each recorded answer with the new one."""
    changes: dict[str | None, str | None] = {}
    for recorded in recording(framework, client)[step]:
        if (word := word_of(recorded.request.body)) and word not in changes:
            changes |= new_word(word, new_message().text)
        path = path_of(recorded.request.path)
        answer = call(
            origin, replace(recorded.request, path=path, body=substitute(recorded.request.body, changes))
        )
        for read in task_of, context_of:
            changes[read(recorded.response.body)] = read(answer.body)
        yield recorded.response, answer


def places(body: str, pattern: str) -> set[str]:
    """Where the body has a string that matches, such as `.result.artifacts.parts.text`."""

    def search(value: Any, place: str) -> Iterator[str]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from search(inner, f"{place}.{key}")
        elif isinstance(value, list):
            for inner in value:
                yield from search(inner, place)
        elif isinstance(value, str) and re.search(pattern, value):
            yield place

    return set(search(documents(body), ""))


def form(request: Request) -> tuple[object, ...]:
    """What tells one dialect and method from another."""
    path = re.sub(TASK_IN_PATH, "ID", request.path) if request.method == "GET" else request.path
    asks_for_1_0 = request.headers.get("a2a-version") == "1.0" and ".well-known" not in path
    method = envelope(request).get("method")
    return (
        request.method,
        path,
        asks_for_1_0,
        method,
        member(request.body, "role"),
        "contextId" in params(request),
    )


def task_asked_for(request: Request) -> str | None:
    if request.method == "GET":
        return found[0] if (found := re.search(TASK_IN_PATH, request.path)) else None
    return params(request).get("id") if envelope(request).get("method") in ("GetTask", "tasks/get") else None


def envelope(request: Request) -> dict[str, Any]:
    return next(objects(documents(request.body)), {})


def params(request: Request) -> dict[str, Any]:
    return envelope(request).get("params") or {}


def member(body: str, name: str) -> str | None:
    return next((it[name] for it in objects(documents(body)) if name in it), None)


def word_of(body: str) -> str:
    return next(reversed(re.findall(WORD, body)), "").lower()


def new_word(old: str, new: str) -> dict[str | None, str | None]:
    return {old: new, old.upper(): new.upper()}


def substitute(text: str, changes: dict[str | None, str | None]) -> str:
    """Makes the changes that have both sides. Every other UUID gets a new value, which is added to them."""

    def changed(match: re.Match[str]) -> str:
        new = changes[match[0]] = changes.get(match[0]) or str(uuid4())
        return new

    known = sorted((old for old, new in changes.items() if old and new), key=len, reverse=True)
    return re.sub("|".join([*map(re.escape, known), UUID]), changed, text)
