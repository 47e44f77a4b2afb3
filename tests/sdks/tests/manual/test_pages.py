"""Policy examples are valid, links lead somewhere, and the policy reference is complete."""

import json
import re
import shutil
import subprocess

import pytest

from harness.examples import check, check_block, top_level_keys
from harness.pages import MANUAL, ROOT, blocks, headings, prose
from harness.process import GATEWAY

# The YAML of Kubernetes, Prometheus and Compose.
FOREIGN_KEYS = {"apiVersion", "scrape_configs", "groups", "services"}
POLICY_BLOCKS = [
    block
    for page in MANUAL
    for block in blocks(page, "yaml", "yml")
    if not top_level_keys(block.text) & FOREIGN_KEYS
]
FOLDERS = [it for it in (ROOT / "policies").iterdir() if it.is_dir() and it.name != "examples"]
POLICIES = sorted([*FOLDERS, *(ROOT / "policies" / "examples").iterdir()])
PAGES = [*MANUAL, *sorted(ROOT.glob("[a-z]*/README.md")), *sorted(ROOT.glob("tests/*/README.md"))]


def relative(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("policy", POLICIES, ids=relative)
def test_an_example_policy_is_valid(policy, tmp_path):
    shutil.copytree(ROOT / "policies", tmp_path / "policies")
    assert check(tmp_path / relative(policy), tmp_path) == ""


@pytest.mark.parametrize("block", POLICY_BLOCKS, ids=str)
def test_a_policy_in_the_docs_is_valid(block, tmp_path):
    assert check_block(block.text, tmp_path) == ""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dedup: {windw: 1h}", "windw"),
        ("agents: {a: {endpoints: ['http://a']}}\ndefault_agent: b", "no agent `b`"),
        ("version: 1", "listeners"),
    ],
)
def test_a_wrong_block_is_not_mended(text, cause, tmp_path):
    assert cause in check_block(text, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_relative_links_lead_somewhere(page):
    def exists(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not (anchor and target.is_file() and target.suffix == ".md"):
            return target.exists()
        titles = headings(target.read_text())
        return anchor in [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in titles]

    links = re.findall(r"\]\(([^)\s]+)\)", prose(page.read_text()))
    assert [link for link in links if ":" not in link and not exists(link)] == []


def keys_of(schema, node, prefix=""):
    """Dotted paths. A list adds no step, and a map from names adds `NAME`."""
    if not isinstance(node, dict):
        return
    if "$ref" in node:
        yield from keys_of(schema, schema["definitions"][node["$ref"].split("/")[-1]], prefix)
    for inner in [node.get("items"), *node.get("allOf", []), *node.get("anyOf", [])]:
        yield from keys_of(schema, inner, prefix)
    yield from keys_of(schema, node.get("additionalProperties"), f"{prefix}NAME.")
    for key, inner in node.get("properties", {}).items():
        yield prefix + key
        yield from keys_of(schema, inner, f"{prefix}{key}.")


def documented_keys():
    """The first column of each table that is headed "key", or "key of" and its parents."""
    for table in re.findall(r"(?m)^\| key\b.*\n(?:\|.*\n)+", (ROOT / "docs/policy.md").read_text()):
        parents, *rows = [re.findall("`(.*?)`", line.split("|")[1]) for line in table.splitlines()]
        for prefix in [f"{parent}." for parent in parents] or [""]:
            yield from (prefix + key for row in rows for key in row)


def test_the_reference_names_every_key_of_the_schema_and_no_other():
    schema = json.loads(subprocess.check_output([GATEWAY, "schema"]))
    keys, documented = set(keys_of(schema, schema)), set(documented_keys())
    sections = {key.rpartition(".")[0] for key in keys}
    assert "agents.NAME.card.credential.value_file" in keys
    assert keys - sections - documented == set()
    assert documented - keys == set()
