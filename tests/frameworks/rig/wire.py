"""HTTP exchanges, the files that keep them, and what their bodies hold."""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from http.client import HTTPConnection, IncompleteRead
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import urlsplit

RECORDINGS = Path(__file__).resolve().parents[1] / "recordings"
# What a recording has in place of the agent's address.
RECORDED_HOST = "agent.invalid"
FRAMING = {"connection", "content-length", "transfer-encoding"}
HEADERS_THAT_MATTER = {"a2a-version", "accept", "allow", "content-encoding", "content-type", "location"}


@dataclass
class Request:
    method: str
    path: str
    headers: dict[str, str]
    body: str = ""


@dataclass
class Response:
    status: int
    headers: dict[str, str]
    body: str


@dataclass
class Exchange:
    request: Request
    response: Response


# The exchanges of each step.
Recording = dict[str, list[Exchange]]


def save(recording: Recording, path: Path, host: str) -> None:
    def trimmed(part: Request | Response) -> dict[str, Any]:
        return asdict(part) | {"headers": {k: v for k, v in part.headers.items() if k in HEADERS_THAT_MATTER}}

    steps = {
        step: [{"request": trimmed(it.request), "response": trimmed(it.response)} for it in exchanges]
        for step, exchanges in recording.items()
    }
    path.write_text(json.dumps(steps, indent=1).replace(host, RECORDED_HOST) + "\n")


def load(path: Path) -> Recording:
    return {
        step: [Exchange(Request(**it["request"]), Response(**it["response"])) for it in exchanges]
        for step, exchanges in json.loads(path.read_text()).items()
    }


def call(origin: str, request: Request) -> Response:
    """Returns when the answer is whole, which is enough for streams that end by themselves."""
    connection = HTTPConnection(urlsplit(origin).netloc, timeout=30)
    try:
        connection.request(request.method, request.path, request.body.encode() or None, request.headers)
        response = connection.getresponse()
        try:
            body = response.read()
        except IncompleteRead as cut:
            body = cut.partial
        return Response(response.status, without_framing(response.getheaders()), body.decode())
    finally:
        connection.close()


class Server(ThreadingHTTPServer):
    """Serves `answer` on a free loopback port."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.origin = f"http://{self.host}"
        Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def answer(self, request: Request) -> Response:
        raise NotImplementedError

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        headers = without_framing(self.headers.items())
        response = self.server.answer(Request(self.command, self.path, headers, self._body().decode()))
        body = response.body.encode()
        self.send_response_only(response.status)
        for name, value in response.headers.items():
            self.send_header(name, value)
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def _body(self) -> bytes:
        if self.headers.get("transfer-encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("content-length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body


def without_framing(headers: list[tuple[str, str]]) -> dict[str, str]:
    return {name.lower(): value for name, value in headers if name.lower() not in FRAMING}


def documents(body: str) -> list[Any]:
    """The JSON of a body, or of each event of a stream. Anything else is left out."""
    found = []
    for text in re.findall(r"(?m)^data: ?(.*)", body) or [body]:
        try:
            found.append(json.loads(text))
        except ValueError:
            continue
    return found


def objects(value: Any) -> Iterator[dict[str, Any]]:
    """Every object in the value, the outermost first."""
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from objects(inner)


def task_of(body: str) -> str | None:
    for it in objects(documents(body)):
        if "status" in it and (task := it.get("taskId") or it.get("id")):
            return str(task)
    return None


def context_of(body: str) -> str | None:
    found = (it.get(key) for it in objects(documents(body)) for key in ("contextId", "sessionId"))
    return next(filter(None, found), None)


def unfinished(body: str) -> bool:
    states = [it["state"] for it in objects(documents(body)) if "state" in it]
    return bool(states) and states[-1].lower().endswith(("submitted", "working"))
