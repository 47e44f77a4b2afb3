//! An endpoint of an OAuth 2 provider, to which the gateway posts as its client.

use std::time::Duration;

use serde_json::Value;
use tokio::{sync::Semaphore, time::timeout};
use url::{Url, form_urlencoded};

use crate::{
    base::{clock::Throttle, refusal::quoted},
    net::{Egress, http_client},
    policy::{ClientSecretIn, FilePath, Secret},
};

/// Anyone can cause a question by making up a token.
const AT_ONCE: usize = 64;
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Provider {
    url: Url,
    login: Login,
    client: reqwest::Client,
    slots: Semaphore,
    warning: Throttle,
}

pub struct Login {
    pub id: String,
    pub secret: Option<Secret>,
    pub secret_in: ClientSecretIn,
}

pub struct Failure {
    /// OAuth's name for it, if the provider gave one.
    pub code: String,
    pub cause: String,
}

impl Provider {
    /// Fails when `ca` cannot be used.
    pub fn new(url: &Url, login: Login, ca: Option<&FilePath>, egress: &Egress) -> Result<Self, String> {
        let client =
            http_client::for_service(url, ca, egress)?.build().map_err(|it| http_client::describe(&it))?;
        Ok(Self {
            url: url.clone(),
            login,
            client,
            slots: Semaphore::new(AT_ONCE),
            warning: Throttle::default(),
        })
    }

    pub async fn post(&self, form: &[(&str, &str)]) -> Result<Value, Failure> {
        let request = self.request(form);
        let asked = timeout(PATIENCE, async {
            let _slot = self.slots.acquire().await;
            http_client::read_json(http_client::send(request.header("accept", "application/json")).await?)
                .await
        });
        let failure = |cause| Failure { code: String::new(), cause };
        match asked.await.unwrap_or_else(|_| Err("it timed out".into())).map_err(failure)? {
            (200, answer) if answer.is_object() => Ok(answer),
            (200, _) => Err(failure("its answer is not a JSON object".into())),
            // Its description is left out, since that may quote a token.
            (status, answer) => {
                let code =
                    answer["error"].as_str().filter(|code| code.len() <= 32).unwrap_or_default().to_owned();
                let named = if code.is_empty() { String::new() } else { format!(" with {}", quoted(&code)) };
                Err(Failure { cause: format!("it answered {status}{named}"), code })
            }
        }
    }

    pub fn warn(&self, what: &str, cause: &str) {
        if self.warning.is_due() {
            tracing::warn!(provider = self.url.origin().ascii_serialization(), cause, "{what}");
        }
    }

    fn request(&self, form: &[(&str, &str)]) -> reqwest::RequestBuilder {
        let (Login { id, secret, secret_in }, mut body) =
            (&self.login, form_urlencoded::Serializer::new(String::new()));
        let secret = secret.as_ref().map_or("", Secret::expose);
        let mut request =
            self.client.post(self.url.clone()).header("content-type", "application/x-www-form-urlencoded");
        // RFC 6749 has both encoded before they are joined.
        let encoded = |text: &str| String::from_iter(form_urlencoded::byte_serialize(text.as_bytes()));
        match secret_in {
            ClientSecretIn::Basic => request = request.basic_auth(encoded(id), Some(encoded(secret))),
            ClientSecretIn::Post => {
                _ = body.append_pair("client_id", id).append_pair("client_secret", secret)
            }
        }
        request.body(body.extend_pairs(form).finish())
    }
}
