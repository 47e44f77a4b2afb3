//! Claims, records and rate limits in Redis.

use std::time::Duration;

use redis::Value;

use super::{
    format::{self, Author},
    link::Fault,
    node::{self, Node},
    steps::{self, DONE, Step},
};
use crate::{
    clock,
    decide::Charge,
    ledger::{ClaimRequest, Holding, MessageKey, Progress, Record, Ticket, store::Claimed},
    refusal::Refusal,
};

/// After the outer error the local store may stand in. The inner one is final.
type Decided<T> = Result<Result<T, Refusal>, Fault>;

/// Leaves steps to the background unless it is dismissed: also when its future is dropped halfway.
struct Fallback<'a, F: FnOnce() -> Vec<Step>> {
    node: &'a Node,
    steps: Option<F>,
    ends_claim: bool,
}

impl<F: FnOnce() -> Vec<Step>> Fallback<'_, F> {
    fn dismiss(mut self) {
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
    pub async fn claim(&self, request: &ClaimRequest<'_>) -> Decided<Claimed> {
        if !self.link.is_up() {
            return Err(Fault::Down);
        }
        let (key, author) = (request.key, self.author(node::new_token()));
        let (fingerprint, agent) = (request.fingerprint, request.agent.clone());
        let record = Record { fingerprint, agent, progress: Progress::Running, task: None, answer: None };
        let mut steps: Vec<_> = request.charges.iter().map(|charge| self.steps.charge(charge)).collect();
        steps.push(self.steps.claim(key, &record, author, ahead(request), &[]));

        let undo =
            Fallback { node: self, steps: Some(|| vec![self.steps.release(key, author)]), ends_claim: true };
        let (mut replies, siblings) = self.claim_and_enlist(steps, request).await?;
        undo.dismiss();
        let (reply, ticket) = (replies.pop(), Ticket { key, token: author.token, is_retake: false });
        match (reply, refusal(request.charges, &replies)) {
            (Some(DONE), Some(refusal)) if self.link.is_cluster() => {
                let _ = self.release(ticket).await;
                Ok(Err(refusal))
            }
            // One script claims despite a refusal only when it is sent again, and had won the first time.
            (Some(DONE), _) => Ok(Ok(self.won(ticket, siblings))),
            (_, Some(refusal)) => Ok(Err(refusal)),
            // The message is known by now, so a fault must not let it fail open.
            (reply, None) => Ok(self.meet(request, reply.unwrap_or(Value::Nil)).await.map_err(Refusal::from)),
        }
    }

    /// Runs steps that end in a claim. On a Cluster the index is in another slot, and must be written second:
    /// a sibling that found the entry and no record would take the message for released.
    async fn claim_and_enlist(
        &self,
        mut steps: Vec<Step>,
        request: &ClaimRequest<'_>,
    ) -> Result<(Vec<Value>, Vec<MessageKey>), Fault> {
        let enlist = self.steps.enlist(request.key, ahead(request));
        let (replies, index) = if self.link.is_cluster() {
            let replies = steps::run(&self.link, &steps).await?;
            let is_won = replies.last() == Some(&DONE);
            (replies, if is_won { Some(steps::run_one(&self.link, enlist).await?) } else { None })
        } else {
            steps.push(enlist);
            let mut replies = steps::run(&self.link, &steps).await?;
            let index = replies.pop();
            (replies, index)
        };
        Ok((replies, siblings(request.key, index)?))
    }

    pub async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Fault> {
        siblings(key, Some(steps::run_one(&self.link, self.steps.siblings(key)).await?))
    }

    pub async fn update(&self, claim: Ticket, record: &Record, holdings: &[Holding]) -> Result<(), Fault> {
        let mut steps = self.steps.hold(holdings);
        steps.push(self.steps.extend(claim.key));
        steps.push(self.steps.update(claim.key, record, self.author(claim.token)));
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
        let later = Fallback { node: self, steps: Some(|| owed.to_vec()), ends_claim };
        let result = steps::run(&self.link, steps).await.map(drop);
        if result != Err(Fault::Down) {
            later.dismiss();
        }
        result
    }

    /// Deals with the record that was in a claim's way, retaking it where that is allowed.
    async fn meet(&self, request: &ClaimRequest<'_>, reply: Value) -> Result<Claimed, Fault> {
        let (old, old_author) = stored(reply)?.ok_or(Fault::Unreadable)?;
        let over = format::header(Some(old.progress), old_author);
        let old = self.judge(old, old_author).await?;
        let is_same = old.fingerprint == request.fingerprint && old.agent == *request.agent;
        if !(request.retake && is_same && old.progress == Progress::Unknown) {
            return Ok(Claimed::Known(old));
        }
        let (key, author) = (request.key, self.author(node::new_token()));
        let running = Record { progress: Progress::Running, ..old.clone() };
        let undo = Fallback {
            node: self,
            steps: Some(|| vec![self.steps.update(key, &old, author)]),
            ends_claim: true,
        };
        let reply =
            steps::run_one(&self.link, self.steps.claim(key, &running, author, ahead(request), &over))
                .await?;
        undo.dismiss();
        if reply == DONE {
            return Ok(self.won(Ticket { key, token: author.token, is_retake: true }, Vec::new()));
        }
        let (newer, author) = stored(reply)?.ok_or(Fault::Unreadable)?;
        self.judge(newer, author).await.map(Claimed::Known)
    }

    /// A record is running only while its node is alive. An outage stops every pulse, so afterwards the
    /// other nodes get time to show theirs.
    async fn judge(&self, mut record: Record, author: Author) -> Result<Record, Fault> {
        let is_elsewhere = record.progress == Progress::Running && author.node != self.id();
        if is_elsewhere && !self.link.recovered_within(steps::NODE_LIFE) {
            let pulse = steps::run_one(&self.link, self.steps.pulse(author.node)).await?;
            if !matches!(pulse, Value::BulkString(_)) {
                record.progress = Progress::Unknown;
            }
        }
        Ok(record)
    }

    fn won(&self, claim: Ticket, siblings: Vec<MessageKey>) -> Claimed {
        self.start(claim);
        Claimed::Won(claim, siblings)
    }
}

fn stored(reply: Value) -> Result<Option<(Record, Author)>, Fault> {
    match reply {
        Value::BulkString(bytes) => format::read_record(bytes.into()),
        _ => Ok(None),
    }
}

fn siblings(key: MessageKey, reply: Option<Value>) -> Result<Vec<MessageKey>, Fault> {
    match reply {
        Some(Value::BulkString(index)) => format::read_siblings(key, &index),
        _ => Ok(Vec::new()),
    }
}

fn refusal(charges: &[Charge<'_>], replies: &[Value]) -> Option<Refusal> {
    charges.iter().zip(replies).find_map(|(charge, reply)| match reply {
        Value::Int(wait @ 1..) => Some(charge.refusal(Duration::from_micros(wait.unsigned_abs()))),
        _ => None,
    })
}

/// A signature's second lasts to its end.
fn ahead(request: &ClaimRequest<'_>) -> Duration {
    let until = |seconds: u64| Duration::from_secs(seconds.min(u32::MAX.into()) + 1);
    request.signed_at.map_or(Duration::ZERO, |seconds| until(seconds).saturating_sub(clock::since_epoch()))
}
