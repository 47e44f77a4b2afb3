"""What each client does with each agent."""

from functools import cached_property
from secrets import token_hex
from typing import Protocol

from harness.client import Client, ClientError, Event, Message
from harness.process import wait_for
from rig.frameworks import AnyClient, Framework, OwnClient
from rig.programs import Drivers

STEPS = ("card", "send", "stream", "get", "second_turn", "memory", "repeated_id")
FAILURES = (AssertionError, ClientError)
UNFINISHED = ("submitted", "working")


class Host(Protocol):
    """A framework's agent, live or replayed."""

    framework: Framework

    def runs(self) -> list[str]: ...


class Visit:
    """One client at one URL. A step that does not work raises one of `FAILURES`."""

    def __init__(
        self, agent: Host, client: AnyClient, drivers: Drivers, url: str, runs_of_a_repeat: int
    ) -> None:
        self._agent = agent
        self._kind = client
        self._drivers = drivers
        self._url = url
        self._runs_of_a_repeat = runs_of_a_repeat
        self.connected = False

    def take(self, step: str) -> None:
        getattr(self, step)()

    def card(self) -> None:
        assert self._client.card.name == "echo", f"the card's name is {self._client.card.name!r}"

    def send(self) -> None:
        message = new_message()
        self._ask(message)
        self._assert_runs(message, 1)

    def stream(self) -> None:
        message = new_message()
        self._assert_answers(list(self._client.stream(message)), message)
        self._assert_runs(message, 1)

    def get(self) -> None:
        message = new_message()
        task = self._ask(message).task
        assert task, "the answer names no task"
        found = self._client.get(task)
        assert found.task == task, f"asked for {task} and got {found}"
        self._assert_answers([found], message)

    def second_turn(self) -> None:
        context = self._open_context(new_message())
        second = self._ask(new_message(context))
        assert second.context == context, f"the context was {context} and is {second.context}"

    def memory(self) -> None:
        """In a second turn, the model is given the first."""
        first = new_message()
        second = new_message(self._open_context(first))
        said = self._said([self._ask(second)])
        assert f"{first.text} {second.text}".upper() in said, f"the first turn is forgotten: {said}"

    def repeated_id(self) -> None:
        assert not (isinstance(self._kind, OwnClient) and self._kind.makes_ids), "it cannot repeat an id"
        message = new_message()
        self._ask(message)
        self._ask(message)
        self._assert_runs(message, self._runs_of_a_repeat)

    @cached_property
    def _client(self) -> Client:
        client = self._drivers.connect(self._kind, self._agent.framework, self._url)
        self.connected = True
        return client

    def _open_context(self, message: Message) -> str:
        context = self._ask(message).context
        assert context, "the answer names no context"
        return context

    def _ask(self, message: Message) -> Event:
        """Sends the message, and polls for the answer if the agent does not wait for it."""
        answer = self._client.send(message)
        if answer.state in UNFINISHED:
            task = answer.task
            answer = wait_for("the task", lambda: self._finished(task))
        self._assert_answers([answer], message)
        return answer

    def _finished(self, task: str) -> Event | None:
        found = self._client.get(task)
        return None if found.state in UNFINISHED else found

    def _assert_answers(self, events: list[Event], message: Message) -> None:
        assert message.text.upper() in self._said(events), f"no answer to {message.text} in {events}"
        states = [event.state for event in events if event.state]
        assert states[-1:] in ([], ["completed"]), f"the task's states were {states}"

    def _assert_runs(self, message: Message, expected: int) -> None:
        runs = self._agent.runs().count(message.text)
        assert runs == expected, f"the message ran {runs} times, not {expected}"

    def _said(self, events: list[Event]) -> str:
        texts = [text for event in events for text in (event.text, *event.artifacts)]
        if self._agent.framework.answers_in_history:
            texts += [text for event in events for text in event.history]
        return "".join(texts)


def new_message(context: str | None = None) -> Message:
    return Message(f"word-{token_hex(4)}", context=context)
