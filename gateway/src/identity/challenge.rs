//! How a client learns what to present: `WWW-Authenticate` (RFC 6750), and the metadata that it names (RFC 9728).

use serde_json::{Value, json};

use crate::{
    base::refusal::{Reason, Refusal},
    policy::Policy,
    wire::path::RESOURCE_METADATA,
};

const REALM: &str = "realm=\"a2a-gateway\"";

pub struct Challenges {
    /// What the policy accepts, in words.
    pub accepted: String,
    /// Besides `Bearer`.
    schemes: Vec<&'static str>,
    takes_tokens: bool,
    has_mtls: bool,
    issuers: Vec<String>,
    base_url: String,
}

impl Challenges {
    pub fn new(policy: &Policy, base_url: &str) -> Self {
        let auth = &policy.auth;
        let has_mtls = policy.listeners.iter().flat_map(|it| &it.tls).any(|tls| tls.client_ca.is_some());
        let ways = [
            (auth.takes_tokens(), "a bearer token", None),
            (!auth.api_keys.is_empty(), "an API key in X-API-Key", Some("ApiKey")),
            (!auth.hmac.is_empty(), "a signed request or envelope", Some("A2A-HMAC-SHA256")),
            (has_mtls, "a client certificate", Some("Certificate")),
            (auth.anonymous, "no credential at all", Some("Anonymous")),
        ];
        let ways = ways.into_iter().filter(|(is_on, ..)| *is_on);
        Self {
            accepted: Vec::from_iter(ways.clone().map(|(_, words, _)| words)).join(", or "),
            schemes: ways.filter_map(|(.., scheme)| scheme).collect(),
            takes_tokens: auth.takes_tokens(),
            has_mtls,
            issuers: auth.issuer_urls().into_iter().map(Into::into).collect(),
            base_url: base_url.into(),
        }
    }

    /// `path` is the request's. A client that sent no token is told of no error in one.
    pub fn for_refusal(&self, refusal: &Refusal, path: &str, has_token: bool) -> Option<String> {
        let error = match &refusal.lacks_scope {
            Some(scope) => format!(", error=\"insufficient_scope\", scope=\"{}\"", quotable(scope)),
            None if refusal.reason.status() != 401 => return None,
            None if refusal.reason == Reason::InvalidToken && has_token => {
                format!(", error=\"invalid_token\", error_description=\"{}\"", quotable(&refusal.cause))
            }
            None => String::new(),
        };
        let metadata = match self.issuers.is_empty() {
            true => String::new(),
            false => {
                let path = if path == "/" { "" } else { path };
                format!(", resource_metadata=\"{}{RESOURCE_METADATA}{}\"", self.base_url, quotable(path))
            }
        };
        let bearer = self.takes_tokens.then(|| format!("Bearer {REALM}{error}{metadata}"));
        let others = self.schemes.iter().filter(|_| refusal.lacks_scope.is_none());
        Some(
            Vec::from_iter(bearer.into_iter().chain(others.map(|scheme| format!("{scheme} {REALM}"))))
                .join(", "),
        )
    }

    /// For the resource at `path`, which is empty for the whole gateway.
    pub fn resource_metadata(&self, path: &str) -> Option<Value> {
        let mut metadata = json!({
            "resource": format!("{}{path}", self.base_url),
            "bearer_methods_supported": ["header"],
            "tls_client_certificate_bound_access_tokens": self.has_mtls,
        });
        if !self.issuers.is_empty() {
            metadata["authorization_servers"] = self.issuers.clone().into();
        }
        self.takes_tokens.then_some(metadata)
    }
}

/// Only what RFC 6750 allows between quotes.
fn quotable(text: &str) -> String {
    text.chars().filter(|it| matches!(it, ' '..='~') && !matches!(it, '"' | '\\')).take(512).collect()
}
