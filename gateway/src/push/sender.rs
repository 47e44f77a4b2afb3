//! One attempt at a delivery: check the address, sign, post.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use reqwest::StatusCode;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use url::Url;

use super::{
    Webhooks,
    allow::{Trust, is_public},
    intake::Queued,
};
use crate::{
    base::clock,
    identity,
    net::{Egress, http_client, tls},
    policy::{AgentTls, Loaded, Problem, Secret},
    wire::{card::Signer, path::RELAY_SEGMENT, webhook::Webhook},
};

const TOKEN_LIFE_SECONDS: u64 = 300;

/// The relay's part of a policy.
pub struct Sender {
    /// Where agents reach the gateway, with no trailing slash.
    base_url: String,
    secret: Secret,
    signer: Signer,
    tls: Arc<rustls::ClientConfig>,
    timeout: Duration,
    egress: Egress,
}

#[derive(Debug)]
pub(super) enum Failure {
    /// Worth another try.
    Passing(String),
    Final(String),
}

impl Sender {
    /// There is one as long as the keys are set, so that webhooks from before `relay: false` go on working.
    pub fn new(loaded: &Loaded, first_listener: &str) -> Result<Option<Self>, Problem> {
        let (push, cards) = (&loaded.policy.push, &loaded.policy.cards);
        let (at, key, key_id) = match &push.signing_key {
            Some(key) => ("push.signing_key", Some(key), &push.signing_key_id),
            None => ("cards.signing_key", cards.signing_key.as_ref(), &cards.signing_key_id),
        };
        let (Some(secret), Some(key)) = (&push.secret, key) else { return Ok(None) };
        let signer = Signer::from_file(key, key_id.as_deref()).map_err(|cause| loaded.problem(at, cause))?;
        let tls = tls::client(&AgentTls { ca: push.ca.clone(), ..AgentTls::default() })
            .map_err(|(_, cause)| loaded.problem("push.ca", cause))?;
        let base_url = push.gateway_url.as_ref().or(loaded.policy.public_url.as_ref());
        let base_url = base_url.map_or(first_listener, |url| url.as_str()).trim_end_matches('/').into();
        Ok(Some(Self {
            base_url,
            secret: secret.clone(),
            signer,
            tls,
            timeout: push.timeout.0,
            egress: Egress::new(&loaded.policy),
        }))
    }

    pub fn relay_url(&self, token: impl std::fmt::Display) -> String {
        format!("{}/{RELAY_SEGMENT}/{token}", self.base_url)
    }

    pub fn jwk(&self) -> Value {
        self.signer.jwk()
    }

    pub(super) async fn send(
        &self,
        allowed: &Webhooks,
        webhook: &Webhook,
        queued: &Queued<'_>,
    ) -> Result<(), Failure> {
        let (url, trust) = allowed.admit(&webhook.url).map_err(|refusal| Failure::Final(refusal.cause))?;
        let attempt =
            async { self.post(&url, trust, &self.resolve(&url, trust).await?, webhook, queued).await };
        let late = |_| Failure::Passing(format!("no answer within {:?} (push.timeout)", self.timeout));
        tokio::time::timeout(self.timeout, attempt).await.map_err(late)?
    }

    /// A proxy would look the name up again, and might get an address that was never checked.
    fn egress_for(&self, trust: Trust) -> Egress {
        if trust == Trust::Wildcard { self.egress.direct() } else { self.egress.clone() }
    }

    /// None for a host that the proxy looks up.
    async fn resolve(&self, url: &Url, trust: Trust) -> Result<Vec<SocketAddr>, Failure> {
        let (host, egress) = (url.host_str().unwrap_or_default(), self.egress_for(trust));
        if egress.proxy_for(host).is_some() {
            return Ok(Vec::new());
        }
        egress.resolve(host, url.port_or_known_default().unwrap_or_default()).await.map_err(Failure::Passing)
    }

    /// Dials only `addresses`, so that a second look-up cannot lead somewhere unchecked.
    async fn post(
        &self,
        url: &Url,
        trust: Trust,
        addresses: &[SocketAddr],
        webhook: &Webhook,
        queued: &Queued<'_>,
    ) -> Result<(), Failure> {
        let host = url.host_str().unwrap_or_default();
        if trust == Trust::Wildcard && !addresses.iter().all(|address| is_public(address.ip())) {
            return Err(Failure::Final(format!("`{host}` has a private address, which no wildcard admits")));
        }
        // The URL may hold a token.
        let failed = |error: reqwest::Error| Failure::Passing(http_client::describe(&error.without_url()));
        let client = http_client::builder(Some(&self.tls), &self.egress_for(trust)).timeout(self.timeout);
        let is_proxied = self.egress_for(trust).proxy_for(host).is_some();
        let client = if is_proxied { client } else { client.resolve_to_addrs(host, addresses) };
        let client = client.build().map_err(failed)?;
        let authorization = webhook.authorization().map_or_else(|| self.bearer(webhook, queued), Ok)?;
        let mut request = client
            .post(url.clone())
            .header("content-type", "application/json")
            .header("authorization", authorization)
            .header("x-a2a-notification-id", format!("{:032x}", queued.id))
            .header("x-a2a-signature", identity::sign(self.secret.expose().as_bytes(), &[queued.body]));
        if let Some(token) = &webhook.token {
            request = request.header("x-a2a-notification-token", token);
        }
        let status = request.body(queued.body.to_vec()).send().await.map_err(failed)?.status();
        let cause = format!("`{host}` answered {}", status.as_u16());
        match status {
            _ if status.is_success() => Ok(()),
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => Err(Failure::Passing(cause)),
            _ if status.is_server_error() => Err(Failure::Passing(cause)),
            _ => Err(Failure::Final(cause)),
        }
    }

    /// The URL is not in `aud`: PyJWT, as the A2A samples call it, refuses a token that has one.
    fn bearer(&self, webhook: &Webhook, queued: &Queued<'_>) -> Result<String, Failure> {
        let now = clock::unix_seconds();
        let claims = json!({
            "iat": now,
            "exp": now + TOKEN_LIFE_SECONDS,
            "request_body_sha256": hex::encode(Sha256::digest(queued.body)),
            "webhook_url": webhook.url,
        });
        self.signer.jwt(&claims).map(|jwt| format!("Bearer {jwt}")).map_err(Failure::Passing)
    }
}

#[cfg(test)]
mod tests {
    use tokio::{
        io::{AsyncReadExt, AsyncWriteExt},
        net::TcpListener,
    };

    use super::*;
    use crate::push::Token;

    /// Posts to a name that stands for the listener, and that no resolver knows.
    async fn post(receiver: SocketAddr, trust: Trust) -> Result<(), Failure> {
        let key = rcgen::KeyPair::generate().unwrap().serialize_pem();
        let sender = Sender {
            egress: Egress::default(),
            base_url: String::new(),
            secret: Secret::new("secret".into()),
            signer: Signer::from_pem(key.as_bytes(), None).unwrap(),
            tls: tls::client(&AgentTls::default()).unwrap(),
            timeout: Duration::from_secs(20),
        };
        let webhook = Webhook::bare(format!("http://hooks.invalid:{}/", receiver.port()));
        let token = Token::parse(&"0".repeat(64)).unwrap();
        let queued = Queued { id: 1, token, task: "t", queued: 0, body: b"{}" };
        sender.post(&webhook.url.parse().unwrap(), trust, &[receiver], &webhook, &queued).await
    }

    #[tokio::test]
    async fn a_name_under_a_wildcard_that_resolves_to_a_private_address_is_not_dialled() {
        let receiver = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        receiver.set_nonblocking(true).unwrap();
        let sent = post(receiver.local_addr().unwrap(), Trust::Wildcard).await;
        assert!(matches!(&sent, Err(Failure::Final(cause)) if cause.contains("private")), "{sent:?}");
        assert_eq!(receiver.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }

    #[tokio::test]
    async fn the_connection_goes_to_the_address_that_was_checked() {
        let receiver = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = receiver.local_addr().unwrap();
        let received = tokio::spawn(async move {
            let (mut socket, mut request) = (receiver.accept().await.unwrap().0, Vec::new());
            while !request.ends_with(b"{}") {
                assert_ne!(socket.read_buf(&mut request).await.unwrap(), 0);
            }
            socket.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await.unwrap();
            String::from_utf8(request).unwrap()
        });
        post(address, Trust::Listed).await.unwrap();
        assert!(received.await.unwrap().contains("host: hooks.invalid:"));
    }
}
