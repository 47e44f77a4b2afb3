"""dnsmasq, which knows names under .test and asks nobody else."""

import signal

from support import free_port, tool, until

from parts.processes import Processes

NAME = "shop.test"


class Dns:
    def __init__(self, processes: Processes) -> None:
        self._processes = processes
        self._port = free_port()
        self._hosts = processes.folder / "hosts"
        self._hosts.touch()
        self.policy = {"servers": [f"127.0.0.1:{self._port}"], "refresh": "200ms"}
        self.start()

    def start(self, *records: str) -> None:
        # --no-daemon also keeps its user, who alone may read the test's folder.
        alone = ["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/"]
        place = ["--bind-interfaces", "--listen-address=127.0.0.1", f"--port={self._port}"]
        own = [f"--addn-hosts={self._hosts}", "--log-queries", "--log-facility=-"]
        self.server = self._processes.start("dnsmasq", [tool("dnsmasq"), *alone, *place, *own, *records])
        self.server.wait_for_port("127.0.0.1", self._port)

    def publish_addresses(self, *addresses: str) -> None:
        self._hosts.write_text("".join(f"{address} {NAME}\n" for address in addresses))
        self.server.process.send_signal(signal.SIGHUP)

    def publish_services(self, *targets: tuple[str, int, int]) -> None:
        """Each target is an address, a port and a priority. dnsmasq reads SRV records only as it starts."""
        records = []
        for address, port, priority in targets:
            host = f"pod-{address.replace('.', '-')}.{NAME}"
            records += [f"--host-record={host},{address}"]
            records += [f"--srv-host=_a2a._tcp.{NAME},{host},{port},{priority}"]
        self.server.stop()
        self.start(*records)

    def wait_for_lookups(self, count: int) -> None:
        """Measures time in the gateway's own refreshes."""

        def lookups() -> int:
            return self.server.output().count(f"query[A] {NAME} ")

        wanted = lookups() + count
        until(f"{count} more lookups", lambda: lookups() >= wanted)
