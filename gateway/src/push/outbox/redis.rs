//! The outbox that nodes share. `outbox.lua` has its steps.

use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use async_trait::async_trait;
use bytes::Bytes;
use redis::{FromRedisValue, ToRedisArgs};

use super::{Full, Name, Next, OVERHEAD, Outbox, QueueId, Room, SHARES, Turn, unreadable};
use crate::{
    base::refusal::Refusal,
    ledger::redis::{Fault, Redis, Script},
};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("outbox.lua")));

pub struct Shared(pub Arc<Redis>);

impl Shared {
    /// `keys` come without the prefix.
    async fn run<T: FromRedisValue>(&self, keys: &[String], step: impl ToRedisArgs) -> Result<T, Refusal> {
        let mut command = SCRIPT.command(keys.len(), 8, 256);
        keys.iter().for_each(|key| _ = command.arg(format!("{}{key}", self.0.prefix())));
        command.arg(step);
        T::from_redis_value(self.0.link().run(&SCRIPT, &command).await?).map_err(|_| unreadable())
    }

    /// Runs a step of a queue, whose id is the step's first argument.
    pub(super) async fn on_queue<T: FromRedisValue>(
        &self,
        (step, queue): (&str, QueueId),
        arguments: impl ToRedisArgs,
    ) -> Result<T, Refusal> {
        let id = hex::encode(queue.to_bytes());
        let keys = ["due", "holders", "bytes", &format!("queue:{id}"), &format!("added:{id}")];
        self.run(&keys.map(queue_key), (step, id, OVERHEAD, arguments)).await
    }
}

/// In a Cluster they share a slot, since a step changes a queue and the schedule together.
fn queue_key(name: &str) -> String {
    format!("{{p}}:{name}")
}

fn registration_key(name: Name) -> [String; 1] {
    [format!("w:{}", hex::encode(name))]
}

fn millis(span: Duration) -> u64 {
    span.as_millis() as u64
}

#[async_trait]
impl Outbox for Shared {
    async fn register(&self, name: Name, record: Bytes, life: Duration) -> Result<Bytes, Refusal> {
        let keys = registration_key(name);
        let has_room = self.0.has_room(format!("{}{}", self.0.prefix(), keys[0]).as_bytes());
        let kept: Option<Vec<u8>> = self.run(&keys, ("register", millis(life), &*record, has_room)).await?;
        Ok(kept.ok_or(Fault::Full)?.into())
    }

    async fn registration(&self, name: Name, life: Duration) -> Result<Option<Bytes>, Refusal> {
        let found: Option<Vec<u8>> = self.run(&registration_key(name), ("renew", millis(life))).await?;
        Ok(found.map(Into::into))
    }

    async fn unregister(&self, name: Name) -> Result<(), Refusal> {
        self.run(&registration_key(name), "unregister").await
    }

    async fn enqueue(&self, queue: QueueId, record: Bytes, room: Room) -> Result<(), Refusal> {
        let arguments = (fastrand::u64(..), &*record, room.in_queue, room.bytes / SHARES, room.bytes);
        match self.on_queue(("enqueue", queue), arguments).await? {
            0u8 => Ok(()),
            1 => Err(Full::Queue.into()),
            2 => Err(Full::Receiver.into()),
            _ => Err(Full::Outbox.into()),
        }
    }

    async fn take(&self, most: usize, lease: Duration) -> Result<Vec<Turn>, Refusal> {
        let (keys, holder) = (["due", "holders"].map(queue_key), fastrand::u64(..));
        let ids: Vec<String> = self.run(&keys, ("take", most, millis(lease), holder)).await?;
        let queues = ids.iter().filter_map(|id| QueueId::from_bytes(&hex::decode(id).ok()?));
        Ok(queues.map(|queue| Turn { queue, holder }).collect())
    }

    async fn first(&self, queue: QueueId) -> Result<Option<Bytes>, Refusal> {
        let found: Option<Vec<u8>> = self.on_queue(("first", queue), None::<u8>).await?;
        Ok(found.map(Into::into))
    }

    async fn release(&self, turn: Turn, next: Next) -> Result<(), Refusal> {
        let (done, pause) = match next {
            Next::Advance => (1, 0),
            Next::Again(pause) => (0, millis(pause)),
        };
        self.on_queue(("release", turn.queue), (turn.holder, done, pause)).await
    }

    async fn clear(&self, queue: QueueId) -> Result<(), Refusal> {
        self.on_queue(("clear", queue), None::<u8>).await
    }
}
