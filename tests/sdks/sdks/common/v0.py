"""The executor and the conversions that a2a-sdk 0.2 and 0.3 share: their types are the same."""

from a2a.server.agent_execution import AgentExecutor, RequestContext
from a2a.server.events import EventQueue
from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.tasks import InMemoryPushNotificationConfigStore, InMemoryTaskStore, TaskUpdater
from a2a.types import (
    AgentCapabilities,
    AgentCard,
    AgentSkill,
    DataPart,
    FilePart,
    Message,
    Part,
    Role,
    Task,
    TaskArtifactUpdateEvent,
    TaskState,
    TaskStatus,
    TaskStatusUpdateEvent,
    TextPart,
)
from a2a.utils import get_message_text, get_text_parts, new_agent_text_message

from sdks.common.behaviour import Artifact, Behaviour
from sdks.common.server import Settings
from sdks.common.shapes import Card, Event, Json, Outgoing

# What 1.0 calls the fields of a file, and what these versions do.
FILE_FIELDS = {"raw": "bytes", "url": "uri", "mediaType": "mimeType", "filename": "name"}


class Executor(AgentExecutor):
    def __init__(self) -> None:
        self._behaviour = Behaviour()

    async def execute(self, context: RequestContext, event_queue: EventQueue) -> None:
        assert context.message and context.task_id and context.context_id
        text = context.get_user_input()
        if reply := self._behaviour.receive(context.message.message_id, text):
            await event_queue.enqueue_event(new_agent_text_message(reply))
            return
        if not context.current_task:
            status = TaskStatus(state=TaskState.submitted)
            task = Task(id=context.task_id, context_id=context.context_id, status=status)
            await event_queue.enqueue_event(task)
        updater = TaskUpdater(event_queue, context.task_id, context.context_id)
        async for step in self._behaviour.work(context.task_id, context.message.message_id, text):
            if isinstance(step, Artifact):
                await updater.add_artifact(text_parts(step.text))
            else:
                said = updater.new_agent_message(text_parts(step.text)) if step.text else None
                final = step.state != "working"
                await updater.update_status(TaskState(step.state), said, final=final)

    async def cancel(self, context: RequestContext, event_queue: EventQueue) -> None:
        assert context.task_id and context.context_id
        await TaskUpdater(event_queue, context.task_id, context.context_id).cancel()


def request_handler() -> DefaultRequestHandler:
    hooks = InMemoryPushNotificationConfigStore()
    return DefaultRequestHandler(Executor(), InMemoryTaskStore(), push_config_store=hooks)


def agent_card(settings: Settings) -> AgentCard:
    return AgentCard(
        name=settings.name,
        description="Echoes text.",
        version="1.0.0",
        url=settings.url,
        capabilities=AgentCapabilities(streaming=True, push_notifications=True),
        default_input_modes=["text/plain"],
        default_output_modes=["text/plain"],
        skills=[AgentSkill(id=settings.skill, name="Echo", description="Echoes.", tags=["echo"])],
    )


def text_parts(text: str) -> list[Part]:
    return [Part(TextPart(text=text))]


def to_message(message: Outgoing) -> Message:
    return Message(
        role=Role.user,
        message_id=message.id,
        task_id=message.task,
        context_id=message.context,
        metadata=message.metadata,
        parts=[*text_parts(message.text), *map(to_part, message.attachments)],
    )


def to_part(part: Json) -> Part:
    if "data" in part:
        return Part(DataPart(data=part["data"]))
    file = {FILE_FIELDS[name]: value for name, value in part.items()}
    return Part(FilePart.model_validate({"file": file}))


def from_part(part: Part) -> Json:
    if isinstance(part.root, TextPart):
        return {"text": part.root.text}
    if isinstance(part.root, DataPart):
        return {"data": part.root.data}
    file = part.root.file.model_dump(by_alias=True, exclude_none=True)
    return {name: file[old_name] for name, old_name in FILE_FIELDS.items() if old_name in file}


def from_history(task: Task) -> dict[str, list[Json]]:
    return {message.message_id: list(map(from_part, message.parts)) for message in task.history or []}


def from_card(card: AgentCard) -> Card:
    urls = [card.url, *(interface.url for interface in card.additional_interfaces or [])]
    return Card(card.name, [skill.id for skill in card.skills], urls)


def from_event(event: Task | Message | TaskStatusUpdateEvent | TaskArtifactUpdateEvent) -> Event:
    if isinstance(event, Message):
        return Event("message", text=get_message_text(event))
    if isinstance(event, TaskArtifactUpdateEvent):
        texts = get_text_parts(event.artifact.parts)
        return Event("artifact", event.task_id, event.context_id, artifacts=texts)
    state = event.status.state.value
    said = get_message_text(event.status.message) if event.status.message else ""
    if isinstance(event, TaskStatusUpdateEvent):
        return Event("status", event.task_id, event.context_id, state, said)
    texts = [text for artifact in event.artifacts or [] for text in get_text_parts(artifact.parts)]
    history = [get_message_text(message) for message in event.history or []]
    return Event("task", event.id, event.context_id, state, said, texts, history)
