"""What all scenarios of a run share: programs, cores and credentials."""

import os
import resource
import secrets
from dataclasses import dataclass
from pathlib import Path

from .model import BenchError
from .process import Process

ROOT = Path(__file__).resolve().parents[2]
ISSUER = "https://idp.example.com"
AUDIENCE = "a2a"
OPEN_FILES = 16_384


@dataclass(frozen=True)
class Site:
    dir: Path
    binaries: Path
    load_core: int
    proxy_core: int

    @property
    def gateway(self) -> Path:
        return self.binaries / "a2a-gateway"

    @property
    def load(self) -> Path:
        return self.binaries / "a2a-load"

    @property
    def credentials(self) -> Path:
        return self.dir / "credentials"

    def tool(self, name: str) -> Path:
        return ROOT / ".tools" / "bin" / name


def prepare(directory: Path) -> Site:
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise BenchError("two cores are needed: one for the proxy and one for the load")
    _, limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit < OPEN_FILES:
        raise BenchError(f"{OPEN_FILES} open files are needed, and `ulimit -Hn` allows {limit}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))

    binaries = Path(os.environ.get("A2A_BIN_DIR", ROOT / "target" / "release")).resolve()
    site = Site(directory, binaries, load_core=cores[0], proxy_core=cores[1])
    os.sched_setaffinity(0, {site.load_core})

    site.credentials.mkdir(mode=0o700, parents=True)
    (site.credentials / "secret.txt").write_text(secrets.token_hex(32))
    commands: list[list[str | Path]] = [
        [site.gateway, "certs", "--client", "client"],
        [site.load, "tokens", "--issuer", ISSUER, "--audience", AUDIENCE],
    ]
    for command in commands:
        log = site.credentials / f"{command[1]}.log"
        with Process([*command, "--dir", site.credentials], {site.load_core}, log) as process:
            process.finish()
    # HAProxy wants both in one file.
    pems = [(site.credentials / name).read_text() for name in ("gateway.pem", "gateway.key")]
    (site.credentials / "gateway-with-key.pem").write_text("\n".join(pems))
    return site
