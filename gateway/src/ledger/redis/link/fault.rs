//! Why Redis did not do what was asked.

use std::time::Duration;

use redis::{ErrorKind, RedisError};

use crate::base::refusal::{Reason, Refusal};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    /// The command may or may not have run.
    Down,
    /// Redis holds something that a newer gateway, or another program, wrote.
    Unreadable,
    /// Nothing is sent to a proxy that would put keys on the wrong shards.
    Scattered,
    Full,
    /// The master has the write, and too few replicas are known to.
    Unconfirmed,
    WaitRefused,
}

impl Fault {
    pub fn cause(self) -> &'static str {
        match self {
            Self::Down => "the gateway's store, Redis, is unavailable",
            Self::Unreadable => {
                "Redis holds a record in a format that this version of the gateway cannot read"
            }
            Self::Scattered => {
                "`store.url` is a proxy that runs a script on the shard of its first key, which loses records: \
                 point it at one Redis server, or use a Redis Cluster with `store.cluster`"
            }
            Self::Full => "the gateway's store, Redis, is full (maxmemory)",
            Self::Unconfirmed => "too few of Redis's replicas confirmed the write in time (store.replicas)",
            Self::WaitRefused => "Redis refuses the command WAIT, which store.replicas needs",
        }
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let reason = if fault == Fault::Full { Reason::StoreFull } else { Reason::StoreUnavailable };
        reason.because(fault.cause()).retry_after(Duration::from_secs(1))
    }
}

pub fn silence(timeout: Duration) -> RedisError {
    (ErrorKind::Client, "no answer in time", format!("waited {timeout:?} (store.timeout)")).into()
}

/// A server that does not know a command, such as a renamed `AUTH`, quotes its arguments.
pub fn describe(error: &RedisError) -> String {
    if error.kind() == ErrorKind::AuthenticationFailed {
        return "Redis refused the user name or password".into();
    }
    error.to_string().split(", with args beginning with").next().unwrap_or_default().to_owned()
}
