//! HTTPS towards agents.

use e2e::Version::V1;
use e2e::{Authority, MockAgent, Policy};

use crate::stage;

/// The listed skills let a call be routed although no card can be fetched.
fn trusting(authority: &Authority) -> impl FnOnce(Policy) -> Policy {
    |policy| {
        policy.file("agents.shop.tls.ca", "agent-ca.pem", authority.pem()).add("agents.shop.skills", "quote")
    }
}

#[tokio::test]
async fn an_https_agent_is_reached_with_its_own_authority() {
    let authority = Authority::default();
    let agent = MockAgent::named("shop").tls(authority.server().serving(None)).start();
    let (agent, _gateway, alice) = stage(agent, trusting(&authority)).await;

    assert_eq!(alice.call("/skills/quote", &V1.send("m1")).await.agent(), "shop");
    assert_eq!(alice.stream("/", &V1.stream("m2")).await.gists().await, ["working", "done", "completed"]);
    assert!(!agent.card_fetches().is_empty());
}

#[tokio::test]
async fn an_https_agent_is_verified_by_its_host_name() {
    let authority = Authority::default();
    let agent = MockAgent::named("shop").tls(authority.named(&["localhost"]).serving(None)).start();
    let policy = Policy::default().endpoint("shop", &agent.url().replace("127.0.0.1", "localhost"));
    let gateway = trusting(&authority)(policy).start().await;

    assert_eq!(gateway.caller("alice").call("/", &V1.send("m1")).await.agent(), "shop");
}

#[tokio::test]
async fn an_agent_with_a_foreign_or_misnamed_certificate_gets_nothing() {
    let authority = Authority::default();
    for identity in [Authority::default().server(), authority.named(&["other.example.com"])] {
        let agent = MockAgent::named("shop").tls(identity.serving(None)).start();
        let (agent, _gateway, alice) = stage(agent, trusting(&authority)).await;

        alice.call("/", &V1.send("m1")).await.refused(503, "agent_unavailable");
        assert!(agent.server.received().is_empty());
    }
}

#[tokio::test]
async fn the_gateway_shows_its_client_certificate_to_an_agent_that_demands_one() {
    let authority = Authority::default();
    let agent = MockAgent::named("shop").tls(authority.server().serving(Some(&authority))).start();
    let policy = trusting(&authority)(Policy::of([&agent]));

    let without = policy.start().await;
    assert_ne!(without.caller("alice").call("/", &V1.send("m1")).await.status, 200);
    assert!(agent.server.received().is_empty());

    let own = authority.client("spiffe://example.com/gateway");
    let policy = policy.file("agents.shop.tls.cert", "own.pem", own.cert);
    let gateway = policy.file("agents.shop.tls.key", "own.key", own.key).start().await;
    assert_eq!(gateway.caller("alice").call("/", &V1.send("m1")).await.agent(), "shop");
}

#[tokio::test]
async fn one_agents_authority_does_not_vouch_for_another_agent_at_the_same_address() {
    let authority = Authority::default();
    let agent = MockAgent::named("shop").tls(authority.server().serving(None)).start();
    let policy = trusting(&authority)(Policy::of([&agent])).endpoint("strict", &agent.url());
    let gateway = policy.file("agents.strict.tls.ca", "strict.pem", Authority::default().pem()).start().await;
    let alice = gateway.caller("alice");

    alice.call("/a2a/shop", &V1.send("m1")).await.result();
    alice.call("/a2a/strict", &V1.send("m2")).await.refused(503, "agent_unavailable");
    agent.assert_calls(1);
}
