//! Opaque tokens, about which their provider is asked (RFC 7662).

use std::{sync::Arc, time::Duration};

use serde_json::Value;

use super::{
    Caller,
    claims::{self, invalid},
    provider::{Login, Provider},
    renewing::{Fetch, PAUSE, Renewing},
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    net::Egress,
    policy,
};

const USUAL_CACHE: Duration = Duration::from_secs(60);
const CACHE_OF_REFUSALS: Duration = Duration::from_secs(5);

pub struct Introspection {
    settings: policy::Introspection,
    provider: Provider,
    answers: Renewing<Arc<Caller>>,
}

impl Introspection {
    /// Fails when `ca` cannot be used.
    pub fn new(
        settings: &policy::Introspection,
        egress: &Egress,
        previous: Option<&Self>,
    ) -> Result<Self, String> {
        let policy::Introspection { url, client_id, client_secret, client_auth, ca, .. } = settings;
        let login = Login { id: client_id.clone(), secret: client_secret.clone(), secret_in: *client_auth };
        let answers = previous.filter(|old| old.settings == *settings).map(|old| old.answers.clone());
        Ok(Self {
            settings: settings.clone(),
            provider: Provider::new(url, login, ca.as_ref(), egress)?,
            answers: answers.unwrap_or_else(Renewing::new),
        })
    }

    pub async fn verify(self: &Arc<Self>, token: &[u8]) -> Result<Arc<Caller>, Refusal> {
        let text = str::from_utf8(token).ok().filter(|text| !text.is_empty());
        let text = text.ok_or_else(|| invalid("the bearer token is empty, or is not text"))?;
        self.answers.get(token, || self.clone().ask(text.to_owned())).await
    }

    async fn ask(self: Arc<Self>, token: String) -> Fetch<Arc<Caller>> {
        let answer = self.provider.post(&[("token", &token), ("token_type_hint", "access_token")]).await;
        let cause = match answer {
            Ok(claims) if claims["active"].is_boolean() => {
                let expiry = claims::seconds(&claims["exp"]).map_or(Duration::MAX, Duration::from_secs);
                let life = expiry.saturating_sub(clock::since_epoch());
                return match self.judge(claims) {
                    Ok(caller) => {
                        (Ok(caller), life.min(self.settings.cache.map_or(USUAL_CACHE, |span| span.0)))
                    }
                    refused => (refused, CACHE_OF_REFUSALS),
                };
            }
            Ok(_) => "its answer has no `active`".into(),
            Err(failure) => failure.cause,
        };
        self.provider.warn("cannot ask the provider about a token", &cause);
        (
            Err(Reason::KeysUnavailable
                .because("the token's provider could not be asked")
                .retry_after(PAUSE)),
            PAUSE,
        )
    }

    fn judge(&self, claims: Value) -> Result<Arc<Caller>, Refusal> {
        let (policy::Introspection { name, issuer, audience, .. }, names) =
            (&self.settings, self.settings.claim_names());
        // The hint binds nobody, and providers call a refresh token active too.
        let is_other_kind = |key| {
            claims[key].as_str().is_some_and(|kind| {
                ["refresh", "offline", "id"].iter().any(|other| kind.to_ascii_lowercase().starts_with(other))
            })
        };
        if claims["active"] != true {
            return Err(invalid("the token's provider says that it is not active"));
        }
        if ["token_type", "token_use", "typ"].into_iter().any(is_other_kind) {
            return Err(invalid("the token is not an access token"));
        }
        if !issuer.0.is_empty() && claims["iss"].as_str().is_some_and(|named| !issuer.contains(named)) {
            return Err(invalid("the token's issuer is not trusted"));
        }
        if !claims["exp"].is_null() {
            claims::life(&claims, clock::unix_seconds())?;
        }
        if !audience.0.is_empty() {
            claims::check_audience(&claims, &names, audience)?;
        }
        // A client's own token need have no subject.
        let usual = if claims["sub"].is_null() && claims["username"].is_null() { "client_id" } else { "sub" };
        claims::caller(name, &names, names.subject.as_deref().unwrap_or(usual), claims)
    }
}
