//! Signed JSON requests, retried.

use std::time::{Duration, SystemTime};

use agent_kit::signing::Key;
use reqwest::header::{CONTENT_TYPE, HeaderMap, RETRY_AFTER};
use reqwest::{Method, Response, Url};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::retry::{CallError, RetryPolicy};

const MAX_ANSWER: usize = 1024 * 1024;

pub struct Client {
    pub http: reqwest::Client,
    pub key: Key,
    pub retry: RetryPolicy,
}

impl Client {
    /// Every attempt sends the same body, and so the same message id, under a fresh signature.
    pub async fn request<T: DeserializeOwned>(
        &self,
        method: Method,
        url: &Url,
        trace: &HeaderMap,
        body: &str,
    ) -> Result<T, CallError> {
        let answer = self.retry.run(|| self.attempt(&method, url, trace, body)).await?;
        serde_json::from_slice(&answer).map_err(|error| CallError::BadAnswer(error.to_string()))
    }

    async fn attempt(
        &self,
        method: &Method,
        url: &Url,
        trace: &HeaderMap,
        body: &str,
    ) -> Result<Vec<u8>, CallError> {
        let mut request = self.http.request(method.clone(), url.clone()).headers(trace.clone());
        request = request.header("a2a-version", "1.0");
        if !body.is_empty() {
            request = request.header(CONTENT_TYPE, "application/json").body(body.to_owned());
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let target = url.query().map_or(url.path().to_owned(), |query| format!("{}?{query}", url.path()));
        for (name, value) in self.key.sign_request(now, method.as_str(), &target, body) {
            request = request.header(name, value);
        }

        let response = request.send().await?;
        let status = response.status();
        let retry_after = response.headers().get(RETRY_AFTER);
        let retry_after =
            retry_after.and_then(|value| value.to_str().ok()?.parse().ok()).map(Duration::from_secs);
        let answer = read_bounded(response).await?;
        if status.is_success() {
            return Ok(answer);
        }
        let answer: Value = serde_json::from_slice(&answer).unwrap_or_default();
        let message = answer["error"]["message"].as_str().unwrap_or("no cause given").to_owned();
        Err(CallError::Refused { status, message, retry_after })
    }
}

async fn read_bounded(mut response: Response) -> Result<Vec<u8>, CallError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > MAX_ANSWER {
            return Err(CallError::BadAnswer(format!("more than {MAX_ANSWER} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}
