"""The README's commands, against an agent on the official Python SDK."""

import json
import os
import pty
import re
from urllib.parse import quote

import pytest

from harness.pages import README, ROOT, blocks
from harness.process import BINARIES, wait_for
from harness.terminal import ADMIN, PLAIN, PROMETHEUS

QUICK = "Front your own agent"
SECURE = "Add mTLS, a rate limit and Prometheus"
TOOLS = "Commands"


def commands(heading):
    [block] = [block for block in blocks(README, "sh") if block.heading == heading]
    return block.commands()


def echoed(answer):
    return json.loads(answer)["result"]["task"]["artifacts"][0]["parts"][0]["text"]


def front_and_call(terminal):
    _install, run = commands(QUICK)
    welcome = terminal.serve(run, ready="a2a-gateway init").read_text()
    assert re.search(r"(?m)^Skills +echo$", welcome)
    [curl] = re.findall(r"(?s)  (curl .*?)\n\n", welcome)
    assert echoed(terminal.run(curl.replace(f":{terminal.ports[PLAIN]}/", f":{PLAIN}/"))) == "hello"


def test_every_other_command_is_make_or_cargo_install():
    others = [it for it in blocks(README, "sh") if it.heading not in (QUICK, SECURE, TOOLS)]
    assert others
    for command in (command for block in others for command in block.commands()):
        assert command.startswith(("make ", "cargo install "))


def test_an_agent_is_fronted_with_one_command(terminal):
    front_and_call(terminal)


def test_five_commands_give_mtls_a_rate_limit_and_prometheus(terminal):
    _install, init, run, curl, prometheus = [commands(QUICK)[0], *commands(SECURE)]
    terminal.run(init)
    terminal.serve(run, ready='"ready"')
    answer = terminal.run(curl)
    assert echoed(answer) == "hello"
    terminal.serve(prometheus, ready="Server is ready")

    def scraped(selector):
        found = terminal.get(PROMETHEUS, f"/api/v1/query?query={quote(selector)}")
        return [series["value"][1] for series in json.loads(found)["data"]["result"]]

    served = 'a2a_requests_total{agent="parrot",code="200"}'
    assert wait_for("a scrape", lambda: scraped(served)) == ["1"]
    assert re.search(r'(?m)^a2a_requests_total\{.*agent="parrot".* 1$', terminal.get(ADMIN, "/metrics"))
    assert "parrot" in terminal.get(ADMIN, "/api/state")
    assert terminal.run(curl) == answer

    with pytest.raises(RuntimeError, match="certificate required|reset by peer|Broken pipe"):
        terminal.run(re.sub(r"--(cert|key) \S+", "", curl))
    flood = re.sub(r"(https://\S+)", r"--parallel '\1?n=[1-100]'", curl)
    wait_for("the rate limit", lambda: "rate_limited" in terminal.run(flood))
    wait_for("refusals in Prometheus", lambda: scraped('a2a_requests_total{code="429"}'))


def test_check_and_explain_work_on_what_init_writes(terminal):
    terminal.run(commands(SECURE)[0])
    checked, explained = map(terminal.run, commands(TOOLS))
    assert "is valid" in checked
    assert explained.startswith("allowed") and "per-caller" in explained

    command, shown = blocks(ROOT / "docs" / "routing.md", "sh", "text")
    assert terminal.run(command.text) == shown.text


def test_logs_are_readable_on_a_terminal(terminal):
    screen, device = pty.openpty()
    os.set_blocking(screen, False)
    shown = bytearray()

    def shows(text):
        try:
            shown.extend(os.read(screen, 65536))
        except BlockingIOError:
            return text in shown

    terminal.serve(commands(QUICK)[1], ready="", screen=device)
    wait_for("the welcome", lambda: shows(b"a2a-gateway init"))
    terminal.get(PLAIN, "/nowhere")
    wait_for("the access log", lambda: shows(b"404 GET /nowhere"))
    assert b"listening" in shown and b"reason=not_found" in shown
    assert not [line for line in shown.splitlines() if line.startswith(b"{")]


def test_the_archive_works_outside_the_checkout(terminal):
    terminal.run(f"make -C '{ROOT}' dist DIST_BIN='{BINARIES}' DIST_DIR=\"$PWD\"")
    terminal.run("sha256sum --check *.sha256 && tar -xf *.tar.gz")
    [archive] = terminal.folder.glob("*.tar.gz")
    top = terminal.folder / archive.name.removesuffix(".tar.gz")
    for name in ["LICENSE", "docs/policy.md", "policy.schema.json", "completions/_a2a-gateway"]:
        assert (top / name).stat().st_size > 0

    terminal.environment["PATH"] = terminal.environment["PATH"].replace(str(BINARIES), str(top), 1)
    assert terminal.run("command -v a2a-gateway").strip() == str(top / "a2a-gateway")
    assert "is valid" in terminal.run(f"a2a-gateway check -c {top}/policies/examples/minimal.yaml")
    front_and_call(terminal)
