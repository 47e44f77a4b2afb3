//! Records and rate limits in Redis.

use std::time::Duration;

use redis::Value;

use super::{
    format::{self, Author},
    link::{Fault, Lane},
    node::Node,
    steps::{self, Step},
    watch::Tag,
};
use crate::{
    base::refusal::Refusal,
    ledger::{Charge, MessageKey, Ownership, Progress, Record, Ticket},
};

/// After the outer error the local store may stand in. The inner one is final.
pub type Decided<T> = Result<Result<T, Refusal>, Fault>;

/// Leaves steps to the background unless it is dismissed: also when its future is dropped halfway.
pub struct Fallback<'a, F: FnOnce() -> Vec<Step>> {
    pub node: &'a Node,
    pub steps: Option<F>,
    pub ends_claim: bool,
}

impl<F: FnOnce() -> Vec<Step>> Fallback<'_, F> {
    pub fn dismiss(mut self) {
        self.steps = None;
    }
}

impl<F: FnOnce() -> Vec<Step>> Drop for Fallback<'_, F> {
    fn drop(&mut self) {
        if let Some(steps) = self.steps.take() {
            self.node.owe(steps(), self.ends_claim);
        }
    }
}

impl Node {
    pub async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Fault> {
        siblings(key, Some(steps::run_one(&self.link, self.steps.siblings(key)).await?))
    }

    pub async fn update(
        &self,
        claim: Ticket,
        record: &Record,
        ownerships: &[Ownership],
    ) -> Result<(), Fault> {
        let mut steps = self.steps.record_owners(ownerships);
        steps.push(self.steps.extend(claim.key));
        let author = self.author(claim.token);
        let shard = || Tag::of(&self.link, self.steps.record(claim.key).key());
        steps.push(match &record.answer {
            Some(answer) if !self.watch.add_answer(shard(), answer.stored_len()) => {
                self.steps.update(claim.key, &Record { answer: None, ..record.clone() }, author)
            }
            _ => self.steps.update(claim.key, record, author),
        });
        let ends_claim = record.progress != Progress::Running;
        if ends_claim {
            self.finish(claim);
        }
        // A running claim will be written again when it ends.
        self.write(&steps, &steps[..steps.len() - usize::from(!ends_claim)], ends_claim).await
    }

    pub async fn release(&self, claim: Ticket) -> Result<(), Fault> {
        self.finish(claim);
        let steps = [self.steps.release(claim.key, self.author(claim.token))];
        self.write(&steps, &steps, true).await
    }

    pub async fn record(&self, key: MessageKey) -> Result<Option<Record>, Fault> {
        let Some((record, author)) = stored(steps::run_one(&self.link, self.steps.record(key)).await?)?
        else {
            return Ok(None);
        };
        self.judge(record, author).await.map(Some)
    }

    pub async fn charge(&self, charges: &[Charge<'_>]) -> Decided<()> {
        let steps: Vec<_> = charges.iter().map(|charge| self.steps.charge(charge)).collect();
        Ok(refusal(charges, &steps::run(&self.link, &steps).await?).map_or(Ok(()), Err))
    }

    /// Runs `steps`. Unless Redis answers, `owed` is left to the background.
    pub async fn write(&self, steps: &[Step], owed: &[Step], ends_claim: bool) -> Result<(), Fault> {
        let lane = if self.watch.expects_replicas(&self.link) { Lane::Replicated } else { Lane::Plain };
        self.write_on(lane, steps, owed, ends_claim).await
    }

    /// What replicas do not confirm is no failure, since the work is done. It is written again, in case the
    /// master has gone.
    pub async fn write_on(
        &self,
        lane: Lane,
        steps: &[Step],
        owed: &[Step],
        ends_claim: bool,
    ) -> Result<(), Fault> {
        let later = Fallback { node: self, steps: Some(|| owed.to_vec()), ends_claim };
        let mut receipts = Vec::new();
        let result = steps::run_on(&self.link, lane, steps, &mut receipts).await.map(drop);
        if !matches!(result, Err(Fault::Down | Fault::Scattered))
            && self.link.confirm(&receipts).await.is_ok()
        {
            later.dismiss();
        }
        result
    }

    /// A record is running only while its node is alive. An outage stops every pulse, so afterwards the
    /// other nodes get time to show theirs.
    pub async fn judge(&self, mut record: Record, author: Author) -> Result<Record, Fault> {
        let is_elsewhere = record.progress == Progress::Running && author.node != self.id();
        if is_elsewhere && !self.link.recovered_within(steps::NODE_LIFE) {
            let pulse = steps::run_one(&self.link, self.steps.pulse(author.node)).await?;
            if !matches!(pulse, Value::BulkString(_)) {
                record.progress = Progress::Unknown;
            }
        }
        Ok(record)
    }
}

pub fn stored(reply: Value) -> Result<Option<(Record, Author)>, Fault> {
    match reply {
        Value::BulkString(bytes) => format::read_record(bytes.into()),
        _ => Ok(None),
    }
}

pub fn siblings(key: MessageKey, reply: Option<Value>) -> Result<Vec<MessageKey>, Fault> {
    match reply {
        Some(Value::BulkString(index)) => format::read_siblings(key, &index),
        _ => Ok(Vec::new()),
    }
}

pub fn refusal(charges: &[Charge<'_>], replies: &[Value]) -> Option<Refusal> {
    charges.iter().zip(replies).find_map(|(charge, reply)| match reply {
        Value::Int(wait @ 1..) => Some(charge.refusal(Duration::from_micros(wait.unsigned_abs()))),
        _ => None,
    })
}
