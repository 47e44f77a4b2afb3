//! Keys from an issuer on loopback.

use std::{
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    time::Duration,
};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
};

use super::*;
use crate::identity::jwks::keys_url;

struct Provider {
    url: String,
    jwks: Mutex<String>,
    fetches: AtomicUsize,
}

impl Provider {
    async fn start(key: &EdKey) -> Arc<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let provider = Arc::new(Self { url, jwks: Mutex::default(), fetches: AtomicUsize::new(0) });
        provider.publish(key);
        tokio::spawn(provider.clone().serve(listener));
        provider
    }

    async fn serve(self: Arc<Self>, listener: TcpListener) {
        while let Ok((socket, _)) = listener.accept().await {
            let (mut socket, mut head) = (BufReader::new(socket), String::new());
            while socket.read_line(&mut head).await.is_ok_and(|length| length > 2) {}
            let body = if head.starts_with("GET /.well-known/openid-configuration ") {
                json!({"issuer": self.url, "jwks_uri": format!("{}/keys", self.url)}).to_string()
            } else {
                self.fetches.fetch_add(1, SeqCst);
                self.jwks.lock().clone()
            };
            socket.write_all(format!("HTTP/1.1 200 OK\r\n\r\n{body}").as_bytes()).await.ok();
        }
    }

    fn publish(&self, key: &EdKey) {
        *self.jwks.lock() = json!({"keys": [key.jwk()]}).to_string();
    }

    fn gate(&self, more: &str, previous: Option<&Authenticator>) -> Authenticator {
        let auth = format!("{{jwt: [{{name: idp, issuer: '{}', audience: a2a, {more}}}]}}", self.url);
        Authenticator::new(&policy_with(&auth, ""), "", previous).unwrap()
    }

    /// Runs the background refresh until it has made its first fetch.
    async fn warm(&self, gate: &Authenticator, key: &EdKey) {
        let token = key.token(&self.url);
        tokio::select! {
            biased;
            () = gate.keep_keys_fresh() => unreachable!(),
            caller = present(gate, &token, NOW) => assert!(caller.is_ok()),
            () = tokio::time::sleep(Duration::from_secs(60)) => panic!("no keys came"),
        }
        assert_eq!(self.fetches.load(SeqCst), 1);
    }
}

#[tokio::test]
async fn a_new_kid_causes_one_shared_fetch_and_ends_the_old_keys_tokens() {
    let (old, new) = (EdKey::new("old"), EdKey::new("new"));
    let provider = Provider::start(&old).await;
    let gate = provider.gate("", None);
    provider.warm(&gate, &old).await;

    provider.publish(&new);
    let (old_token, new_token) = (old.token(&provider.url), new.token(&provider.url));
    assert!(join_all((0..20).map(|_| present(&gate, &new_token, NOW))).await.iter().all(Result::is_ok));
    assert_refused(present(&gate, &old_token, NOW).await, Reason::InvalidToken, "no key");
    assert_eq!(provider.fetches.load(SeqCst), 2);
}

#[tokio::test]
async fn the_last_good_keys_survive_an_outage_and_a_reload_of_the_same_source() {
    let key = EdKey::new("a");
    let provider = Provider::start(&key).await;
    let (gate, token) = (provider.gate("", None), key.token(&provider.url));
    provider.warm(&gate, &key).await;

    *provider.jwks.lock() = "<html>".into();
    assert_refused(
        present(&gate, &EdKey::new("b").token(&provider.url), NOW).await,
        Reason::InvalidToken,
        "kid",
    );
    assert!(present(&provider.gate("", Some(&gate)), &token, NOW).await.is_ok());
    let moved = provider.gate(&format!("jwks_url: '{}/moved'", provider.url), Some(&gate));
    assert_refused(present(&moved, &token, NOW).await, Reason::KeysUnavailable, "could not be fetched");
}

#[tokio::test]
async fn an_oversize_set_is_not_read() {
    let key = EdKey::new("a");
    let provider = Provider::start(&key).await;
    provider.jwks.lock().push_str(&" ".repeat(1 << 20));
    let outcome = present(&provider.gate("", None), &key.token(&provider.url), NOW).await;
    assert_refused(outcome, Reason::KeysUnavailable, "could not be fetched");
}

#[test]
fn discovery_refuses_another_issuer_and_a_downgrade() {
    let find = |issuer: &str, keys: &str| {
        keys_url(json!({"issuer": issuer, "jwks_uri": keys}).to_string().as_bytes(), "https://a.test", true)
    };
    assert_eq!(find("https://a.test", "https://b.test/k").unwrap().as_str(), "https://b.test/k");
    assert!(find("https://b.test", "https://b.test/k").unwrap_err().contains("another issuer"));
    assert!(find("https://a.test", "http://a.test/k").unwrap_err().contains("not https"));
}
