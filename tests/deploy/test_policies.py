"""Every policy under deploy/ passes `check`, with no warning, given what its platform provides."""

import secrets

import pytest
import yaml
from support import DEPLOY, run

from demo_stack import binary, make_certificates


def documents(path):
    return list(yaml.safe_load_all(path.read_text()))


def policies():
    for path in sorted(DEPLOY.rglob("*.yaml")):
        texts = [path.read_text()] if documents(path)[0].get("version") == 1 else []
        for document in documents(path):
            if document.get("kind") == "ConfigMap":
                texts += document["data"].values()
        for text in texts:
            yield pytest.param(path.relative_to(DEPLOY).parts[0], text, id=str(path.relative_to(DEPLOY)))


def variables(platform):
    if platform == "compose":
        return documents(DEPLOY / "compose/compose.yaml")[0]["services"]["gateway-1"]["environment"]
    if platform == "kubernetes":
        pod = documents(DEPLOY / "kubernetes/gateway.yaml")[0]["spec"]["template"]["spec"]
        return [variable["name"] for variable in pod["containers"][0]["env"]]
    return []


def test_each_platform_has_a_policy():
    assert {policy.values[0] for policy in policies()} == {"compose", "kubernetes", "systemd"}


@pytest.mark.parametrize(("platform", "text"), list(policies()))
def test_the_policy_is_valid(platform, text, tmp_path):
    make_certificates(tmp_path)
    for mounted, made in {
        "tls.crt": "gateway.pem",
        "tls.key": "gateway.key",
        "ca.crt": "ca.pem",
    }.items():
        text = text.replace(f"/run/a2a/tls/{mounted}", made)
    (tmp_path / "gateway.yaml").write_text(text.replace("/var/log/a2a-gateway/", ""))
    env = {name: secrets.token_hex(32) for name in variables(platform)}
    assert "0 warnings" in run([binary("a2a-gateway"), "check", "-c", tmp_path], env)
