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

from sdks.common.driver import Card, Event, Outgoing, drive
from sdks.common.v0 import from_card, from_event, to_message

Response = SendMessageResponse | SendStreamingMessageResponse | GetTaskResponse | CancelTaskResponse


class Client:
    def __init__(self, http: httpx.AsyncClient, binding: str) -> None:
        self._http = http

    async def connect(self, url: str) -> Card:
        card = await A2ACardResolver(self._http, url).get_agent_card()
        self._sdk = A2AClient(self._http, card)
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
