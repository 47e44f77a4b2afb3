"""systemd's own analysis of the unit."""

import shutil

from support import DEPLOY, run, tool

from demo_stack import binary

UNIT = DEPLOY / "systemd/a2a-gateway.service"


def test_the_unit_verifies_without_a_warning(tmp_path):
    # `verify` wants each program to exist.
    text = UNIT.read_text().replace("/usr/local/bin/a2a-gateway", str(binary("a2a-gateway")))
    (tmp_path / UNIT.name).write_text(text.replace("/bin/kill", shutil.which("true")))
    command = [tool("systemd-analyze"), "verify", "--recursive-errors=no", tmp_path / UNIT.name]
    assert run(command) == ""


def test_the_unit_is_exposed_by_at_most_2_of_10():
    report = run([tool("systemd-analyze"), "security", "--offline=true", "--threshold=20", UNIT])
    assert "Overall exposure level" in report
