"""The OpenID provider of provider/provider.js, as its clients and the policy see it."""

import json
import secrets
import ssl
from base64 import b64encode
from pathlib import Path
from urllib.parse import urlencode

from support import Command, free_port

from demo_client import Answer, Json, tls_context
from parts.calls import request
from parts.processes import TOOLS, Processes, node

SCRIPT = Path(__file__).resolve().parents[1] / "provider" / "provider.js"
AUDIENCE = "urn:test:gateway"


class Provider:
    def __init__(self, processes: Processes, certs: Path | None = None) -> None:
        """With `certs`, it serves HTTPS."""
        self._processes, self._certs = processes, certs
        self.port = free_port()
        self.issuer = f"{'https' if certs else 'http'}://127.0.0.1:{self.port}"
        # Basic authentication has to form-encode these signs.
        self.secret = f"{secrets.token_hex(16)}+/:%="
        self.start()

    def start(self) -> None:
        """Each start has a new signing key."""
        command: Command = [node(), SCRIPT, str(self.port), self.secret]
        command += [self._certs] if self._certs else []
        modules = TOOLS / "platform" / "provider" / "node_modules"
        self.server = self._processes.start("provider", command, NODE_PATH=str(modules))
        self.server.wait_for_port("127.0.0.1", self.port)

    def post(self, url: str, client: str, tls: ssl.SSLContext | None = None, **form: str) -> Answer:
        login = urlencode({client: self.secret}).replace("=", ":")
        headers = {
            "Authorization": f"Basic {b64encode(login.encode()).decode()}",
            "Content-Type": "application/x-www-form-urlencoded",
        }
        tls = tls or (tls_context(self._certs, None) if self._certs else None)
        return request(url, urlencode(form), headers, tls)

    def token(
        self,
        client: str,
        audience: str = AUDIENCE,
        scope: str = "quote",
        tls: ssl.SSLContext | None = None,
        **shape: object,
    ) -> str:
        form = {"grant_type": "client_credentials", "resource": resource(audience, **shape), "scope": scope}
        return str(self.post(f"{self.issuer}/token", client, tls, **form).json()["access_token"])

    def introspect(self, token: str) -> Json:
        answer = self.post(f"{self.issuer}/token/introspection", "agent", token=token)
        return dict(json.loads(answer.text))

    def revoke(self, client: str, token: str) -> None:
        assert self.post(f"{self.issuer}/token/revocation", client, token=token).status == 200

    def issued_for(self, audience: str) -> list[str]:
        records = self.server.records()
        return [it["issued"] for it in records if it.get("resource", "").split("?")[0] == audience]

    def questions_about(self, token: str) -> int:
        """How often the gateway has asked."""
        return self.server.records().count({"client": "gateway", "asked": token})

    def jwt_policy(self, **settings: object) -> Json:
        return {"jwt": [{"name": "idp", "issuer": self.issuer, "audience": AUDIENCE} | self._ca() | settings]}

    def introspection_policy(self, **settings: object) -> Json:
        url = f"{self.issuer}/token/introspection"
        own = {"name": "opaque", "url": url, "issuer": self.issuer, "audience": AUDIENCE}
        return {"introspection": own | self._login() | settings}

    def credential(self, resource: str, **settings: object) -> Json:
        own = {"token_url": f"{self.issuer}/token", "resource": resource, "scope": "quote"}
        return {"oauth2": own | self._login() | settings}

    def _login(self) -> Json:
        return {"client_id": "gateway", "client_secret": self.secret} | self._ca()

    def _ca(self) -> Json:
        return {"ca": str(self._certs / "ca.pem")} if self._certs else {}


def resource(audience: str, **shape: object) -> str:
    """provider.js says what a shape can hold."""
    return f"{audience}?{urlencode(shape)}" if shape else audience
