//! Claims a message in Redis, or finds the record that is in the way.

use std::{mem::take, time::Duration};

use redis::Value;

use super::{
    format::{self, Author},
    link::{Fault, Lane, Receipt},
    messages::{Decided, Fallback, refusal, siblings, stored},
    node::{self, Node},
    steps::{self, DONE, FULL, Step},
    watch::Tag,
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    ledger::{ClaimRequest, MessageKey, Progress, Record, Ticket, store::Claimed},
};

/// What came of a claim's steps.
struct Sent {
    /// Of the charges, then of the claim.
    replies: Vec<Value>,
    siblings: Vec<MessageKey>,
    /// The claim's number in its shard's marker.
    count: u64,
    receipts: Vec<Receipt>,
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
        Ok(Ok(self.won(ticket, author, siblings)))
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
            return Ok(self.won(Ticket { key, token: author.token, is_retake: true }, author, Vec::new()));
        }
        let (newer, author) = stored(reply)?.ok_or(Fault::Unreadable)?;
        self.judge(newer, author).await.map(Claimed::Known)
    }

    fn won(&self, claim: Ticket, author: Author, siblings: Vec<MessageKey>) -> Claimed {
        self.start(claim, author);
        Claimed::Won(claim, siblings)
    }
}

/// A signature's second lasts to its end.
fn ahead(request: &ClaimRequest<'_>) -> Duration {
    let until = |seconds: u64| Duration::from_secs(seconds.min(u32::MAX.into()) + 1);
    request.signed_at.map_or(Duration::ZERO, |seconds| until(seconds).saturating_sub(clock::since_epoch()))
}
