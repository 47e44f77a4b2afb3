//! Claims, records and rate limits in Redis.

use std::{mem::take, time::Duration};

use redis::Value;

use super::{
    format::{self, Author},
    link::{Fault, Lane, Receipt},
    node::{self, Node},
    steps::{self, DONE, FULL, Step},
    watch::Tag,
};
use crate::{
    clock,
    decide::Charge,
    ledger::{ClaimRequest, Holding, MessageKey, Progress, Record, Ticket, store::Claimed},
    refusal::{Reason, Refusal},
};

/// After the outer error the local store may stand in. The inner one is final.
type Decided<T> = Result<Result<T, Refusal>, Fault>;

/// What came of a claim's steps.
struct Sent {
    /// Of the charges, then of the claim.
    replies: Vec<Value>,
    siblings: Vec<MessageKey>,
    /// The claim's number in its shard's marker.
    count: u64,
    receipts: Vec<Receipt>,
}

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
        self.link.check()?;
        let (key, author) = (request.key, self.author(node::new_token()));
        let (fingerprint, agent) = (request.fingerprint, request.agent.clone());
        let record = Record { fingerprint, agent, progress: Progress::Running, task: None, answer: None };
        let mut steps: Vec<_> = request.charges.iter().map(|charge| self.steps.charge(charge)).collect();
        let mut claim = self.steps.claim(key, &record, author, ahead(request), &[]);
        let shard = Tag::of(&self.link, claim.key());

        let admit = || self.watch.admit(&self.link, shard).map_err(Refusal::from);
        if let Err(barrier) = self.watch.check_signature(request.signed_at).and_then(|()| admit()) {
            match Box::pin(self.recall(request, take(&mut steps), barrier)).await?.transpose() {
                Some(decided) => return Ok(decided),
                None => claim = claim.insisting(),
            }
        }
        steps.push(claim);

        let undo =
            Fallback { node: self, steps: Some(|| vec![self.steps.release(key, author)]), ends_claim: true };
        let Sent { mut replies, siblings, count, receipts } = self.send_claim(steps, request, shard).await?;
        let (reply, ticket) = (replies.pop(), Ticket { key, token: author.token, is_retake: false });
        let limited = refusal(request.charges, &replies);
        if reply != Some(DONE) {
            undo.dismiss();
            return Ok(match (reply, limited) {
                (_, Some(refusal)) => Err(refusal),
                (Some(FULL), None) => Err(self.watch.note_full(shard).into()),
                // The message is known by now, so a fault must not let it fail open.
                (reply, None) => self.meet(request, reply.unwrap_or(Value::Nil)).await.map_err(Refusal::from),
            });
        }
        let verdict = async {
            // One script claims despite a rate limit only when it is sent again, and had won the first time.
            limited.filter(|_| self.link.is_cluster()).map_or(Ok(()), Err)?;
            // This very claim may have shown a loss.
            self.watch.check_signature(request.signed_at)?;
            self.link.confirm(&receipts).await.map_err(Refusal::from)
        };
        let verdict = verdict.await;
        undo.dismiss();
        if let Err(refusal) = verdict {
            let release = [self.steps.release(key, author)];
            let _ = self.write_on(Lane::Plain, &release, &release, true).await;
            return Ok(Err(refusal));
        }
        self.watch.rely_on(shard, count, request.signed_at);
        Ok(Ok(self.won(ticket, siblings)))
    }

    /// While `barrier` keeps new messages out, finds a known one and writes nothing. `None`: a full Redis must
    /// take the claim after all, since the message may be known by a sibling's key.
    async fn recall(
        &self,
        request: &ClaimRequest<'_>,
        mut steps: Vec<Step>,
        barrier: Refusal,
    ) -> Decided<Option<Claimed>> {
        steps.extend([self.steps.siblings(request.key), self.steps.record(request.key)]);
        let mut replies = steps::run(&self.link, &steps).await?;
        let (record, index) = (replies.pop().unwrap_or(Value::Nil), replies.pop());
        if let Some(refusal) = refusal(request.charges, &replies) {
            return Ok(Err(refusal));
        }
        if matches!(&record, Value::BulkString(bytes) if !format::is_released(bytes)) {
            return Ok(self.meet(request, record).await.map(Some).map_err(Refusal::from));
        }
        let may_be_known = barrier.reason == Reason::StoreFull && !siblings(request.key, index)?.is_empty();
        Ok(if may_be_known { Ok(None) } else { Err(barrier) })
    }

    /// Runs steps that end in a claim. On a Cluster the index is in another slot, and must be written second:
    /// a sibling that found the entry and no record would take the message for released.
    async fn send_claim(
        &self,
        mut steps: Vec<Step>,
        request: &ClaimRequest<'_>,
        shard: Tag,
    ) -> Result<Sent, Fault> {
        let mut enlist = Some(self.steps.enlist(request.key, ahead(request)));
        let (lane, is_apart, mut receipts) =
            (self.link.lane_for_writes(), self.link.is_cluster(), Vec::new());
        steps.extend(enlist.take_if(|_| !is_apart));
        steps.push(self.watch.tally(shard));
        let mut replies = steps::run_on(&self.link, lane, &steps, &mut receipts).await?;
        let count = self.watch.read_tally(replies.pop())?;
        let index = match enlist {
            None => replies.pop(),
            Some(_) if replies.last() != Some(&DONE) => None,
            Some(enlist) => steps::run_on(&self.link, lane, &[enlist], &mut receipts).await?.pop(),
        };
        Ok(Sent { replies, siblings: siblings(request.key, index)?, count, receipts })
    }

    pub async fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Fault> {
        siblings(key, Some(steps::run_one(&self.link, self.steps.siblings(key)).await?))
    }

    pub async fn update(&self, claim: Ticket, record: &Record, holdings: &[Holding]) -> Result<(), Fault> {
        let mut steps = self.steps.hold(holdings);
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
    async fn write_on(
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
        let reply = steps::run_one(
            &self.link,
            self.steps.claim(key, &running, author, ahead(request), &over).insisting(),
        )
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
