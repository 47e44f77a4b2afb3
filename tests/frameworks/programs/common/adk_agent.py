"""An agent served by `to_a2a`, in either generation of ADK."""

from collections.abc import AsyncIterator

from google.adk.a2a.utils.agent_to_a2a import to_a2a
from google.adk.agents import Agent
from google.adk.models import BaseLlm, LlmRequest, LlmResponse
from google.genai.types import Content, Part

from programs.common import model
from programs.common.asgi import serve
from programs.common.server import Listener


class FakeLlm(BaseLlm):
    async def generate_content_async(
        self, request: LlmRequest, stream: bool = False
    ) -> AsyncIterator[LlmResponse]:
        text = model.answer([part.text for content in request.contents for part in content.parts])
        yield LlmResponse(content=Content(role="model", parts=[Part(text=text)]))


def main() -> None:
    listener = Listener()
    agent = Agent(name="echo", description="Repeats words.", model=FakeLlm(model="fake"))
    serve(to_a2a(agent, host="127.0.0.1", port=listener.public_port), listener)
