"""An official SDK client in another process, as the tests see it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self
from uuid import uuid4

from harness.process import Process


class ClientError(Exception):
    """The SDK reported an error to its application."""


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
    metadata: dict[str, str] | None = None
    id: str = field(default_factory=lambda: str(uuid4()))


@dataclass
class Event:
    kind: str
    task: str = ""
    context: str = ""
    state: str = ""
    text: str = ""
    artifacts: list[str] = field(default_factory=list)


class Client:
    def __init__(self, driver: Process, url: str) -> None:
        self._driver = driver
        self.url = url
        self.card = Card(**self.call("connect", url))

    def send(self, message: Message) -> Event:
        return Event(**self.call("send", asdict(message)))

    def get(self, task: str) -> Event:
        return Event(**self.call("get", task))

    def cancel(self, task: str) -> Event:
        return Event(**self.call("cancel", task))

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

    def release(self, task: str) -> None:
        """Lets a `wait` or `tick` task finish."""
        self.send(Message(f"release {task}"))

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
