"""An official SDK client in another process, as the tests see it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self
from uuid import uuid4

from harness.process import Process


class ClientError(Exception):
    """The SDK reported an error to its application."""


@dataclass
class Options:
    """How a client connects. `ca`, `cert` and `key` are PEM files; the last four are for gRPC alone."""

    api_key: str | None
    ca: str | None = None
    cert: str | None = None
    key: str | None = None
    gzip: bool = False
    deadline: float | None = None


@dataclass
class Card:
    name: str
    skills: list[str]
    urls: list[str]


@dataclass
class Message:
    text: str
    task: str | None = None
    context: str | None = None
    metadata: dict[str, Any] | None = None
    attachments: list[dict[str, Any]] = field(default_factory=list)
    id: str = field(default_factory=lambda: str(uuid4()))


@dataclass
class Event:
    kind: str
    task: str = ""
    context: str = ""
    state: str = ""
    text: str = ""
    artifacts: list[str] = field(default_factory=list)
    history: list[str] = field(default_factory=list, compare=False)


class Client:
    def __init__(self, driver: Process, url: str, options: Options) -> None:
        self._driver = driver
        self.url = url
        self.card = Card(**self.call("connect", [url, asdict(options)]))

    def send(self, message: Message) -> Event:
        return Event(**self.call("send", asdict(message)))

    def get(self, task: str) -> Event:
        return Event(**self.call("get", task))

    def cancel(self, task: str) -> Event:
        return Event(**self.call("cancel", task))

    def history(self, task: str) -> dict[str, list[dict[str, Any]]]:
        """The parts of each message in the task's history, by message id."""
        return dict(self.call("history", task))

    def tasks(self, context: str) -> list[Event]:
        return [Event(**task) for task in self.call("list", context)]

    def push(self, verb: str, config: dict[str, str]) -> Any:
        return self.call("push", [verb, config])

    def stream(self, message: Message) -> "Stream":
        return Stream(self, self.call("stream", asdict(message)))

    def subscribe(self, task: str) -> "Stream":
        return Stream(self, self.call("subscribe", task))

    def verify(self, jwks: object) -> bool:
        """Checks the card's signature with the SDK's verifier."""
        return bool(self.call("verify", jwks))

    def comments(self) -> int:
        """How many SSE comment lines the newest stream has carried."""
        return int(self.call("comments", None))

    def release(self, task_or_message: str) -> None:
        """Lets a `wait` or `tick` task finish."""
        self.send(Message(f"release {task_or_message}"))

    def runs(self, message: Message) -> int:
        """How often the agent, by its own count, has run the message."""
        return int(self.send(Message(f"runs {message.id}")).text)

    def call(self, command: str, argument: object) -> Any:
        self._driver.write([command, argument])
        reply = self._driver.read()
        if "error" in reply:
            raise ClientError(reply["error"])
        return reply["result"]


@dataclass
class Stream:
    client: Client
    handle: int

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        event = self.client.call("next", self.handle)
        if event is None:
            raise StopIteration
        return Event(**event)

    def until(self, state: str) -> Event:
        for event in self:
            if event.state == state:
                return event
        raise AssertionError(f"the stream ended before the task was {state}")

    def hang_up(self) -> None:
        self.client.call("hang_up", self.handle)
