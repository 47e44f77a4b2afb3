"""The example merchant, and its own record of what it ran."""

from support import free_port, until

from demo_client import Json
from demo_stack import binary
from parts.calls import id_of
from parts.processes import Processes, json_lines


class Merchant:
    def __init__(self, processes: Processes, *flags: str, host: str = "127.0.0.1", port: int = 0) -> None:
        self.host, self.port = host, port or free_port()
        self.address = f"{host}:{self.port}"
        self.url = f"http://{self.address}"
        self._grpc = "--grpc" in flags
        self._runs = processes.folder / f"runs-{host}-{self.port}.jsonl"
        # While this file exists, the merchant logs each message and then waits.
        self.hold = processes.folder / f"hold-{host}-{self.port}"
        own = [f"--listen={self.address}", f"--execution-log={self._runs}", f"--hold-while={self.hold}"]
        self.server = processes.start("merchant", [binary("merchant"), *own, *flags])
        self.server.wait_for_port(host, self.port)

    @property
    def policy(self) -> Json:
        if self._grpc:
            return {"endpoints": [f"grpc://{self.address}"], "card": {"url": f"{self.url}/"}}
        return {"endpoints": [self.url]}

    def ran(self) -> list[str]:
        """The id of each message, as often as it ran."""
        return [run["message_id"] for run in json_lines(self._runs)]

    def callers(self) -> list[str]:
        return [run["caller"] for run in json_lines(self._runs)]

    def wait_for(self, params: Json) -> None:
        until("the merchant to get the message", lambda: id_of(params) in self.ran())
