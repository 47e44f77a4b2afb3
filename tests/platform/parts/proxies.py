"""Tinyproxy as a forward proxy, and HAProxy as a balancer that passes TCP through."""

import re
import secrets

from support import free_port, tool

from parts.processes import Processes

# Both connect from this address, so a server can tell what came through them.
PROXY_ADDRESS = "127.0.0.9"


class ForwardProxy:
    def __init__(self, processes: Processes, *settings: str) -> None:
        self._processes = processes
        self.port = free_port()
        self.password = secrets.token_hex(16)
        self.url = f"http://gateway:{self.password}@127.0.0.1:{self.port}"
        self._config = processes.folder / f"tinyproxy-{self.port}.conf"
        place = ["Listen 127.0.0.1", f"Port {self.port}", f"Bind {PROXY_ADDRESS}"]
        own = ["Timeout 60", "MaxClients 100", "LogLevel Connect", f"BasicAuth gateway {self.password}"]
        self._config.write_text("\n".join([*place, *own, *settings, ""]))
        self.start()

    def start(self) -> None:
        self.server = self._processes.start("tinyproxy", [tool("tinyproxy"), "-d", "-c", self._config])
        self.server.wait_for_port("127.0.0.1", self.port)

    def requests(self) -> list[str]:
        """The method and the target of each."""
        return re.findall(r"Request \(file descriptor \d+\): (\S+ \S+)", self.server.output())


class Balancer:
    def __init__(self, processes: Processes, to_port: int, options: str, source: str = PROXY_ADDRESS) -> None:
        self.port = free_port()
        config = processes.folder / f"haproxy-{self.port}.cfg"
        config.write_text(f"""
global
  maxconn 100
listen gateway
  mode tcp
  bind 127.0.0.1:{self.port}
  timeout connect 30s
  timeout client 60s
  timeout server 60s
  option log-health-checks
  option httpchk GET /.well-known/agent-card.json
  server gateway 127.0.0.1:{to_port} source {source} {options}
""")
        self.server = processes.start("haproxy", [tool("haproxy"), "-db", "-f", config])
        self.server.wait_for_port("127.0.0.1", self.port)
