//! One look at each shard: its `INFO`, then its marker.

use std::{
    sync::{LazyLock, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use foldhash::HashMap;
use futures_util::future::join_all;
use redis::FromRedisValue;

use super::{Seen, Watch, loss::Cause, room::Room};
use crate::{
    base::clock,
    ledger::redis::{
        format,
        link::{Fault, Lane, Link, Script, Shard},
        node::new_token,
    },
};

/// A marker forgets a node that has been silent for twice as long, so older counts prove nothing.
const COUNT_LIFE: Duration = Duration::from_secs(3600);

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("watch.lua")));

/// Another node's id, its count, the count that it has relied on, and the seconds since it was seen.
type Other = (u64, u64, u64, u64);
/// As the script's last line has it.
type Reply = (u64, String, u64, u64, u8, u64, bool, Vec<Other>);

impl Watch {
    /// Works also while Redis counts as down.
    pub async fn look(&self, link: &Link) -> Result<(), Fault> {
        let _turn = self.looking.lock().await;
        // The markers learn of each other, and of a loss that this node has worked out, in a second round.
        if self.look_at_all(link).await? {
            self.look_at_all(link).await?;
        }
        self.report(link);
        Ok(())
    }

    /// Returns whether there is news for the markers.
    async fn look_at_all(&self, link: &Link) -> Result<bool, Fault> {
        let lost_before = self.loss.at();
        let layout = link.layout().clone();
        let births = {
            let mut shards = self.shards.lock();
            shards.retain(|tag, _| layout.shards.iter().any(|shard| shard.tag == *tag));
            births(&shards).filter(|births| births.len() == layout.shards.len())
        };
        let peers = births.iter().flatten().map(|(tag, birth)| format!("{tag}={birth} ")).collect::<String>();
        let looks = join_all(layout.shards.iter().map(|shard| self.look_at(link, shard, &peers))).await;
        let old_peers = looks.into_iter().collect::<Result<Vec<_>, _>>()?;
        if births.is_none() {
            self.compare_births(&old_peers);
        }
        Ok(births.is_none() || self.loss.at() > lost_before)
    }

    /// Returns the peers that the marker named until now.
    async fn look_at(&self, link: &Link, shard: &Shard, peers: &str) -> Result<String, Fault> {
        let (mut answers, added, acked) = self.with(shard.tag, |seen| {
            if seen.at.is_some_and(|at| at.elapsed() > COUNT_LIFE / 2) {
                (seen.acked, seen.others) = Default::default();
            }
            (seen.answers.clone(), seen.room.unreported(), seen.acked)
        });
        answers.refresh(link, &shard.master).await;
        let (info, now, lost_before) = (answers.info.as_ref(), super::now(), self.loss.at());
        let ahead = self.loss.latest_signature().saturating_sub(clock::unix_seconds());

        let mut command = SCRIPT.command(1, 13, 256);
        command.arg(format::marker_key(&self.prefix, shard.tag));
        command.arg((self.id, new_token(), info.map_or("", |info| &info.run), peers));
        command.arg((acked, lost_before, now, info.map_or(0, |info| info.evicted)));
        command.arg((Room::budget(info), added.answers, self.window.as_secs() + 1 + ahead));
        command.arg((2 * COUNT_LIFE.as_secs(), self.marker_life().as_millis() as u64));
        let (reply, _) = link.attempt(Lane::Plain, &SCRIPT, &command).await?;
        let (birth, old_peers, acked, lost, finding, share, is_out_of_memory, others) =
            Reply::from_redis_value(reply).map_err(|_| Fault::Unreadable)?;

        let own_finding = self.with(shard.tag, |seen| {
            let is_reborn = seen.birth.replace(birth).is_some_and(|old| old != birth);
            let went_back = seen.replace_others(&others);
            if let (Some(old), Some(new)) = (&seen.answers.info, &answers.info) {
                self.has_new_master.fetch_or(old.run != new.run, Relaxed);
            }
            seen.room.update(answers.info.as_ref(), added, share, is_out_of_memory);
            (seen.acked, seen.at, seen.answers) = (seen.acked.max(acked), Some(Instant::now()), answers);
            is_reborn.then_some(Cause::Emptied).or(went_back.then_some(Cause::WentBack))
        });
        match (own_finding, finding) {
            (Some(cause), _) => self.loss.note(lost.max(now), cause),
            (None, 0) => self.loss.note(lost, Cause::Reported),
            (None, 1) => self.loss.note(lost, Cause::WentBack),
            (None, _) => self.loss.note(lost, Cause::Evicted),
        }
        Ok(old_peers)
    }

    /// A node that has just started knows of a shard's earlier marker only from the other shards.
    fn compare_births(&self, old_peers: &[String]) {
        let births = births(&self.shards.lock()).unwrap_or_default();
        let mut named = old_peers.iter().flat_map(|peers| peers.split(' ')).filter_map(|peer| {
            let (tag, birth) = peer.split_once('=')?;
            Some((tag.parse::<u32>().ok()?, birth.parse::<u64>().ok()?))
        });
        if named.any(|(tag, old)| births.get(&tag).is_some_and(|birth| *birth != old)) {
            self.loss.note(super::now(), Cause::Emptied);
        }
    }

    /// As long as any record's.
    fn marker_life(&self) -> Duration {
        self.window.max(self.keep).max(2 * COUNT_LIFE)
    }
}

impl Seen {
    /// Returns whether the count of another node, which may have died since, has gone back.
    fn replace_others(&mut self, others: &[Other]) -> bool {
        let counts: HashMap<_, _> = others.iter().map(|&(node, count, ..)| (node, count)).collect();
        let went_back =
            self.others.iter().any(|(node, acked)| counts.get(node).is_none_or(|count| count < acked));
        // A count of 1 is from before the node's first claim.
        let is_telling = |(_, _, acked, age): &&Other| *acked > 1 && *age < COUNT_LIFE.as_secs();
        self.others = others
            .iter()
            .filter(is_telling)
            .map(|&(node, count, acked, _)| (node, acked.min(count)))
            .collect();
        went_back
    }
}

fn births(shards: &HashMap<u32, Seen>) -> Option<HashMap<u32, u64>> {
    shards.iter().map(|(tag, seen)| Some((*tag, seen.birth?))).collect()
}
