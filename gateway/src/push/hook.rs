//! A client's webhook as the relay keeps it, and the token by which an agent names it.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use url::Url;

use super::{
    Relay,
    outbox::{Name, QueueId, read_record, write_record},
};
use crate::{
    base::{
        digest::digest,
        refusal::{Reason, Refusal},
    },
    ledger::IdKind,
    policy::Policy,
    wire::{Call, Dialect, path::RELAY_SEGMENT, webhook::Webhook},
};

const LARGEST_RECORD: usize = 16 << 10;

/// It is part of the stored format.
#[derive(Serialize, Deserialize)]
pub struct Hook {
    pub token: Token,
    pub owner: String,
    pub agent: String,
    /// Absent when it came with the message that makes the task.
    task: Option<String>,
    dialect: u8,
    pub webhook: Webhook,
    /// A 0.1 client's name for the task. It is stored after the rest, where there is one.
    #[serde(skip)]
    pub alias: Option<String>,
}

/// The name finds the record, and the secret proves that the gateway gave the token out.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Token {
    name: Name,
    secret: [u8; 16],
}

impl Hook {
    /// A retry of the call gets the same token, so that the agent sees one webhook and not two.
    pub async fn register(
        relay: Relay<'_>,
        [owner, agent]: [&str; 2],
        call: &Call,
        webhook: Webhook,
    ) -> Result<Token, Refusal> {
        let task = call.task.as_deref();
        let message = match task {
            None => hex::encode(call.fingerprint) + call.message_id.as_deref().unwrap_or_default(),
            Some(_) => String::new(),
        };
        let alias = call.alias.as_deref();
        let content = hex::encode(write_record(&webhook)?) + alias.unwrap_or_default();
        let version = call.dialect.version().unwrap_or_default();
        let name = digest(&[owner, agent, task.unwrap_or_default(), &message, version, &content]);
        let mut secret = [0; 16];
        getrandom::fill(&mut secret)
            .map_err(|error| Reason::Overloaded.because(format!("no random numbers: {error}")))?;
        let hook = Self {
            token: Token { name, secret },
            owner: owner.into(),
            agent: agent.into(),
            task: task.map(Into::into),
            dialect: call.dialect as u8,
            webhook,
            alias: None,
        };
        let record = alias.map_or_else(|| write_record(&hook), |alias| write_record(&(&hook, alias)))?;
        if record.len() > LARGEST_RECORD {
            return Err(Reason::InvalidParams.because(format!("the webhook is over {LARGEST_RECORD} bytes")));
        }
        let kept = relay.outbox.register(name, record, life(relay.policy)).await?;
        Ok(read_record::<Self>(&kept)?.token)
    }

    pub async fn find(relay: Relay<'_>, token: Token) -> Result<Option<Self>, Refusal> {
        let record = relay.outbox.registration(token.name, life(relay.policy)).await?;
        let hook = record.map(|record| Self::read(&record)).transpose()?;
        Ok(hook.filter(|hook| hook.token.secret.ct_eq(&token.secret).into()))
    }

    fn read(record: &[u8]) -> Result<Self, Refusal> {
        match read_record::<(Self, String)>(record) {
            Ok((hook, alias)) => Ok(Self { alias: Some(alias), ..hook }),
            Err(_) => read_record(record),
        }
    }

    /// Also drops what is waiting for it, which earlier turns of the task may have queued under other tokens.
    pub async fn remove(&self, relay: Relay<'_>, task: &str) -> Result<(), Refusal> {
        relay.outbox.unregister(self.token.name).await?;
        relay.outbox.clear(self.queue(task)).await
    }

    pub fn dialect(&self) -> Dialect {
        Dialect::ALL.get(usize::from(self.dialect)).copied().unwrap_or(Dialect::Rpc1)
    }

    /// An agent notifies before it answers a send, so a task that nobody holds yet counts as the owner's.
    pub async fn covers(&self, relay: Relay<'_>, task: &str) -> Result<bool, Refusal> {
        if let Some(own) = &self.task {
            return Ok(own == task);
        }
        let agent = relay.directory.recorded(&self.agent);
        let name = agent.map_or(self.agent.as_str(), |agent| &agent.name);
        let mut ownerships = relay.directory.current(relay.store.ownerships(IdKind::Task, task).await?);
        ownerships.retain(|held| *held.place.agent == *name && !held.is_closed);
        let is_open = agent.is_some_and(|agent| !agent.settings.tasks.private);
        Ok(is_open || ownerships.is_empty() || ownerships.iter().any(|held| *held.place.owner == self.owner))
    }

    /// A webhook that is given again with each message of a task stays in one queue, and so in order.
    pub(super) fn queue(&self, task: &str) -> QueueId {
        let Webhook { url, id, .. } = &self.webhook;
        let origin = Url::parse(url).map(|url| url.origin().ascii_serialization()).unwrap_or_default();
        let line = [&self.owner, &self.agent, task, url, id.as_deref().unwrap_or(task)];
        QueueId { receiver: digest(&[&origin]), line: digest(&line) }
    }
}

/// From its last use. It must outlast what is queued for it.
fn life(policy: &Policy) -> Duration {
    policy.tasks.keep.0 + policy.push.retry_for.0
}

impl Token {
    pub fn parse(text: &str) -> Option<Self> {
        let (name, secret) = text.split_at_checked(32)?;
        Some(Self { name: hex::FromHex::from_hex(name).ok()?, secret: hex::FromHex::from_hex(secret).ok()? })
    }

    /// Under any base, since `push.gateway_url` may have changed since the agent got it.
    pub fn in_url(url: &str) -> Option<Self> {
        let (before, token) = url.rsplit_once('/')?;
        Self::parse(token).filter(|_| before.rsplit('/').next() == Some(RELAY_SEGMENT))
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", hex::encode(self.name), hex::encode(self.secret))
    }
}
