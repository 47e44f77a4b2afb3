//! What this node knows of Redis's own state: whether it is full, is set up to lose records, or has lost some.
//!
//! Each shard has a marker, in which every node counts its claims. Redis loses writes from the end, so a count
//! below one that it has acknowledged means a lost claim, and a lossless restart or failover shows nothing.

mod info;
mod look;
mod loss;
mod risk;
mod room;

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use foldhash::HashMap;
use parking_lot::Mutex;
use redis::Value;

pub use self::risk::Risk;
use self::{
    info::Answers,
    loss::{Cause, Loss},
    room::Room,
};
use super::{
    format,
    link::{Fault, Link},
    node::new_token,
    steps::{Step, Steps},
};
use crate::base::{
    clock,
    refusal::{Reason, Refusal},
};

const LOOK: Duration = Duration::from_secs(1);
const QUIET: Duration = Duration::from_secs(60);

pub struct Watch {
    /// Its name in the markers.
    id: u64,
    prefix: String,
    window: Duration,
    keep: Duration,
    /// By the shard's tag.
    shards: Mutex<HashMap<u32, Seen>>,
    looking: tokio::sync::Mutex<()>,
    has_new_master: AtomicBool,
    loss: Loss,
    reported: Mutex<Reported>,
}

#[derive(Default)]
struct Seen {
    at: Option<Instant>,
    /// The number that the marker was made with.
    birth: Option<u64>,
    /// This node's count after the latest claim that it has relied on.
    acked: u64,
    /// The same for other nodes.
    others: HashMap<u64, u64>,
    answers: Answers,
    room: Room,
}

/// What the log has been told.
#[derive(Default)]
struct Reported {
    risks: Vec<Risk>,
    full: Option<Instant>,
    dropped_answer: Option<Instant>,
}

/// For the metrics and the console.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Condition {
    /// Some shard takes no new messages.
    pub is_full: bool,
    /// Of `maxmemory`, on the fullest shard.
    pub used_ratio: Option<f64>,
    /// When a loss of records was last noticed, in Unix seconds.
    pub last_loss: Option<u64>,
    pub risks: Vec<Risk>,
}

/// The tag of the shard that a key is on.
#[derive(Clone, Copy)]
pub struct Tag(u32);

impl Tag {
    pub fn of(link: &Link, key: &[u8]) -> Self {
        Self(link.layout().shard(key).map_or(0, |shard| shard.tag))
    }
}

impl Watch {
    pub fn new(Steps { prefix, window, keep }: &Steps) -> Self {
        Self {
            id: new_token(),
            prefix: prefix.clone(),
            window: *window,
            keep: *keep,
            shards: Mutex::default(),
            looking: tokio::sync::Mutex::default(),
            has_new_master: AtomicBool::new(false),
            loss: Loss::new(*window),
            reported: Mutex::default(),
        }
    }

    pub fn is_due(&self, link: &Link) -> bool {
        let shards = self.shards.lock();
        let is_due = |seen: &Seen| {
            seen.at.is_none_or(|at| at.elapsed() >= LOOK) || seen.room.is_short() || seen.lacks_replicas(link)
        };
        link.layout().shards.iter().any(|shard| shards.get(&shard.tag).is_none_or(is_due))
    }

    /// Whether the shard takes a new id.
    pub fn admit(&self, link: &Link, Tag(tag): Tag) -> Result<(), Fault> {
        self.with(tag, |seen| match seen.room.is_full() {
            true => Err(Fault::Full),
            false if seen.lacks_replicas(link) => Err(Fault::Unconfirmed),
            false => Ok(()),
        })
    }

    /// For a message that Redis does not know.
    pub fn check_signature(&self, signed_at: Option<u64>) -> Result<(), Refusal> {
        let cause = "the gateway's store, Redis, has lost ids as old as this signature";
        if self.loss.may_have_lost(signed_at) { Err(Reason::StaleSignature.because(cause)) } else { Ok(()) }
    }

    /// Whether waiting for replicas is asked for, and can succeed.
    pub fn expects_replicas(&self, link: &Link) -> bool {
        link.replicas > 0 && !self.shards.lock().values().any(|seen| seen.lacks_replicas(link))
    }

    /// Redis has refused a write before a look has shown it full.
    pub fn note_full(&self, Tag(tag): Tag) -> Fault {
        self.with(tag, |seen| seen.room.is_out_of_memory = true);
        Fault::Full
    }

    /// The step that follows a claim.
    pub fn tally(&self, Tag(tag): Tag) -> Step {
        let acked = self.with(tag, |seen| seen.acked);
        Steps::tally(format::marker_key(&self.prefix, tag), self.id, acked, now())
    }

    /// Takes in the reply to `tally`, and returns the count.
    pub fn read_tally(&self, reply: Option<Value>) -> Result<u64, Fault> {
        let Some([Value::Int(count), Value::Int(lost), Value::Int(went_back)]) =
            reply.as_ref().and_then(Value::as_sequence)
        else {
            return Err(Fault::Unreadable);
        };
        self.loss.note(lost.unsigned_abs(), if *went_back == 1 { Cause::WentBack } else { Cause::Reported });
        Ok(count.unsigned_abs())
    }

    /// The message of the claim with this count is about to be sent.
    pub fn rely_on(&self, Tag(tag): Tag, count: u64, signed_at: Option<u64>) {
        signed_at.inspect(|signed_at| self.loss.note_signature(*signed_at));
        self.with(tag, |seen| {
            seen.acked = seen.acked.max(count);
            seen.room.add_message();
        });
    }

    /// Whether an answer of this length may be stored. If so, it is counted.
    pub fn add_answer(&self, Tag(tag): Tag, length: usize) -> bool {
        let fits = self.with(tag, |seen| seen.room.add_answer(length));
        if !fits && is_time(&mut self.reported.lock().dropped_answer) {
            tracing::warn!(
                "Redis has no room for more answers: messages are recorded without theirs; raise maxmemory"
            );
        }
        fits
    }

    /// Whether a master has restarted or been replaced since the last call.
    pub fn take_new_master(&self) -> bool {
        self.has_new_master.swap(false, Relaxed)
    }

    pub fn window(&self) -> Duration {
        self.loss.window()
    }

    pub fn condition(&self) -> Condition {
        let risks = self.reported.lock().risks.clone();
        let shards = self.shards.lock();
        Condition {
            is_full: shards.values().any(|seen| seen.room.is_full()),
            used_ratio: shards.values().filter_map(|seen| seen.room.used_ratio()).reduce(f64::max),
            last_loss: Some(self.loss.at() / 1000).filter(|at| *at > 0),
            risks,
        }
    }

    /// Logs what has changed.
    fn report(&self, link: &Link) {
        let applies = |risk: &Risk| match risk {
            Risk::HiddenShards => link.layout().is_opaque(),
            _ => self
                .shards
                .lock()
                .values()
                .any(|seen| seen.at.is_some() && risk.applies(&seen.answers, link.replicas)),
        };
        let (risks, is_full): (Vec<_>, _) =
            (Risk::ALL.into_iter().filter(applies).collect(), self.condition().is_full);
        let mut reported = self.reported.lock();
        for risk in Risk::ALL {
            match (reported.risks.contains(&risk), risks.contains(&risk)) {
                (false, true) => tracing::warn!(risk = risk.name(), "{}", risk.advice()),
                (true, false) => tracing::info!(risk = risk.name(), "a risk in Redis's settings has gone"),
                _ => {}
            }
        }
        reported.risks = risks;
        if is_full && is_time(&mut reported.full) {
            tracing::warn!(
                "Redis is full: new messages are refused; raise its maxmemory, or lower tasks.keep"
            );
        }
    }

    fn with<T>(&self, tag: u32, act: impl FnOnce(&mut Seen) -> T) -> T {
        act(self.shards.lock().entry(tag).or_default())
    }
}

impl Seen {
    fn lacks_replicas(&self, link: &Link) -> bool {
        Risk::MissingReplicas.applies(&self.answers, link.replicas)
    }
}

/// Whether a warning that was last given at `last` may be given again. If so, it counts as given.
fn is_time(last: &mut Option<Instant>) -> bool {
    let is_time = last.is_none_or(|last| last.elapsed() >= QUIET);
    if is_time {
        *last = Some(Instant::now());
    }
    is_time
}

/// Unix milliseconds, by the clock that signatures are checked against.
fn now() -> u64 {
    clock::since_epoch().as_millis() as u64
}
