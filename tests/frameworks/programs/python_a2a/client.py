"""`A2AClient`, with messages (`messages`) or with tasks (`tasks`)."""

import sys
from collections.abc import AsyncIterator

from python_a2a import A2AClient, Message, MessageRole, StreamingClient, Task, TextContent

from programs.common.driver import OwnClient, drive
from sdks.common.shapes import Event, Outgoing


class Messages(OwnClient):
    async def connect(self, url: str) -> str:
        self._client = A2AClient(url)
        return str(self._client.agent_card.name)

    async def send(self, message: Outgoing) -> Event:
        answer = await self._client.send_message_async(to_message(message))
        if not isinstance(answer.content, TextContent):
            raise RuntimeError(answer.content)
        return Event("message", context=answer.conversation_id or "", text=answer.content.text)

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for chunk in self._client.stream_response(to_message(message)):
            yield Event("message", text=chunk if isinstance(chunk, str) else "")


class Tasks(OwnClient):
    async def connect(self, url: str) -> str:
        self._client, self._streaming = A2AClient(url), StreamingClient(url)
        return str(self._client.agent_card.name)

    async def send(self, message: Outgoing) -> Event:
        return from_task(await self._client.send_task_async(to_task(message)))

    async def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        async for task in self._streaming.tasks_send_subscribe(to_task(message)):
            yield from_task(task)

    async def get(self, task: str) -> Event:
        return from_task(self._client.get_task(task))


def to_message(message: Outgoing) -> Message:
    content = TextContent(text=message.text)
    return Message(content, MessageRole.USER, message_id=message.id, conversation_id=message.context)


def to_task(message: Outgoing) -> Task:
    return Task(session_id=message.context, message=to_message(message).to_dict())


def from_task(task: Task) -> Event:
    return Event("task", task.id, task.session_id or "", task.status.state.value, task.get_text())


drive({"messages": Messages, "tasks": Tasks}[sys.argv[1]]())
