"""An `A2AServer` in its Flask application."""

import asyncio
from collections.abc import AsyncIterator

from python_a2a import A2AServer, Message, MessageRole, TextContent
from python_a2a.server.http import create_flask_app
from werkzeug.serving import make_server

from programs.common import model
from programs.common.server import Listener


class Echo(A2AServer):
    def handle_message(self, message: Message) -> Message:
        return Message(
            content=TextContent(text=model.answer(message.content)),
            role=MessageRole.AGENT,
            parent_message_id=message.message_id,
            conversation_id=message.conversation_id,
        )

    async def stream_response(self, message: Message) -> AsyncIterator[str]:
        for chunk in model.chunks(message.content):
            yield chunk
            # The server drops the chunks that are still queued when this returns.
            await asyncio.sleep(0.5)


listener = Listener()
app = create_flask_app(Echo(name="echo", description="Repeats words.", url=listener.url))
make_server("127.0.0.1", listener.port, app, threaded=True, fd=listener.socket.fileno()).serve_forever()
