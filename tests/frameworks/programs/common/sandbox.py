"""Keeps a framework in its home folder, on loopback and off the standard output that carries replies."""

import json
import os
import sys
from pathlib import Path
from typing import Any

LOOPBACK = (None, "127.0.0.1", b"127.0.0.1", "localhost", "::1")

_replies = os.fdopen(os.dup(sys.stdout.fileno()), "w")


def enter() -> None:
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    os.chdir(Path.home())
    sys.addaudithook(_refuse_other_hosts)


def reply(value: object) -> None:
    print(json.dumps(value), file=_replies, flush=True)


def note(file: str, line: object) -> None:
    with (Path.home() / file).open("a") as notes:
        print(line, file=notes)


def _refuse_other_hosts(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if host not in LOOPBACK:
        note("refused-hosts", host)
        raise PermissionError(f"{host} is not on loopback")
