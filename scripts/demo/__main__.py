"""Starts the gateway and the example agents, then takes a checked tour or keeps serving."""

import argparse
import http.client
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from demo_client import DemoError
from demo_stack import ROOT, Ports, Stack, serving
from demo_tour import tour

RUN = ROOT / ".run"

HINTS = """\
Serving until Ctrl-C. Logs, certificates and secrets are in {folder}/.

  gateway  {stack.url}
  admin    {stack.admin_url}

In another terminal, in this folder:

alice() {{ curl -sSN --cacert {certs}/ca.pem --cert {certs}/alice.pem --key {certs}/alice.key \\
  -H 'Content-Type: application/json' -H 'A2A-Version: 1.0' -w '\\n' "$@"; }}

# Every skill behind the gateway
alice {stack.url}/.well-known/agent-card.json

# Have the shopping agent buy something, and watch it work
alice {stack.url}/skills/buy -d '{{"jsonrpc": "2.0", "id": 1, "method": "SendStreamingMessage",
  "params": {{"message": {{"messageId": "buy-1", "role": "ROLE_USER",
  "parts": [{{"text": "buy 2 SKU002 to Hanoi"}}]}}}}}}'

# Send this twice: the second answer has Idempotent-Replayed, and the stock goes down once
alice -i {stack.url}/skills/reserve -d '{{"jsonrpc": "2.0", "id": 2, "method": "SendMessage",
  "params": {{"message": {{"messageId": "reserve-1", "role": "ROLE_USER",
  "parts": [{{"data": {{"sku": "SKU001", "qty": 3}}}}]}}}}}}'

# What the merchant really ran, and what the gateway counted
cat {folder}/executions.jsonl
curl -s {stack.admin_url}/metrics | grep ^a2a_requests_total
"""


def serve() -> None:
    folder = RUN / "serve"
    folder.mkdir(mode=0o700, exist_ok=True)
    with serving(folder, Ports(gateway=8443, admin=9464, merchant=8082, shopping=8081)) as stack:
        shown = Path(os.path.relpath(folder))
        print(HINTS.format(stack=stack, folder=shown, certs=shown / "certs"), flush=True)
        wait_for_interrupt(stack)


def wait_for_interrupt(stack: Stack) -> None:
    try:
        while True:
            stack.processes.check_alive()
            time.sleep(0.5)
    except KeyboardInterrupt:
        print("\nStopping.")


def demo() -> None:
    folder = Path(tempfile.mkdtemp(prefix="demo-", dir=RUN))
    try:
        with serving(folder, Ports.free()) as stack:
            tour(stack)
    except Exception:
        print(f"\nThe logs are kept in {os.path.relpath(folder)}/.", file=sys.stderr)
        raise
    except KeyboardInterrupt:
        shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)
    print("\nEvery check passed, and everything is stopped. `make run` leaves it serving.")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("--serve", action="store_true", help="serve on fixed ports until interrupted")
    arguments = parser.parse_args()
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    RUN.mkdir(exist_ok=True)
    try:
        if arguments.serve:
            serve()
        else:
            demo()
    except (DemoError, OSError, http.client.HTTPException) as error:
        print(f"FAILED: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
