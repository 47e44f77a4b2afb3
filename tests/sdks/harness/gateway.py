"""The real gateway binary, and plain HTTP calls to it."""

import json
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from harness.process import GATEWAY, Process, wait_for


class Gateway(Process):
    def __init__(self, arguments: list[str], log: Path) -> None:
        log.write_text("")
        super().__init__([str(GATEWAY), "run", *arguments], log)

    def ready_url(self) -> str:
        """Waits until it is ready, and returns the listener's URL."""
        url = wait_for("the listener", lambda: self._logged_url("listening"))
        admin = wait_for("the admin listener", lambda: self._logged_url("admin listening"))
        wait_for("the gateway to be ready", lambda: fetch(admin, "/readyz")[0] == 200)
        return url

    def _logged_url(self, message: str) -> str | None:
        if not self.running:
            raise RuntimeError(f"the gateway exited:\n{self.log.read_text()}")
        whole_lines = self.log.read_text().split("\n")[:-1]
        for record in (json.loads(line) for line in whole_lines if line.startswith("{")):
            if record.get("message") == message:
                return str(record["url"]).rstrip("/")
        return None


def grpc_address(url: str) -> str:
    """Where the listener at `url` takes gRPC, as a card states it."""
    return urlsplit(url).netloc


def fetch(
    base_url: str, path: str, body: str | None = None, headers: dict[str, str] | None = None
) -> tuple[int, bytes]:
    connection = HTTPConnection(urlsplit(base_url).netloc, timeout=30)
    try:
        connection.request("POST" if body else "GET", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()
