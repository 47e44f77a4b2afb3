"""A small A2A client on the standard library."""

import hmac
import http.client
import json
import ssl
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

Json = dict[str, Any]

TIMEOUT_SECONDS = 60


class DemoError(Exception):
    """Something was not as the demo says it is."""


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    text: str

    def json(self) -> Json:
        """The body of an answer that has to be a success."""
        body: Json = json.loads(self.text) if self.status == 200 else {}
        if not body or "error" in body:
            raise DemoError(f"expected a success, got HTTP {self.status}: {self.text}")
        return body

    def task(self) -> Json:
        task: Json = self.json()["result"]["task"]
        return task

    def error(self) -> str:
        """The cause, in words, of an answer that has to be an error."""
        error = json.loads(self.text).get("error")
        if not error:
            raise DemoError(f"expected an error, got HTTP {self.status}: {self.text}")
        return str(error["message"])


class Client:
    """Talks to a loopback port: plain HTTP without a TLS context."""

    def __init__(self, port: int, tls: ssl.SSLContext | None = None) -> None:
        self.port = port
        self.tls = tls

    def request(self, path: str, body: Json | None = None) -> Answer:
        with self._open(path, body, {}) as response:
            return Answer(response.status, response.headers, response.read().decode())

    def stream(self, path: str, params: Json, headers: dict[str, str]) -> Iterator[Json]:
        """Sends a streaming message, and yields each event as it comes."""
        with self._open(path, rpc("SendStreamingMessage", params), headers) as response:
            if response.headers.get_content_type() != "text/event-stream":
                raise DemoError(f"expected a stream, got HTTP {response.status}: {response.read().decode()}")
            for line in response:
                if line.startswith(b"data:"):
                    yield Answer(200, response.headers, line[5:].decode()).json()["result"]

    @contextmanager
    def _open(
        self, path: str, body: Json | None, headers: dict[str, str]
    ) -> Iterator[http.client.HTTPResponse]:
        connection = (
            http.client.HTTPSConnection("127.0.0.1", self.port, timeout=TIMEOUT_SECONDS, context=self.tls)
            if self.tls
            else http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT_SECONDS)
        )
        headers = {"A2A-Version": "1.0", **headers}
        with closing(connection):
            if body is None:
                connection.request("GET", path, headers=headers)
            else:
                headers["Content-Type"] = "application/json"
                connection.request("POST", path, json.dumps(body).encode(), headers)
            yield connection.getresponse()


def tls_context(certs: Path, client: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=certs / "ca.pem")
    if client:
        context.load_cert_chain(certs / f"{client}.pem", certs / f"{client}.key")
    return context


def rpc(method: str, params: Json) -> Json:
    return {"jsonrpc": "2.0", "id": str(uuid.uuid4()), "method": method, "params": params}


def message(part: Json, **fields: str) -> Json:
    return {"message": {"messageId": str(uuid.uuid4()), "role": "ROLE_USER", "parts": [part], **fields}}


def skill_message(skill: str, **parameters: object) -> Json:
    return message({"data": {"skill_id": skill, "parameters": parameters}})


def signed_envelope(secret: str, verb: str, **payload: object) -> Json:
    """An envelope from the shopping agent to the merchant."""
    envelope: Json = {
        "message_id": str(uuid.uuid4()),
        "correlation_id": None,
        "timestamp": datetime.now(UTC).isoformat(),
        "sender": "shopping_agent",
        "receiver": "merchant",
        "verb": verb,
        "payload": payload,
        "key_id": "shopping",
    }
    signed_text = json.dumps(envelope, sort_keys=True, separators=(",", ":"))
    envelope["signature"] = hmac.new(secret.encode(), signed_text.encode(), "sha256").hexdigest()
    return {"envelope": envelope}
