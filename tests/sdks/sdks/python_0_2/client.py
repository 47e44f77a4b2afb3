"""A client on a2a-sdk 0.2."""

from collections.abc import AsyncIterator
from typing import Any, cast
from uuid import uuid4

import httpx
from a2a.client import A2ACardResolver, A2AClient
from a2a.types import (
    CancelTaskRequest,
    CancelTaskResponse,
    GetTaskRequest,
    GetTaskResponse,
    JSONRPCErrorResponse,
    MessageSendParams,
    SendMessageRequest,
    SendMessageResponse,
    SendStreamingMessageRequest,
    SendStreamingMessageResponse,
    TaskIdParams,
    TaskQueryParams,
    TaskResubscriptionRequest,
)

from sdks.common.driver import drive
from sdks.common.shapes import Card, Event, Json, Options, Outgoing
from sdks.common.v0 import from_card, from_event, from_history, to_message

Response = SendMessageResponse | SendStreamingMessageResponse | GetTaskResponse | CancelTaskResponse


class Client:
    def __init__(self, binding: str) -> None:
        pass

    async def connect(self, url: str, http: httpx.AsyncClient, options: Options) -> Card:
        card = await A2ACardResolver(http, url).get_agent_card()
        self._sdk = A2AClient(http, card)
        return from_card(card)

    def verify(self, jwks: dict[str, Any]) -> None:
        raise NotImplementedError("a2a-sdk 0.2 has no card signatures")

    async def send(self, message: Outgoing) -> Event:
        params = MessageSendParams(message=to_message(message))
        request = SendMessageRequest(id=str(uuid4()), params=params)
        return unwrap(await self._sdk.send_message(request))

    async def get(self, task: str) -> Event:
        request = GetTaskRequest(id=str(uuid4()), params=TaskQueryParams(id=task))
        return unwrap(await self._sdk.get_task(request))

    async def cancel(self, task: str) -> Event:
        request = CancelTaskRequest(id=str(uuid4()), params=TaskIdParams(id=task))
        return unwrap(await self._sdk.cancel_task(request))

    async def history(self, task: str) -> dict[str, list[Json]]:
        request = GetTaskRequest(id=str(uuid4()), params=TaskQueryParams(id=task))
        answer = (await self._sdk.get_task(request)).root
        assert not isinstance(answer, JSONRPCErrorResponse), answer
        return from_history(answer.result)

    async def tasks(self, context: str) -> list[Event]:
        raise NotImplementedError("A2A 0.2 cannot list tasks")

    async def push(self, verb: str, config: Json) -> object:
        raise NotImplementedError("only the clients that have gRPC are driven to configure webhooks")

    def stream(self, message: Outgoing) -> AsyncIterator[Event]:
        params = MessageSendParams(message=to_message(message))
        return self._events(SendStreamingMessageRequest(id=str(uuid4()), params=params))

    def subscribe(self, task: str) -> AsyncIterator[Event]:
        # This client has no method for it, but its streaming call posts any request it is given.
        request = TaskResubscriptionRequest(id=str(uuid4()), params=TaskIdParams(id=task))
        return self._events(cast(SendStreamingMessageRequest, request))

    async def _events(self, request: SendStreamingMessageRequest) -> AsyncIterator[Event]:
        async for response in self._sdk.send_message_streaming(request):
            yield unwrap(response)


def unwrap(response: Response) -> Event:
    """Raises the JSON-RPC errors that this generation returns as values."""
    if isinstance(response.root, JSONRPCErrorResponse):
        raise RuntimeError(f"{response.root.error.code} {response.root.error.message}")
    return from_event(response.root.result)


if __name__ == "__main__":
    drive(Client, ["jsonrpc"])
