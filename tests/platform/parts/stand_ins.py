"""Small HTTP servers for the parts that no package supplies."""

import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from typing import Any

from demo_client import Json
from parts.provider import Provider


@dataclass
class Request:
    peer: str
    path: str
    headers: Message
    body: str


Reply = tuple[int, str, str]


class StandIn(ThreadingHTTPServer):
    """Records each request. `answer` gives a status, a media type and a body."""

    request_queue_size = 128

    def __init__(self, answer: Callable[[Request], Reply] = lambda _: (200, "text/plain", "")) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer = answer
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests: list[Request] = []
        Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    server: StandIn

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode(errors="replace")
        request = Request(self.client_address[0], self.path, self.headers, body)
        self.server.requests.append(request)
        status, media_type, text = self.server.answer(request)
        self.send_response(status)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(text.encode())))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_POST

    def log_message(self, format: str, *args: Any) -> None:
        pass


class Agent(StandIn):
    """Completes each message. Its card offers push notifications, which the merchant's does not."""

    def __init__(self) -> None:
        super().__init__(self.serve)
        self.policy = {"endpoints": [self.url]}
        self.sends: list[Json] = []

    def serve(self, request: Request) -> Reply:
        if not request.body:
            interface = {"url": self.url, "protocolBinding": "JSONRPC", "protocolVersion": "1.0"}
            card = {"name": "shop", "supportedInterfaces": [interface], "skills": [{"id": "quote"}]}
            return 200, "application/json", json.dumps(card | {"capabilities": {"pushNotifications": True}})
        call = json.loads(request.body)
        if call["method"] != "SendMessage":
            outcome: Json = {"error": {"code": -32001, "message": "Task not found"}}
        else:
            self.sends.append(call["params"])
            ids = {"id": str(uuid.uuid4()), "contextId": str(uuid.uuid4())}
            outcome = {"result": {"task": ids | {"status": {"state": "TASK_STATE_COMPLETED"}}}}
        return 200, "application/json", json.dumps({"jsonrpc": "2.0", "id": call["id"]} | outcome)


class GuardedAgent(Agent):
    """Asks the provider about the token of each call, and so refuses one the moment it ends."""

    def __init__(self, provider: Provider) -> None:
        self._provider = provider
        self.audience = f"urn:test:agent:{uuid.uuid4()}"
        # For each message that ran: its id, and the provider's word on its token.
        self.runs: list[tuple[str, Json]] = []
        super().__init__()

    def serve(self, request: Request) -> Reply:
        if request.body:
            token = request.headers.get("Authorization", "none").removeprefix("Bearer ")
            claims = self._provider.introspect(token)
            if claims.get("aud") != self.audience:
                return 401, "text/plain", f"{token} is refused"
            if message := json.loads(request.body).get("params", {}).get("message"):
                self.runs.append((message["messageId"], claims))
        return super().serve(request)

    def ran(self) -> list[str]:
        return [message for message, _ in self.runs]
