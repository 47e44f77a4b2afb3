"""An agent on a2a-sdk 1.3, without its 0.3 compatibility mode."""

from a2a.helpers import new_task, new_text_message, new_text_part
from a2a.server.agent_execution import AgentExecutor, RequestContext
from a2a.server.events import EventQueue
from a2a.server.request_handlers import DefaultRequestHandler, GrpcHandler
from a2a.server.routes import create_agent_card_routes, create_jsonrpc_routes, create_rest_routes
from a2a.server.tasks import InMemoryPushNotificationConfigStore, InMemoryTaskStore, TaskUpdater
from a2a.types import AgentCapabilities, AgentCard, AgentInterface, AgentSkill, TaskState
from a2a.types.a2a_pb2_grpc import add_A2AServiceServicer_to_server
from starlette.applications import Starlette

from sdks.common.behaviour import Artifact, Behaviour
from sdks.common.grpc_server import listen
from sdks.common.server import Settings, serve
from sdks.common.signing import sign

BINDINGS = {"jsonrpc": "JSONRPC", "rest": "HTTP+JSON", "grpc": "GRPC"}
STATES = {
    "working": TaskState.TASK_STATE_WORKING,
    "input-required": TaskState.TASK_STATE_INPUT_REQUIRED,
    "completed": TaskState.TASK_STATE_COMPLETED,
}


class Executor(AgentExecutor):
    def __init__(self) -> None:
        self._behaviour = Behaviour()

    async def execute(self, context: RequestContext, event_queue: EventQueue) -> None:
        assert context.message and context.task_id and context.context_id
        text = context.get_user_input()
        if reply := self._behaviour.receive(context.message.message_id, text):
            await event_queue.enqueue_event(new_text_message(reply))
            return
        if not context.current_task:
            task = new_task(context.task_id, context.context_id, TaskState.TASK_STATE_SUBMITTED)
            await event_queue.enqueue_event(task)
        updater = TaskUpdater(event_queue, context.task_id, context.context_id)
        async for step in self._behaviour.work(context.task_id, context.message.message_id, text):
            if isinstance(step, Artifact):
                await updater.add_artifact([new_text_part(step.text)])
            else:
                said = updater.new_agent_message([new_text_part(step.text)]) if step.text else None
                await updater.update_status(STATES[step.state], said)

    async def cancel(self, context: RequestContext, event_queue: EventQueue) -> None:
        assert context.task_id and context.context_id
        await TaskUpdater(event_queue, context.task_id, context.context_id).cancel()


def signed_card(settings: Settings, url: str) -> AgentCard:
    interface = AgentInterface(url=url, protocol_binding=BINDINGS[settings.binding], protocol_version="1.0")
    card = AgentCard(
        name=settings.name,
        description="Echoes text.",
        version="1.0.0",
        supported_interfaces=[interface],
        capabilities=AgentCapabilities(streaming=True, push_notifications=True),
        default_input_modes=["text/plain"],
        default_output_modes=["text/plain"],
        skills=[AgentSkill(id=settings.skill, name="Echo", description="Echoes.", tags=["echo"])],
    )
    return sign(card, settings)


def request_handler(card: AgentCard) -> DefaultRequestHandler:
    hooks = InMemoryPushNotificationConfigStore()
    return DefaultRequestHandler(Executor(), InMemoryTaskStore(), card, push_config_store=hooks)


async def build_app(settings: Settings) -> Starlette:
    if settings.binding == "grpc":
        return await serve_grpc(settings)
    card = signed_card(settings, settings.url)
    handler = request_handler(card)
    if settings.binding == "rest":
        return Starlette(routes=[*create_agent_card_routes(card), *create_rest_routes(handler)])
    return Starlette(routes=[*create_agent_card_routes(card), *create_jsonrpc_routes(handler, "/")])


async def serve_grpc(settings: Settings) -> Starlette:
    """Starts the gRPC server, and returns an application that serves only the card."""
    server, address = listen()
    card = signed_card(settings, address)
    handler = GrpcHandler(request_handler(card))
    add_A2AServiceServicer_to_server(handler, server)  # type: ignore[no-untyped-call]
    await server.start()
    app = Starlette(routes=create_agent_card_routes(card))
    app.state.grpc = server
    return app


if __name__ == "__main__":
    serve(build_app, list(BINDINGS))
