"""HTTP requests from a chosen address, and the A2A calls that the tests make."""

import json
import ssl
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPSConnection
from typing import TypeVar
from urllib.parse import urlsplit

from support import DEADLINE_SECONDS

from demo_client import Answer, Json, rpc, skill_message

T = TypeVar("T")


def request(
    url: str,
    body: str | None = None,
    headers: dict[str, str] | None = None,
    tls: ssl.SSLContext | None = None,
    source: str = "127.0.0.1",
) -> Answer:
    """With `body`, it is a POST."""
    place = urlsplit(url)
    connection = (
        HTTPSConnection(place.netloc, timeout=DEADLINE_SECONDS, source_address=(source, 0), context=tls)
        if place.scheme == "https"
        else HTTPConnection(place.netloc, timeout=DEADLINE_SECONDS, source_address=(source, 0))
    )
    with closing(connection):
        connection.request("GET" if body is None else "POST", place.path or "/", body, headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read().decode())


@dataclass
class Caller:
    url: str
    token: str | None = None
    tls: ssl.SSLContext | None = None
    source: str = "127.0.0.1"
    headers: dict[str, str] = field(default_factory=dict)

    def call(self, method: str, params: Json) -> Answer:
        headers = {"Content-Type": "application/json", "A2A-Version": "1.0", **self.headers}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        return request(self.url, json.dumps(rpc(method, params)), headers, self.tls, self.source)

    def send(self, params: Json | None = None) -> Answer:
        return self.call("SendMessage", params or quote())

    def get(self, task: Json) -> Answer:
        return self.call("GetTask", {"id": task["id"]})


def quote() -> Json:
    return skill_message("quote", sku="SKU002", qty=1, destination="Hanoi")


def id_of(params: Json) -> str:
    return str(params["message"]["messageId"])


def completed(answer: Answer) -> bool:
    return bool(answer.task()["status"]["state"] == "TASK_STATE_COMPLETED")


def refusal(answer: Answer) -> tuple[int, str | None]:
    return answer.status, answer.headers["X-A2A-Reason"]


def at_once(count: int, action: Callable[[], T]) -> list[T]:
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda _: action(), range(count)))
