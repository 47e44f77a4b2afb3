//! How the gateway connects to agents: names and certificates.

mod http2;

use base64::{Engine, engine::general_purpose::STANDARD};
use e2e::Version::V1;
use e2e::{Authority, Gateway, Identity, MockAgent, Policy, until};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair, PublicKeyData, SigningKey};

fn trusting(policy: Policy, authority: &Authority) -> Policy {
    policy.file("agents.shop.tls.ca", "agent-ca.pem", authority.pem()).add("agents.shop.skills", "quote")
}

#[tokio::test]
async fn a_name_that_does_not_resolve_is_an_unavailable_agent() {
    // No label may be this long, so the resolver fails without asking anyone.
    let endpoint = format!("http://{}.invalid", "a".repeat(70));
    let gateway = Policy::default().endpoint("shop", &endpoint).start().await;
    let answer = gateway.caller("alice").call("/a2a/shop", &V1.send("m1")).await;
    answer.refused(503, "agent_unavailable").naming("cannot resolve");
}

#[tokio::test]
async fn server_name_is_what_calls_cards_and_health_checks_verify() {
    let authority = Authority::default();
    let agent = MockAgent::named("shop").tls(authority.named(&["shop_1.agents.test"]).serving(None)).start();
    let policy = trusting(Policy::of([&agent]), &authority).set("agents.shop.health.interval", "50ms");
    let policy = policy.set("agents.shop.health.path", "/.well-known/agent-card.json?check");

    for wrong in [policy.clone(), policy.clone().set("agents.shop.tls.server_name", "other.test")] {
        let answer = wrong.start().await.caller("alice").call("/a2a/shop", &V1.send("m1")).await;
        answer.refused(503, "agent_unavailable").naming("certificate");
        assert!(agent.server.received().is_empty());
    }

    let gateway = policy.set("agents.shop.tls.server_name", "shop_1.agents.test").start().await;
    assert_eq!(gateway.caller("alice").call("/a2a/shop", &V1.send("m1")).await.agent(), "shop");
    until("a health check", async || agent.card_fetches().iter().any(|it| it.path.ends_with("?check"))).await;
    assert!(agent.card_fetches().iter().any(|it| it.path.ends_with(".json")));
    let authority = agent.url().replace("https://", "");
    assert!(agent.server.received().iter().all(|it| it.header("host") == Some(&authority)));
}

#[tokio::test]
async fn server_name_must_be_a_dns_name() {
    for name in ["", "10.0.0.1", "0x7f", "shop:443", "https://shop"] {
        let policy = Policy::default()
            .endpoint("shop", "https://127.0.0.1:1")
            .set("agents.shop.tls.server_name", name);
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && outcome.stderr.contains("DNS name"), "{name}: {outcome:?}");
    }
}

/// Signs a certificate as it will be once `damage` has been done to it.
struct DamagingSigner(KeyPair);

/// Gives the subject `damaged` a tag that no name may have.
fn damage(der: &[u8]) -> Vec<u8> {
    let (mut der, name) = (der.to_vec(), der.windows(7).position(|it| it == b"damaged").unwrap());
    der[name - 11] = 0x04;
    der
}

impl SigningKey for DamagingSigner {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        self.0.sign(&damage(message))
    }
}

impl PublicKeyData for DamagingSigner {
    fn der_bytes(&self) -> &[u8] {
        self.0.der_bytes()
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        self.0.algorithm()
    }
}

/// rustls skips the subject. Pingora parses it after the handshake, and would panic if it could not.
#[tokio::test]
async fn a_trusted_certificate_with_a_malformed_subject_causes_no_panic() {
    let (mut authority, authority_key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let trusted = authority.self_signed(&authority_key).unwrap().pem();
    let (mut leaf, key) =
        (CertificateParams::new(["127.0.0.1".into()]).unwrap(), KeyPair::generate().unwrap());
    leaf.distinguished_name.push(DnType::CommonName, "damaged");
    let signed = leaf.signed_by(&key, &Issuer::new(authority, DamagingSigner(authority_key))).unwrap();
    let cert = format!(
        "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n",
        STANDARD.encode(damage(signed.der()))
    );

    let agent =
        MockAgent::named("shop").tls(Identity { cert, key: key.serialize_pem() }.serving(None)).start();
    let gateway = Policy::of([&agent]).file("agents.shop.tls.ca", "ca.pem", trusted).start().await;
    gateway.caller("alice").call("/a2a/shop", &V1.send("m1")).await.result();
}
