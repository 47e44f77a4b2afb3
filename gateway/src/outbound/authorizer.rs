//! The service that is asked whether a call may go on.

use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;
use tokio::time::timeout;

use crate::{
    base::{
        clock::Throttle,
        refusal::{Reason, Refusal},
    },
    decide::NameSet,
    directory::Agent,
    identity::Presented,
    net::{Egress, http_client},
    policy::{self, Loaded, Problem, WithoutVerdict},
};

const USUAL_TIMEOUT: Duration = Duration::from_secs(2);
const IDLE_CONNECTIONS: usize = 256;
const LONGEST_REASON: usize = 500;

pub struct Authorizer {
    settings: policy::Authorizer,
    agents: Option<NameSet>,
    skills: Option<NameSet>,
    client: reqwest::Client,
    credential: Option<Presented>,
    warning: Throttle,
}

impl Authorizer {
    pub fn new(loaded: &Loaded, base_url: &str, previous: Option<&Self>) -> Result<Option<Self>, Problem> {
        let policy = &loaded.policy;
        let Some(settings) = &policy.authorizer else { return Ok(None) };
        let limit = settings.timeout.map_or(USUAL_TIMEOUT, |span| span.0);
        // Only workers use it, and they outlive it, so they can share its connections.
        let client = http_client::for_service(&settings.url, settings.ca.as_ref(), &Egress::new(policy))
            .and_then(|it| {
                it.pool_max_idle_per_host(IDLE_CONNECTIONS)
                    .timeout(limit)
                    .build()
                    .map_err(|error| http_client::describe(&error))
            });
        let old = previous.and_then(|old| old.credential.as_ref());
        let credential =
            settings.credential.as_ref().map(|it| Presented::new(it, policy, base_url, old)).transpose();
        Ok(Some(Self {
            settings: settings.clone(),
            agents: NameSet::new(&settings.agents),
            skills: NameSet::new(&settings.skills),
            client: client.map_err(|cause| loaded.problem("authorizer.ca", cause))?,
            credential: credential
                .map_err(|(key, cause)| loaded.problem(&format!("authorizer.credential.{key}"), cause))?,
            warning: Throttle::default(),
        }))
    }

    pub fn credential(&self) -> Option<&Presented> {
        self.credential.as_ref()
    }

    /// A call that names none of the agent's skills could still get the agent to use one of those that are covered.
    pub fn covers(&self, agent: &Agent, skill: Option<&str>) -> bool {
        let has_any = |skills: &NameSet| match &*agent.profile() {
            Some(profile) => profile.card.skills.iter().any(|skill| skills.contains(&skill.id)),
            None => true,
        };
        self.agents.as_ref().is_none_or(|agents| agents.contains(&agent.name))
            && self.skills.as_ref().is_none_or(|skills| {
                skill.is_some_and(|skill| skills.contains(skill))
                    || (!skill.is_some_and(|skill| agent.has_skill(skill)) && has_any(skills))
            })
    }

    pub async fn ask(&self, question: Bytes) -> Result<(), Refusal> {
        // A kept connection may just have been closed, and asking twice does no harm.
        let twice = async {
            match self.post(question.clone()).await {
                Err(_) => self.post(question).await,
                answered => answered,
            }
        };
        let limit = self.settings.timeout.map_or(USUAL_TIMEOUT, |span| span.0);
        let cause = match timeout(limit, twice).await {
            Ok(Ok((200, answer))) => match verdict(&answer["result"]) {
                Some(verdict) => return verdict,
                None => "its answer has no `result` of true or false, nor one with `allow`".into(),
            },
            Ok(Ok((status, _))) => format!("it answered {status}"),
            Ok(Err(cause)) => cause,
            Err(_) => "it timed out (authorizer.timeout)".into(),
        };
        let allows = self.settings.when_down == WithoutVerdict::Allow;
        if self.warning.is_due() {
            tracing::warn!(
                cause,
                "the authorizer gives no verdict, so calls are {}",
                if allows { "let through" } else { "refused" }
            );
        }
        let refusal =
            Reason::AuthorizerUnavailable.because(format!("the authorizer gave no verdict: {cause}"));
        if allows { Ok(()) } else { Err(refusal.retry_after(Duration::from_secs(1))) }
    }

    async fn post(&self, question: Bytes) -> Result<(u16, Value), String> {
        let request = self
            .client
            .post(self.settings.url.0.clone())
            .header("content-type", "application/json")
            .body(question);
        let response = match &self.credential {
            Some(credential) => credential.send(request).await?,
            None => http_client::send(request).await?,
        };
        http_client::read_json(response).await
    }
}

fn verdict(result: &Value) -> Option<Result<(), Refusal>> {
    if result.as_bool().or(result["allow"].as_bool())? {
        return Some(Ok(()));
    }
    let reason = result["reason"].as_str().map(|text| &text[..text.floor_char_boundary(LONGEST_REASON)]);
    let reason = reason.map(|text| format!(": {}", text.replace(char::is_control, " "))).unwrap_or_default();
    Some(Err(Reason::AccessDenied.because(format!("the authorizer denies this call{reason}"))))
}
