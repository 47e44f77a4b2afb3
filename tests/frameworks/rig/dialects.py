"""Plain calls in each dialect, made without an SDK."""

import json
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from rig.wire import Request

MADE_UP_TASK = "00000000-0000-4000-8000-000000000000"
METHODS = {
    "1.0": {"send": "SendMessage", "stream": "SendStreamingMessage", "get": "GetTask"},
    "0.3": {"send": "message/send", "stream": "message/stream", "get": "tasks/get"},
    "0.1": {"send": "tasks/send", "stream": "tasks/sendSubscribe", "get": "tasks/get"},
}
PATHS = {
    "0.3": {"send": "message:send", "stream": "message:stream", "get": "tasks:get"},
    "0.1": {"send": "tasks/send", "stream": "tasks/stream", "get": "tasks/get"},
}


@dataclass(frozen=True)
class Dialect:
    """The binding `paths` is JSON-RPC with a URL for each method, as Agno and python-a2a serve it."""

    binding: str
    version: str

    def __str__(self) -> str:
        return f"{self.binding}-{self.version}"

    def message(self, operation: str, endpoint: str, text: str) -> Request:
        return self._request(operation, endpoint, self._params(text))

    def get(self, endpoint: str, task: str, context: str | None = None) -> Request:
        if self.binding == "rest":
            return Request("GET", self._below(endpoint, f"tasks/{task}"), self._headers())
        # Agno finds a task only within its context.
        within = {"contextId": context} if context and str(self) == "paths-0.3" else {}
        return self._request("get", endpoint, {"id": task} | within)

    def _request(self, operation: str, endpoint: str, params: object) -> Request:
        if self.binding == "rest":
            return self._post(self._below(endpoint, f"message:{operation}"), params, operation)
        if self.binding == "paths":
            endpoint = self._below(endpoint, PATHS[self.version][operation])
        return self._post(endpoint, self._call(operation, params), operation)

    def _params(self, text: str) -> dict[str, Any]:
        id = str(uuid4())
        if self.version == "0.1":
            return {"id": id, "message": {"role": "user", "parts": [{"type": "text", "text": text}]}}
        if self.version == "1.0":
            return {"message": {"messageId": id, "role": "ROLE_USER", "parts": [{"text": text}]}}
        if self.binding == "rest":
            return {"message": {"messageId": id, "role": "ROLE_USER", "content": [{"text": text}]}}
        parts = [{"kind": "text", "text": text}]
        return {"message": {"kind": "message", "messageId": id, "role": "user", "parts": parts}}

    def _call(self, operation: str, params: object) -> dict[str, object]:
        method = METHODS[self.version][operation]
        return {"jsonrpc": "2.0", "id": str(uuid4()), "method": method, "params": params}

    def _below(self, endpoint: str, name: str) -> str:
        return f"{endpoint.rstrip('/')}{'/v1' if self.version == '0.3' else ''}/{name}"

    def _post(self, path: str, body: object, operation: str) -> Request:
        accept = "text/event-stream" if operation == "stream" else "application/json"
        headers = self._headers() | {"content-type": "application/json", "accept": accept}
        return Request("POST", path, headers, json.dumps(body))

    def _headers(self) -> dict[str, str]:
        return {"a2a-version": "1.0"} if self.version == "1.0" else {}


DIALECTS = [
    Dialect("jsonrpc", "1.0"),
    Dialect("jsonrpc", "0.3"),
    Dialect("jsonrpc", "0.1"),
    Dialect("rest", "1.0"),
    Dialect("rest", "0.3"),
    Dialect("paths", "0.3"),
    Dialect("paths", "0.1"),
]
