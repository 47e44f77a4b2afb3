"""The examples of docs/authentication.md, against the real gateway."""

import json

from harness.pages import ROOT, blocks
from harness.process import wait_for

PAGE = ROOT / "docs" / "authentication.md"


def test_each_example_is_accepted_as_its_caller(terminal):
    policy = blocks(PAGE, "yaml")[-1]
    prepare, *examples = blocks(PAGE, "sh", "python")
    assert [example.language for example in examples].count("python") == 2
    (terminal.folder / "dev.yaml").write_text(terminal.localize(policy.text))
    terminal.run(prepare.text)
    log = terminal.serve("a2a-gateway run -c dev.yaml", ready='"ready"')

    for example in examples:
        answer = json.loads(terminal.run(example.text, example.language))
        is_envelope = example.heading == "Signed envelopes"
        assert ("correlation_id" if is_envelope else "result") in answer, f"{example}: {answer}"

    def calls():
        lines = [json.loads(line) for line in log.read_text().split("\n")[:-1]]
        logged = [(line["status"], line["caller"]) for line in lines if "status" in line]
        return len(logged) == len(examples) and sorted(logged)

    assert wait_for("the access log", calls) == [(200, "dev:alice"), *[(200, "shopper")] * 5]
