//! The owners of tasks and contexts in Redis.

use std::time::Duration;

use foldhash::HashSet;
use redis::Value;

use super::{
    format,
    link::Fault,
    node::{BATCH, Node},
    steps,
    watch::Tag,
};
use crate::{
    base::clock,
    ledger::{IdKind, Ownership},
};

/// On a Cluster, an index may name a task before the task's own write has arrived.
const SETTLING: Duration = Duration::from_secs(60);

impl Node {
    pub async fn record_owners(&self, ownerships: &[Ownership]) -> Result<(), Fault> {
        let steps = self.steps.record_owners(ownerships);
        self.write(&steps, &steps, false).await
    }

    pub async fn reserve(&self, ownership: &Ownership) -> Result<Vec<Ownership>, Fault> {
        let reserve = self.steps.reserve(ownership);
        let shard = Tag::of(&self.link, reserve.key());
        if let Err(barrier) = self.watch.admit(&self.link, shard) {
            let mut found = self.ownerships(ownership.kind, &ownership.id).await?;
            found.retain(|old| old.place.agent == ownership.place.agent);
            return if found.is_empty() { Err(barrier) } else { Ok(found) };
        }
        let (lane, mut receipts) = (self.link.lane_for_writes(), Vec::new());
        let found = match steps::run_on(&self.link, lane, &[reserve], &mut receipts).await?.pop() {
            Some(steps::FULL) => return Err(self.watch.note_full(shard)),
            reply => read(ownership.kind, &ownership.id, reply.unwrap_or(Value::Nil))?,
        };
        self.link.confirm(&receipts).await?;
        if found.contains(ownership) {
            let index = self.steps.index(ownership);
            self.write(index.as_slice(), index.as_slice(), false).await?;
        }
        Ok(found)
    }

    pub async fn ownerships(&self, kind: IdKind, id: &str) -> Result<Vec<Ownership>, Fault> {
        read(kind, id, steps::run_one(&self.link, self.steps.find(kind, id)).await?)
    }

    /// The index also names tasks that have expired or changed hands. Those are skipped, then removed.
    pub async fn tasks_of(&self, owner: &str, most: usize) -> Result<Vec<Ownership>, Fault> {
        let page_size = most.clamp(BATCH, u32::MAX as usize);
        let settled = clock::since_epoch().saturating_sub(SETTLING).as_millis() as u64;
        let (mut tasks, mut seen, mut stale) = (Vec::new(), HashSet::default(), Vec::new());
        for skip in (0..).step_by(page_size) {
            let mut members =
                strings(steps::run_one(&self.link, self.steps.page(owner, skip, page_size)).await?)?;
            let is_last = members.len() < page_size;
            // New tasks push members on to the next page.
            members.retain(|member| seen.insert(member.clone()));
            for batch in members.chunks(BATCH) {
                for (member, found) in batch.iter().zip(self.look_up(batch).await?) {
                    if found.is_empty() {
                        stale.push(self.steps.unindex(owner, member.clone(), settled));
                    }
                    tasks.extend(found);
                }
            }
            if is_last || tasks.len() >= most {
                break;
            }
        }
        stale.chunks(BATCH).for_each(|batch| self.owe(batch.to_vec(), false));
        tasks.truncate(most);
        Ok(tasks)
    }

    async fn look_up(&self, members: &[Vec<u8>]) -> Result<Vec<Vec<Ownership>>, Fault> {
        let named: Option<Vec<_>> = members.iter().map(|member| format::read_member(member)).collect();
        let named = named.ok_or(Fault::Unreadable)?;
        let finds: Vec<_> = named.iter().map(|(_, id)| self.steps.find(IdKind::Task, id)).collect();
        let replies = steps::run(&self.link, &finds).await?;
        let tasks = named.into_iter().zip(replies).map(|((holder, id), reply)| {
            let mut found = read(IdKind::Task, id, reply)?;
            found.retain(|task| format::holder(&task.place) == *holder);
            Ok(found)
        });
        tasks.collect()
    }
}

fn read(kind: IdKind, id: &str, reply: Value) -> Result<Vec<Ownership>, Fault> {
    let ownerships = strings(reply)?.into_iter().map(|body| format::read_ownership(kind, id, body.into()));
    ownerships.collect::<Option<_>>().ok_or(Fault::Unreadable)
}

fn strings(reply: Value) -> Result<Vec<Vec<u8>>, Fault> {
    let Value::Array(items) = reply else { return Err(Fault::Unreadable) };
    let bytes = |item| if let Value::BulkString(bytes) = item { Ok(bytes) } else { Err(Fault::Unreadable) };
    items.into_iter().map(bytes).collect()
}
