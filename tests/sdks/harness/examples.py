"""Checks example policies, supplying only what an example leaves to its reader."""

import base64
import json
import re
import secrets
import shutil
import subprocess
from pathlib import Path

from harness.process import GATEWAY

SECTIONS = {
    "version": "1",
    "listeners": "[{address: 127.0.0.1:8443}]",
    "auth": "{anonymous: true}",
    "agents": "{example: {endpoints: ['http://agent.invalid']}}",
}
REDIS_URL = "redis://redis.invalid"
# Ed25519's base point, which is a valid public key.
PUBLIC_KEY = base64.urlsafe_b64encode(b"\x58" + b"\x66" * 31).decode().rstrip("=")
JWKS = json.dumps({"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "k", "x": PUBLIC_KEY}]})
CERTIFICATES = {
    "cert": "gateway.pem",
    "key": "gateway.key",
    "signing_key": "gateway.key",
    "ca": "ca.pem",
    "client_ca": "ca.pem",
}


def top_level_keys(text: str) -> set[str]:
    return set(re.findall(r"(?m)^(\w+):", text))


def check_block(text: str, sandbox: Path) -> str:
    """A block with no `version` is a fragment: it gets the sections and agents that it lacks."""
    policy = sandbox / "policy"
    policy.mkdir()
    (policy / "block.yaml").write_text(re.sub(r"(?<=[ \"])/(etc|run|var)/", r"\1/", text))
    present = top_level_keys(text)
    if "version" not in present:
        lacking = (f"{key}: {value}\n" for key, value in SECTIONS.items() if key not in present)
        (policy / "rest.yaml").write_text("".join(lacking))
    errors = check(policy, sandbox)
    if not present & {"version", "agents"}:
        for name in set(re.findall(r"there is no agent `([\w.-]+)", errors)):
            agent = {"agents": {name: {"endpoints": ["http://agent.invalid"]}}}
            (policy / f"agent-{name}.yaml").write_text(json.dumps(agent))
        errors = errors and check(policy, sandbox)
    return errors


def check(policy: Path, sandbox: Path) -> str:
    """The errors that are left once variables are set, and missing files made inside `sandbox`."""
    variables: dict[str, str] = {}
    while True:
        command = [str(GATEWAY), "check", "-c", str(policy)]
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        if done.returncode == 0:
            return ""
        unset = set(re.findall(r"variable (\w+) is not set", done.stderr)) - variables.keys()
        variables |= {name: value_of(name) for name in unset}
        named = re.findall(r"`([\w.-]+)`: (?:cannot read )?(/\S+): ", done.stderr)
        files = {Path(path).resolve(): key for key, path in named}
        missing = [it for it in files if it.is_relative_to(sandbox.resolve()) and not it.exists()]
        for path in missing:
            supply(files[path], path, sandbox)
        if not unset and not missing:
            return done.stderr or f"check exited with {done.returncode}"


def value_of(name: str) -> str:
    if name.upper().startswith(("REDIS_URL", "URL_FILE")):
        return REDIS_URL
    return "http://example.invalid" if name.endswith("URL") else secrets.token_hex(32)


def supply(key: str, path: Path, sandbox: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if key in CERTIFICATES:
        made = sandbox / "made"
        subprocess.run([GATEWAY, "certs", "--dir", made], check=True, capture_output=True)
        shutil.copy(made / CERTIFICATES[key], path)
    elif key in ("keys", "jwks_file"):
        path.write_text(JWKS)
    else:
        path.write_text(value_of(key) if key.endswith("_file") else "{}")
