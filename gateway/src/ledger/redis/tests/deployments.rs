//! Passwords and TLS.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::*;
use crate::policy::{FilePath, RedisTls};

fn secret(text: &str) -> Option<Secret> {
    Some(Secret::new(text.into()))
}

#[tokio::test]
async fn a_password_comes_from_the_url_or_its_own_key() {
    let server = Server::start("requirepass p@ss\nuser ann on >other ~a2a:* +@all").await;
    let url = secret(&format!("redis://:p%40ss@127.0.0.1:{}/3", server.port));
    deliver(&node(&policy::Store { url, ..server.policy() }).await, "m").await;
    let user = policy::Store { username: Some("ann".into()), password: secret("other"), ..server.policy() };
    // Database 0 has not seen it.
    deliver(&node(&user).await, "m").await;
    for password in [None, secret("wrong")] {
        let store = node(&policy::Store { password, ..server.policy() }).await;
        refused(store.claim(&request("n")).await, Reason::StoreUnavailable);
    }
}

#[tokio::test]
async fn tls_checks_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, pem: String| {
        std::fs::write(folder.path().join(name), pem).unwrap();
        Some(FilePath(folder.path().join(name)))
    };
    let authority = || {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "test authority");
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
    };
    let (ca, pair) = (authority(), KeyPair::generate().unwrap());
    let cert = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&pair, &ca).unwrap();
    let tls = RedisTls {
        ca: write("ca", ca.pem()),
        cert: write("cert", cert.pem()),
        key: write("key", pair.serialize_pem()),
    };
    let at = folder.path().display();
    let files = format!("tls-ca-cert-file {at}/ca\ntls-cert-file {at}/cert\ntls-key-file {at}/key");
    let server = Server::start(&format!("port 0\ntls-port $PORT\n{files}")).await;
    let url = secret(&format!("rediss://127.0.0.1:{}", server.port));
    let with = |tls| policy::Store { url: url.clone(), tls, ..server.policy() };

    deliver(&node(&with(tls.clone())).await, "m").await;
    let stranger = RedisTls { ca: write("other", authority().pem()), ..tls.clone() };
    for tls in [stranger, RedisTls { cert: None, key: None, ..tls.clone() }] {
        refused(node(&with(tls)).await.claim(&request("n")).await, Reason::StoreUnavailable);
    }
    let wrong_key = RedisTls { key: write("wrong", KeyPair::generate().unwrap().serialize_pem()), ..tls };
    assert!(super::super::validate(&with(wrong_key)).unwrap_err().contains("store.tls."));
}
