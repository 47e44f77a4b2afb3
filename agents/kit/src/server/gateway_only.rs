//! Refuses the calls that lack a token which the gateway has signed for this agent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};
use tokio::sync::Mutex;

const REFUSAL: &str = "this agent takes calls only through its gateway";
/// How long keys are believed, and how soon an unknown key may bring another look.
const KEY_AGE: (Duration, Duration) = (Duration::from_secs(300), Duration::from_secs(1));

pub(super) struct Gate {
    /// A URL or a path.
    source: String,
    audience: String,
    keys: Mutex<Option<(Instant, JwkSet)>>,
}

impl Gate {
    pub fn new(source: String, audience: String) -> Self {
        Self { source, audience, keys: Mutex::new(None) }
    }

    async fn verify(&self, token: &str) -> Option<()> {
        let header = jsonwebtoken::decode_header(token).ok()?;
        let key = self.key(header.kid.as_ref()?).await?;
        // The library refuses an algorithm of another family than the key's.
        let mut rules = Validation::new(header.alg);
        rules.set_audience(&[&self.audience]);
        rules.set_required_spec_claims(&["exp", "aud", "sub"]);
        jsonwebtoken::decode::<Value>(token, &key, &rules).ok().map(drop)
    }

    async fn key(&self, id: &str) -> Option<DecodingKey> {
        let mut keys = self.keys.lock().await;
        let is_fresh = |(read, set): &(Instant, JwkSet)| {
            read.elapsed() < if set.find(id).is_some() { KEY_AGE.0 } else { KEY_AGE.1 }
        };
        if !keys.as_ref().is_some_and(is_fresh) {
            let read = self
                .read_keys()
                .await
                .inspect_err(|error| eprintln!("cannot read the gateway's keys: {error}"));
            let set = read.ok().or(keys.take().map(|(_, old)| old)).unwrap_or(JwkSet { keys: Vec::new() });
            *keys = Some((Instant::now(), set));
        }
        DecodingKey::from_jwk(keys.as_ref()?.1.find(id)?).ok()
    }

    async fn read_keys(&self) -> Result<JwkSet, Box<dyn std::error::Error + Send + Sync>> {
        if !self.source.contains("://") {
            return Ok(serde_json::from_slice(&tokio::fs::read(&self.source).await?)?);
        }
        let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(5));
        let client = if self.source.starts_with("http:") { client.tls_certs_only([]) } else { client };
        Ok(client.build()?.get(&self.source).send().await?.error_for_status()?.json().await?)
    }
}

pub(super) async fn admit(State(gate): State<Arc<Gate>>, request: Request, next: Next) -> Response {
    let headers = request.headers();
    let token = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let is_grpc = headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"application/grpc"));
    match gate.verify(token.unwrap_or_default()).await {
        Some(()) => next.run(request).await,
        None if is_grpc => {
            [("content-type", "application/grpc"), ("grpc-status", "16"), ("grpc-message", REFUSAL)]
                .into_response()
        }
        None => (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], Json(json!({"error": REFUSAL})))
            .into_response(),
    }
}
