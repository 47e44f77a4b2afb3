//! The store's steps, as reads and writes of the three series.

use std::{ops::Bound, sync::Arc};

use fjall::OwnedWriteBatch;
use foldhash::HashSet;
use smallvec::SmallVec;

use super::{
    Fault,
    engine::Engine,
    format::{self, Key},
};
use crate::{
    base::clock,
    ledger::{
        ClaimRequest, Effect, IdKind, MessageKey, Ownership, Place, Progress, Record, Ticket, store::Claimed,
    },
};

/// A listing lets go of the engine after this many entries.
const LISTING_STEP: usize = 256;

/// How far a listing has come.
#[derive(Default)]
pub struct Listed {
    pub tasks: Vec<Ownership>,
    pub is_complete: bool,
    last: Option<format::Listing>,
    /// A task has a listing for each time that it changed.
    seen: HashSet<(Key, Arc<Place>)>,
}

impl Engine {
    /// The ticket's token is the second from which the id's window counts, which spares `update` a read.
    pub fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Fault> {
        let (key, now) = (format::message_key(request.key), clock::unix_seconds());
        let mut ticket =
            Ticket { key: request.key, token: now.max(request.signed_at.unwrap_or(0)), is_retake: false };
        let (fingerprint, progress) = (request.fingerprint, Progress::Unknown);
        let _locks = self.lock_all([&key, &format::index_key(request.key)]);
        let record = match self.messages.read(&key, now, true)? {
            None => Record { fingerprint, agent: request.agent.clone(), progress, task: None, answer: None },
            Some(value) => {
                let old = format::read_record(&value)?;
                let is_same =
                    (old.fingerprint, &old.agent, old.progress) == (fingerprint, request.agent, progress);
                if !(request.retake && is_same) {
                    return Ok(Claimed::Known(old));
                }
                (ticket.token, ticket.is_retake) = (ticket.token.max(format::since(&value)?), true);
                old
            }
        };
        let mut batch = self.batch(&[&self.messages])?;
        self.messages.put(&mut batch, &key, format::write_record(&record, ticket.token)?);
        let (mut siblings, since) = self.enlist(&mut batch, request.key, ticket.token, now)?;
        siblings.retain(|_| !ticket.is_retake);
        let written = self.commit(batch, &[&self.messages], since);
        if written.is_err() && !ticket.is_retake {
            self.refused.lock().push(request.key);
        }
        written.map(|()| Claimed::Won(ticket, siblings))
    }

    /// Puts the key last in its index, which then lives from `since` at the earliest. Returns the siblings, and
    /// the start of that life.
    fn enlist(
        &self,
        batch: &mut OwnedWriteBatch,
        key: MessageKey,
        since: u64,
        now: u64,
    ) -> Result<(Vec<MessageKey>, u64), Fault> {
        let index = format::index_key(key);
        let (siblings, since) = match self.messages.read(&index, now, false)? {
            Some(value) => (format::read_siblings(key, &value), since.max(format::since(&value)?)),
            None => (Vec::new(), since),
        };
        self.messages.put(batch, &index, format::write_index(&siblings, key, since));
        Ok((siblings, since))
    }

    pub fn siblings(&self, key: MessageKey) -> Result<Vec<MessageKey>, Fault> {
        let index = format::index_key(key);
        let _lock = self.lock(&index);
        let value = self.messages.read(&index, clock::unix_seconds(), false)?;
        Ok(value.map(|value| format::read_siblings(key, &value)).unwrap_or_default())
    }

    /// The window starts again, so that a call longer than it is still remembered afterwards.
    pub fn write(&self, message: Option<(Ticket, &Record)>, ownerships: &[Ownership]) -> Result<(), Fault> {
        let now = clock::unix_seconds();
        let keys: SmallVec<[Key; 4]> =
            ownerships.iter().map(|new| format::ownership_key(new.kind, &new.id)).collect();
        let own = message.map(|(ticket, _)| [format::message_key(ticket.key), format::index_key(ticket.key)]);
        let _locks = self.lock_all(keys.iter().chain(own.iter().flatten()));

        let series =
            &self.series()[usize::from(message.is_none())..if ownerships.is_empty() { 1 } else { 3 }];
        let mut batch = self.batch(series)?;
        for (at, key) in keys.iter().enumerate().filter(|(at, key)| !keys[..*at].contains(key)) {
            let new = keys.iter().zip(ownerships).skip(at).filter(|(other, _)| *other == key);
            self.add(&mut batch, key, self.held(key, now, false)?, new.map(|(_, new)| new), now)?;
        }
        let mut latest = None;
        if let Some((Ticket { key, token, .. }, record)) = message {
            self.messages.put(
                &mut batch,
                &format::message_key(key),
                format::write_record(record, token.max(now))?,
            );
            // The index must live as long as the record.
            let since = if now > token { self.enlist(&mut batch, key, now, now)?.1 } else { token };
            // The claim stamped it too, but maybe in an older generation.
            latest = Some(since).filter(|&since| since > now);
            latest.iter().for_each(|&since| self.messages.stamp(&mut batch, since));
        }
        self.commit(batch, series, now)?;
        latest.iter().for_each(|&since| self.messages.stamped(since));
        Ok(())
    }

    pub fn release(&self, key: MessageKey) -> Result<(), Fault> {
        let key = format::message_key(key);
        let _lock = self.lock(&key);
        let mut batch = self.batch(&[&self.messages])?;
        // A tombstone would not hide a claim in an older generation.
        self.messages.put(&mut batch, &key, format::header(0));
        self.commit(batch, &[&self.messages], clock::unix_seconds())
    }

    pub fn record(&self, key: MessageKey) -> Result<Option<Record>, Fault> {
        let key = format::message_key(key);
        let _lock = self.lock(&key);
        self.messages.read(&key, clock::unix_seconds(), true)?.as_ref().map(format::read_record).transpose()
    }

    /// Also tells whether the ownership was added.
    pub fn reserve(&self, ownership: &Ownership) -> Result<(Vec<Ownership>, bool), Fault> {
        let (key, now) = (format::ownership_key(ownership.kind, &ownership.id), clock::unix_seconds());
        let _lock = self.lock(&key);
        let held = self.held(&key, now, true)?;
        let of_agent = held.iter().map(|(_, old)| old).filter(|old| old.place.agent == ownership.place.agent);
        let found: Vec<_> = of_agent.cloned().collect();
        if !found.is_empty() {
            return Ok((found, false));
        }
        let series = [&self.ownerships, &self.listings];
        let mut batch = self.batch(&series)?;
        self.add(&mut batch, &key, held, [ownership].into_iter(), now)?;
        self.commit(batch, &series, now).map(|()| (vec![ownership.clone()], true))
    }

    pub fn find(&self, key: &Key, keep_hot: bool) -> Result<Vec<Ownership>, Fault> {
        let _lock = self.lock(key);
        Ok(self
            .held(key, clock::unix_seconds(), keep_hot)?
            .into_iter()
            .map(|(_, ownership)| ownership)
            .collect())
    }

    /// Takes one step through the owner's tasks, from the latest.
    pub fn list(&self, owner: &str, most: usize, listed: &mut Listed) -> Result<(), Fault> {
        let edge = |updated, byte| Bound::Included(format::listing(owner, updated, &[byte; 17]));
        let range = [listed.last.map_or_else(|| edge(u64::MAX, 0), Bound::Excluded), edge(0, u8::MAX)];
        let (entries, now) = (self.listings.scan(range, LISTING_STEP)?, clock::unix_seconds());
        for (listing, since) in &entries {
            if listed.tasks.len() < most && self.listings.is_live(*since, now) {
                let (updated, key) = format::read_listing(listing);
                // A task that changes meanwhile moves behind the cursor, so it is taken as it is now.
                let is_due = |task: &Ownership| &*task.place.owner == owner && task.updated >= updated;
                for task in self.find(&key, false)?.into_iter().filter(is_due) {
                    if listed.seen.insert((key, task.place.clone())) {
                        listed.tasks.push(task);
                    }
                }
            }
            listed.last = Some(*listing);
        }
        listed.is_complete = entries.len() < LISTING_STEP || listed.tasks.len() >= most;
        listed.tasks.truncate(most);
        Ok(())
    }

    /// Each with the second of its last use.
    fn held(&self, key: &Key, now: u64, keep_hot: bool) -> Result<Vec<(u64, Ownership)>, Fault> {
        let Some(value) = self.ownerships.read(key, now, keep_hot)? else { return Ok(Vec::new()) };
        let mut held = format::read_ownerships(key, &value)?;
        held.retain(|(used, _)| self.ownerships.is_live(*used, now));
        Ok(held)
    }

    /// All the ownerships have this key.
    fn add<'a>(
        &self,
        batch: &mut OwnedWriteBatch,
        key: &Key,
        old: Vec<(u64, Ownership)>,
        new: impl Iterator<Item = &'a Ownership>,
        now: u64,
    ) -> Result<(), Fault> {
        let mut all: SmallVec<[_; 2]> = old.iter().map(|(used, old)| (*used, old)).collect();
        let mut id = "";
        for ownership in new {
            id = &ownership.id;
            if all.iter().any(|(_, old)| ownership.effect_on(old) == Effect::Yields) {
                continue;
            }
            all.retain(|(_, old)| ownership.effect_on(old) == Effect::Joins);
            all.push((now, ownership));
            if ownership.kind == IdKind::Task {
                let listing = format::listing(&ownership.place.owner, ownership.updated, key);
                self.listings.put(batch, &listing, format::header(now));
            }
        }
        self.ownerships.put(batch, key, format::write_ownerships(id, all.into_iter(), now)?);
        Ok(())
    }
}
