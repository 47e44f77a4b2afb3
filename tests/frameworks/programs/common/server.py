"""The listener of every Python agent."""

import os
import socket
import sys
from threading import Thread

from programs.common.sandbox import reply


class Listener:
    """A free loopback port. The program's argument, if any, is another port to state in the card."""

    def __init__(self) -> None:
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.port: int = self.socket.getsockname()[1]
        self.public_port = int(sys.argv[1]) if sys.argv[1:] else self.port
        self.url = f"http://127.0.0.1:{self.public_port}"
        Thread(target=exit_with_the_tests, daemon=True).start()
        reply({"port": self.port})


def exit_with_the_tests() -> None:
    sys.stdin.read()
    os._exit(0)
