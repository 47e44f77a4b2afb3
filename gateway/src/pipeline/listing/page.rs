//! Fetches the tasks of a page from their agents, and keeps of each only the text that is shown.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    base::{
        budget::Lease,
        clock,
        refusal::{Reason, Refusal},
    },
    ledger::Ownership,
    pipeline::{Request, ask, owners, route::Route, settle},
    telemetry::Report,
    wire::{
        Dialect, Operation,
        answer::{self, Summary},
        json::LARGE,
        translate::{self, Outcome, Shown},
    },
};

const CALLS_AT_ONCE: usize = 8;
/// How long each of those lanes waits for agents in all. One hung replica must not hold up the list.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_secs(1);

pub struct Page {
    /// Packed. One that is absent is listed as the ledger has it.
    pub tasks: Vec<Option<Value>>,
    /// Unix milliseconds: the time of each task's status, where its agent gave one.
    pub times: Vec<Option<u64>>,
    pub lease: Lease,
    /// The bytes that it may still take.
    room: usize,
}

/// Brings the tasks' states up to date.
pub async fn refresh(request: &Request<'_>, tasks: Vec<&mut Ownership>) {
    fill(request, tasks, Shown { artifacts: false, history: Some(0) }, 0).await;
}

pub async fn fetch(request: &Request<'_>, tasks: Vec<&mut Ownership>, shown: Shown) -> Page {
    let limits = &request.snapshot.policy.limits;
    // A page that took all that reads may use would leave no room to fetch the rest of it.
    fill(request, tasks, shown, limits.max_answer.0.min(limits.body_memory.0 / 2)).await
}

async fn fill(request: &Request<'_>, tasks: Vec<&mut Ownership>, shown: Shown, room: usize) -> Page {
    let page = Mutex::new(Page {
        tasks: vec![None; tasks.len()],
        times: vec![None; tasks.len()],
        lease: request.lease(),
        room,
    });
    let queue = Mutex::new(tasks.into_iter().enumerate());
    let next = || queue.lock().next();
    let lane = |_| async {
        let mut lane = Lane { request, shown, page: &page, patience: PATIENCE };
        while let Some((position, task)) = next() {
            // Memory that the other lanes hold is soon free again.
            while let Err(refusal) = lane.take(position, task).await
                && refusal.reason == Reason::Overloaded
                && lane.patiently(sleep(PAUSE)).await.is_some()
            {}
        }
    };
    join_all((0..CALLS_AT_ONCE).map(lane)).await;
    page.into_inner()
}

struct Lane<'a, 'j> {
    request: &'a Request<'j>,
    shown: Shown,
    page: &'a Mutex<Page>,
    patience: Duration,
}

impl Lane<'_, '_> {
    /// Puts the task on the page, if its agent gives it and it fits.
    async fn take(&mut self, position: usize, task: &mut Ownership) -> Result<(), Refusal> {
        let (request, shown) = (self.request, self.shown);
        let asked = self.patiently(Box::pin(fetch_one(request, task, shown))).await;
        let Some((from, body, mut lease)) = asked.transpose()?.flatten() else { return Ok(()) };
        let needed = Some(body.len()).filter(|&length| length > LARGE);
        let body = lease.offload(needed, move || Ok(shown.abridge(from, body))).await?;
        lease.reserve(body.len()).await?;
        let (_, summary) = answer::observe(body.clone(), from, Operation::GetTask);
        note_status(request, task, &summary).await;
        self.page.lock().times[position] = summary.status_time;
        if body.len() > self.page.lock().room {
            return Ok(());
        }
        let needed = translate::memory_needed([&body], [from, Dialect::Rpc1]);
        let read = move || match translate::read_answer(Operation::GetTask, from, 200, &body)? {
            Outcome::Result(task) => translate::pack(&task).map(Some),
            Outcome::Error(_) => Ok(None),
        };
        let Some(found) = lease.offload(needed, read).await? else { return Ok(()) };
        let size = translate::text_size(&found);
        lease.reserve(size).await?;
        let mut page = self.page.lock();
        if let Some(room) = page.room.checked_sub(size) {
            (page.room, page.tasks[position]) = (room, Some(found));
            page.lease.absorb(lease);
        }
        Ok(())
    }

    /// `None` once the lane has waited long enough.
    async fn patiently<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let (patience, started) = (Some(self.patience).filter(|left| !left.is_zero())?, Instant::now());
        let done = timeout(patience, work).await.ok();
        self.patience = patience.saturating_sub(started.elapsed());
        done
    }
}

/// The agent's answer to `GetTask`, in its own dialect.
async fn fetch_one(
    request: &Request<'_>,
    task: &Ownership,
    shown: Shown,
) -> Result<Option<(Dialect, Bytes, Lease)>, Refusal> {
    let Some(agent) = request.snapshot.directory.agent(&task.place.agent) else { return Ok(None) };
    let mut params = json!({"id": task.id});
    if let Some(length) = shown.history {
        // To the 0.x SDKs, 0 is no limit.
        let least = usize::from(agent.dialect_for(request.call)?.version() != Some("1.0"));
        params["historyLength"] = length.clamp(least, i32::MAX as usize).into();
    }
    let (route, mut unreported) =
        (Route::to_task(task.clone(), agent), Report::new(request.trace, request.source.address));
    let mut sent = ask::send_get_task(request, &route, &params, &mut unreported).await?;
    let (body, lease) = sent.read_all().await?;
    Ok((200..300).contains(&sent.head.status).then_some((sent.dialect, body, lease)))
}

async fn note_status(request: &Request<'_>, task: &mut Ownership, summary: &Summary) {
    let (Some(state), now) = (summary.state, clock::since_epoch()) else { return };
    let is_new_state = state != task.state;
    let is_later =
        summary.status_time.is_some_and(|time| (task.updated + 1..now.as_millis() as u64).contains(&time));
    if is_new_state || is_later {
        (task.state, task.updated) = (state, owners::time_of_change(task, summary, now));
        if is_new_state {
            owners::report_change(request, task, now);
        }
        settle::warn_if_lost(request.node.ledger.store().record_owners(std::slice::from_ref(task)).await);
    }
}
