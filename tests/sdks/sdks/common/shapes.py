"""The arguments and results of a client's commands, which are the same for every SDK."""

from dataclasses import dataclass, field
from typing import Any, Literal

# A part or a push configuration, in the JSON form of A2A 1.0.
Json = dict[str, Any]


@dataclass(frozen=True)
class Options:
    api_key: str | None
    ca: str | None
    cert: str | None
    key: str | None
    gzip: bool
    deadline: float | None


@dataclass
class Card:
    name: str
    skills: list[str]
    urls: list[str]


@dataclass
class Outgoing:
    id: str
    text: str
    task: str | None
    context: str | None
    metadata: Json | None
    attachments: list[Json]


@dataclass
class Event:
    kind: Literal["task", "message", "status", "artifact"]
    task: str = ""
    context: str = ""
    state: str = ""
    text: str = ""
    artifacts: list[str] = field(default_factory=list)
    history: list[str] = field(default_factory=list)
