"""HAProxy passes TLS through, and says in a PROXY header who connected."""

import pytest
from support import until

from demo_client import tls_context
from parts.calls import Caller, completed, quote, refusal
from parts.gateway import tls_listener
from parts.proxies import PROXY_ADDRESS, Balancer

OFFICE, ELSEWHERE = "127.0.0.21", "127.0.0.22"
DENIED = (403, "access_denied")

versions = pytest.mark.parametrize("version", ["send-proxy", "send-proxy-v2"])


@pytest.fixture
def start(gateway, merchant):
    def start(listener=None, **settings):
        access = [{"name": "office", "effect": "allow", "networks": [OFFICE]}]
        listener = {"proxy_protocol": True, **(listener or {})}
        gateway.start(merchant.policy, listener, trusted_proxies=[PROXY_ADDRESS], access=access, **settings)

    return start


@pytest.mark.parametrize(
    "version", ["send-proxy", "send-proxy-v2", "send-proxy-v2 proxy-v2-options crc32c,unique-id"]
)
def test_certificate_and_address_both_arrive(processes, start, gateway, certs, version):
    start(tls_listener(certs), auth={"mtls": [{"san": "spiffe://a2a.local/alice", "caller": "alice"}]})
    url = f"https://127.0.0.1:{Balancer(processes, gateway.port, version).port}/a2a/shop/"
    alice, params = tls_context(certs, "alice"), quote()
    assert completed(Caller(url, tls=alice, source=OFFICE).send(params))
    assert (gateway.logged(params)["caller"], gateway.logged(params)["client"]) == ("alice", OFFICE)
    assert refusal(Caller(url, tls=alice, source=ELSEWHERE).send()) == DENIED


@versions
def test_client_cannot_claim_another_address_through_the_balancer(processes, start, gateway, version):
    start()
    url = f"http://127.0.0.1:{Balancer(processes, gateway.port, version).port}/a2a/shop/"
    assert completed(Caller(url, source=OFFICE).send())
    assert refusal(Caller(url, source=ELSEWHERE, headers={"X-Forwarded-For": OFFICE}).send()) == DENIED


@versions
def test_balancers_own_health_check_passes(processes, start, gateway, version):
    start()
    balancer = Balancer(processes, gateway.port, f"{version} check inter 200ms")
    until("a health check", lambda: "Health check for server" in balancer.server.output())
    assert "succeeded, reason: Layer7 check passed" in balancer.server.output()


@versions
def test_untrusted_balancers_header_is_refused(processes, start, gateway, merchant, version):
    start()
    balancer = Balancer(processes, gateway.port, version, source="127.0.0.10")
    answer = Caller(f"http://127.0.0.1:{balancer.port}/a2a/shop/", source=OFFICE).send()
    assert refusal(answer) == (400, "malformed_http")
    assert merchant.ran() == []


def test_header_is_required_of_the_trusted_balancer_alone(processes, start, gateway, merchant):
    start()
    balancer = Balancer(processes, gateway.port, "")
    with pytest.raises(ConnectionError):
        Caller(f"http://127.0.0.1:{balancer.port}/a2a/shop/", source=OFFICE).send()
    assert completed(Caller(gateway.shop, source=OFFICE).send())
    assert len(merchant.ran()) == 1
