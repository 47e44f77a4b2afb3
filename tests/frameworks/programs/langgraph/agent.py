"""A graph under `langgraph dev`."""

import json
from pathlib import Path

from langgraph_cli.cli import cli

from programs.common.server import Listener

listener = Listener()
listener.socket.close()
graph = Path(__file__).with_name("graph.py")
Path("langgraph.json").write_text(json.dumps({"dependencies": ["."], "graphs": {"echo": f"{graph}:graph"}}))
cli(["dev", "--no-browser", "--no-reload", "--allow-blocking", "--port", str(listener.port)])
