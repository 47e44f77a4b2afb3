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
    clock,
    ledger::{ClaimRequest, Held, Holding, MessageKey, Progress, Record, Ticket, store::Claimed},
};

/// A listing lets go of the engine after this many entries.
const LISTING_STEP: usize = 256;

/// How far a listing has come.
#[derive(Default)]
pub struct Listed {
    pub tasks: Vec<Holding>,
    pub is_complete: bool,
    last: Option<format::Listing>,
    /// Tasks and their agents. A task has a listing for each time that it changed.
    seen: HashSet<(Key, Arc<str>)>,
}

impl Engine {
    /// The ticket's token is the second from which the id's window counts, which spares `update` a read.
    pub fn claim(&self, request: &ClaimRequest<'_>) -> Result<Claimed, Fault> {
        let (key, now) = (format::message_key(request.key), clock::unix_seconds());
        let mut ticket =
            Ticket { key: request.key, token: now.max(request.signed_at.unwrap_or(0)), is_retake: false };
        let (fingerprint, progress) = (request.fingerprint, Progress::Unknown);
        let _lock = self.lock(&key);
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
        let written = self.commit(batch, &[&self.messages], ticket.token);
        if written.is_err() && !ticket.is_retake {
            self.refused.lock().push(request.key);
        }
        written.map(|()| Claimed::Won(ticket))
    }

    /// The window starts again, so that a call longer than it is still remembered afterwards.
    pub fn write(&self, message: Option<(Ticket, &Record)>, holdings: &[Holding]) -> Result<(), Fault> {
        let now = clock::unix_seconds();
        let keys: SmallVec<[Key; 4]> =
            holdings.iter().map(|new| format::holding_key(new.kind, &new.id)).collect();
        let message =
            message.map(|(ticket, record)| (format::message_key(ticket.key), ticket.token.max(now), record));
        let mut locked: SmallVec<[&Key; 4]> =
            keys.iter().chain(message.as_ref().map(|(key, ..)| key)).collect();
        locked.sort_unstable_by_key(|key| key[16]);
        locked.dedup_by_key(|key| key[16]);
        let _locks: SmallVec<[_; 4]> = locked.into_iter().map(|key| self.lock(key)).collect();

        let series = &self.series()[usize::from(message.is_none())..if holdings.is_empty() { 1 } else { 3 }];
        let mut batch = self.batch(series)?;
        for (at, key) in keys.iter().enumerate().filter(|(at, key)| !keys[..*at].contains(key)) {
            let new = keys.iter().zip(holdings).skip(at).filter(|(other, _)| *other == key);
            self.add(&mut batch, key, self.held(key, now, false)?, new.map(|(_, new)| new), now)?;
        }
        if let Some((key, since, record)) = &message {
            self.messages.put(&mut batch, key, format::write_record(record, *since)?);
            // The claim stamped it too, but maybe in an older generation.
            if *since > now {
                self.messages.stamp(&mut batch, *since);
            }
        }
        self.commit(batch, series, now)?;
        message.iter().for_each(|(_, since, _)| self.messages.stamped(*since));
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

    /// Also tells whether the holding was added.
    pub fn reserve(&self, holding: &Holding) -> Result<(Vec<Holding>, bool), Fault> {
        let (key, now) = (format::holding_key(holding.kind, &holding.id), clock::unix_seconds());
        let _lock = self.lock(&key);
        let held = self.held(&key, now, true)?;
        let of_agent = held.iter().map(|(_, old)| old).filter(|old| old.place.agent == holding.place.agent);
        let found: Vec<_> = of_agent.cloned().collect();
        if !found.is_empty() {
            return Ok((found, false));
        }
        let series = [&self.holdings, &self.listings];
        let mut batch = self.batch(&series)?;
        self.add(&mut batch, &key, held, [holding].into_iter(), now)?;
        self.commit(batch, &series, now).map(|()| (vec![holding.clone()], true))
    }

    pub fn find(&self, key: &Key, keep_hot: bool) -> Result<Vec<Holding>, Fault> {
        let _lock = self.lock(key);
        Ok(self.held(key, clock::unix_seconds(), keep_hot)?.into_iter().map(|(_, holding)| holding).collect())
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
                let is_due = |task: &Holding| &*task.place.owner == owner && task.updated >= updated;
                for task in self.find(&key, false)?.into_iter().filter(is_due) {
                    if listed.seen.insert((key, task.place.agent.clone())) {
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
    fn held(&self, key: &Key, now: u64, keep_hot: bool) -> Result<Vec<(u64, Holding)>, Fault> {
        let Some(value) = self.holdings.read(key, now, keep_hot)? else { return Ok(Vec::new()) };
        let mut held = format::read_holdings(key, &value)?;
        held.retain(|(used, _)| self.holdings.is_live(*used, now));
        Ok(held)
    }

    /// All the holdings have this key.
    fn add<'a>(
        &self,
        batch: &mut OwnedWriteBatch,
        key: &Key,
        old: Vec<(u64, Holding)>,
        new: impl Iterator<Item = &'a Holding>,
        now: u64,
    ) -> Result<(), Fault> {
        let mut all: SmallVec<[_; 2]> = old.iter().map(|(used, old)| (*used, old)).collect();
        let mut id = "";
        for holding in new {
            all.retain(|(_, old)| !holding.replaces(&old.place));
            all.push((now, holding));
            id = &holding.id;
            if holding.kind == Held::Task {
                let listing = format::listing(&holding.place.owner, holding.updated, key);
                self.listings.put(batch, &listing, format::header(now));
            }
        }
        self.holdings.put(batch, key, format::write_holdings(id, all.into_iter(), now)?);
        Ok(())
    }
}
