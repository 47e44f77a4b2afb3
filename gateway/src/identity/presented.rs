//! What the gateway presents to an agent or a service: a fixed header, or a token that it keeps fresh.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use serde_json::{Value, json};

use super::{
    provider::{Login, Provider},
    renewing::{Fetch, PAUSE, Renewing},
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    net::Egress,
    policy::{Credential, Oauth2, OwnJwt, Policy},
    wire::card::Signer,
};

const JWT_LIFE: Duration = Duration::from_secs(300);
/// For a token whose provider does not say.
const ASSUMED_LIFE: Duration = Duration::from_secs(60);
const LONGEST_LIFE: Duration = Duration::from_secs(86_400);
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

/// For a policy that names no key.
static PROCESS_KEY: LazyLock<Result<Arc<Signer>, String>> = LazyLock::new(|| {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
        .map_err(|error| format!("cannot make a key: {error}"))?;
    Signer::from_pem(key.serialize_pem().as_bytes(), None).map(Arc::new)
});

pub struct Presented {
    pub settings: Credential,
    tokens: Option<(Arc<Source>, Renewing<Arc<str>>)>,
}

/// The caller for whom a request is made.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub name: &'a str,
    /// Its bearer token, if the gateway has verified that.
    pub token: Option<&'a str>,
}

enum Source {
    Provider(Box<Provider>, Box<Oauth2>),
    Own { signer: Arc<Signer>, issuer: String, audience: String },
}

impl Presented {
    /// `base_url` is the gateway's own. Fetched tokens carry over from `previous`. The error has the key at fault.
    pub fn new(
        settings: &Credential,
        policy: &Policy,
        base_url: &str,
        previous: Option<&Self>,
    ) -> Result<Self, (&'static str, String)> {
        let source = match (&settings.oauth2, &settings.jwt) {
            (Some(oauth2), _) => Source::provider(oauth2, policy).map_err(|cause| ("oauth2.ca", cause))?,
            (_, Some(jwt)) => {
                Source::own(jwt, policy, base_url).map_err(|cause| ("jwt.signing_key", cause))?
            }
            _ => return Ok(Self { settings: settings.clone(), tokens: None }),
        };
        let same = previous.filter(|old| old.settings == *settings && settings.oauth2.is_some());
        let cache =
            same.and_then(|old| old.tokens.as_ref()).map_or_else(Renewing::new, |(_, cache)| cache.clone());
        Ok(Self { settings: settings.clone(), tokens: Some((Arc::new(source), cache)) })
    }

    pub fn has_tokens(&self) -> bool {
        self.tokens.is_some()
    }

    /// The public key that verifies its tokens, if they are the gateway's own.
    pub fn jwk(&self) -> Option<Value> {
        match &*self.tokens.as_ref()?.0 {
            Source::Own { signer, .. } => Some(signer.jwk()),
            Source::Provider(..) => None,
        }
    }

    /// The header's value. With no subject it is for a request of the gateway's own, and an exchange has none.
    pub async fn value(&self, subject: Option<Subject<'_>>) -> Result<Option<Arc<str>>, Refusal> {
        let Some((source, cache)) = &self.tokens else {
            return Ok(self.settings.value.as_ref().map(|value| value.expose().into()));
        };
        let Some(key) = source.key(subject) else {
            let cause = "this agent is called with the caller's own token, so the call needs a bearer token";
            return subject.map_or(Ok(None), |_| Err(Reason::MissingCredentials.because(cause)));
        };
        let scheme = if self.settings.header.eq_ignore_ascii_case("authorization") { "Bearer " } else { "" };
        let fetch = || {
            let (source, key) = (source.clone(), key.to_owned());
            async move {
                let (token, life) = source.fetch(&key).await;
                (token.map(|token| format!("{scheme}{token}").into()), life)
            }
        };
        cache.get(key.as_bytes(), fetch).await.map(Some)
    }

    /// Another value in place of one that was rejected, if there is another.
    pub async fn replace(
        &self,
        subject: Option<Subject<'_>>,
        rejected: &Arc<str>,
    ) -> Result<Option<Arc<str>>, Refusal> {
        let Some((source, cache)) = &self.tokens else { return Ok(None) };
        source.key(subject).into_iter().for_each(|key| cache.discard(key.as_bytes(), rejected));
        Ok(self.value(subject).await?.filter(|value| !Arc::ptr_eq(value, rejected)))
    }

    /// Sends a request of the gateway's own, and once more with a new token after a 401.
    pub async fn send(&self, request: reqwest::RequestBuilder) -> Result<reqwest::Response, String> {
        let send = async |request: reqwest::RequestBuilder, value: Option<&Arc<str>>| {
            let request = value
                .into_iter()
                .fold(request, |request, value| request.header(&self.settings.header, &**value));
            crate::net::http_client::send(request).await
        };
        let (value, again) = (self.value(None).await.map_err(|refusal| refusal.cause)?, request.try_clone());
        let response = send(request, value.as_ref()).await?;
        match value.zip(again).filter(|_| response.status() == 401) {
            Some((rejected, again)) if let Ok(Some(next)) = self.replace(None, &rejected).await => {
                send(again, Some(&next)).await
            }
            _ => Ok(response),
        }
    }
}

impl Source {
    fn provider(oauth2: &Oauth2, policy: &Policy) -> Result<Self, String> {
        let Oauth2 { token_url, client_id, client_secret, client_auth, ca, .. } = oauth2;
        let login = Login { id: client_id.clone(), secret: client_secret.clone(), secret_in: *client_auth };
        let provider = Provider::new(token_url, login, ca.as_ref(), &Egress::new(policy))?;
        Ok(Self::Provider(Box::new(provider), Box::new(oauth2.clone())))
    }

    fn own(jwt: &OwnJwt, Policy { cards, push, .. }: &Policy, base_url: &str) -> Result<Self, String> {
        let keys = [
            (&jwt.signing_key, &None),
            (&cards.signing_key, &cards.signing_key_id),
            (&push.signing_key, &push.signing_key_id),
        ];
        let signer = match keys.into_iter().find_map(|(key, id)| Some((key.as_ref()?, id.as_deref()))) {
            Some((key, id)) => Arc::new(Signer::from_file(key, id)?),
            None => PROCESS_KEY.clone()?,
        };
        Ok(Self::Own { signer, issuer: base_url.into(), audience: jwt.audience.clone() })
    }

    /// What a token depends on. Nothing for an exchange with no token to give.
    fn key<'a>(&'a self, subject: Option<Subject<'a>>) -> Option<&'a str> {
        match self {
            Self::Provider(_, settings) if settings.exchange => subject?.token,
            Self::Provider(..) => Some(""),
            Self::Own { issuer, .. } => Some(subject.map_or(issuer, |subject| subject.name)),
        }
    }

    async fn fetch(&self, key: &str) -> Fetch<String> {
        let fetched = match self {
            Self::Provider(provider, settings) => request(provider, settings, key).await,
            Self::Own { signer, issuer, audience } => {
                let now = clock::unix_seconds();
                let claims = json!({"iss": issuer, "sub": key, "aud": audience, "iat": now, "exp": now + JWT_LIFE.as_secs()});
                signer.jwt(&claims).map(|token| (token, JWT_LIFE)).map_err(|cause| unavailable(&cause))
            }
        };
        match fetched {
            // It must still be good when it arrives, and providers count in whole seconds.
            Ok((token, life)) => (
                Ok(token),
                life.saturating_sub((life / 10).clamp(Duration::from_secs(1), ASSUMED_LIFE)).max(life / 2),
            ),
            Err(refusal) => (Err(refusal), PAUSE),
        }
    }
}

async fn request(
    provider: &Provider,
    settings: &Oauth2,
    callers: &str,
) -> Result<(String, Duration), Refusal> {
    let mut form = match settings.exchange {
        true => vec![
            ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
            ("subject_token", callers),
            ("subject_token_type", ACCESS_TOKEN),
            ("requested_token_type", ACCESS_TOKEN),
        ],
        false => vec![("grant_type", "client_credentials")],
    };
    let optional =
        [("scope", &settings.scope), ("audience", &settings.audience), ("resource", &settings.resource)];
    form.extend(optional.into_iter().filter_map(|(key, value)| Some((key, value.as_deref()?))));
    let fits_a_header = |token: &&str| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    let cause = match &provider.post(&form).await {
        Ok(answer) if let Some(token) = answer["access_token"].as_str().filter(fits_a_header) => {
            // Entra's first endpoint gives the number as text.
            let stated = &answer["expires_in"];
            let seconds = super::claims::seconds(stated).or_else(|| stated.as_str()?.parse().ok());
            return Ok((token.into(), seconds.map_or(ASSUMED_LIFE, Duration::from_secs).min(LONGEST_LIFE)));
        }
        Ok(_) => "its answer has no usable `access_token`".into(),
        Err(failure)
            if settings.exchange
                && matches!(&*failure.code, "invalid_grant" | "invalid_request" | "access_denied") =>
        {
            provider.warn("a caller's token was not exchanged", &failure.cause);
            let cause = format!("the provider will not exchange the caller's token: {}", failure.cause);
            return Err(Reason::AccessDenied.because(cause));
        }
        Err(failure) => failure.cause.clone(),
    };
    provider.warn("cannot get a token", &cause);
    Err(unavailable(&cause))
}

fn unavailable(cause: &str) -> Refusal {
    Reason::CredentialUnavailable
        .because(format!("the gateway could not get a token of its own: {cause}"))
        .retry_after(PAUSE)
}
