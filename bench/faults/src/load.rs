//! Clients that retry far more than is polite, and that try to read each other's tasks.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use e2e::Version::V1;
use e2e::{Answer, Call, Client, api_key, json};
use fastrand::Rng;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::seen::Seen;

const CALLERS: [&str; 2] = ["alice", "bob"];
const PATH: &str = "/skills/reserve";
/// For one attempt, and for all attempts at a message.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(20), Duration::from_secs(90));

pub struct Load {
    pub messages: u32,
    seed: u64,
    /// For each caller, a client of each node.
    clients: [Vec<Client>; 2],
    released: watch::Sender<u32>,
    begun: watch::Sender<u32>,
    next: Cell<u32>,
    history: RefCell<History>,
}

/// All that the clients saw.
#[derive(Default)]
pub struct History {
    pub messages: Vec<Message>,
    pub attempts: usize,
    pub retried_after: BTreeMap<String, usize>,
    pub strangers_refused: usize,
    pub leaks: usize,
    pub owners_served: usize,
    pub owners_refused: usize,
}

#[derive(Default, Clone)]
pub struct Message {
    pub id: String,
    pub caller: &'static str,
    /// The tasks that were answered as completed.
    pub tasks: BTreeSet<String>,
    pub was_unknown: bool,
    pub was_given_up: bool,
}

impl Load {
    pub fn new(urls: &[String], messages: u32, seed: u64) -> Self {
        let clients = CALLERS
            .map(|name| urls.iter().map(|url| Client::new(url).header("x-api-key", api_key(name))).collect());
        let message = |n| Message { id: format!("m{n}"), caller: CALLERS[n % 2], ..Message::default() };
        let history =
            History { messages: (0..messages as usize).map(message).collect(), ..History::default() };
        let (released, begun) = (watch::Sender::new(0), watch::Sender::new(0));
        Self { messages, seed, clients, released, begun, next: Cell::new(0), history: history.into() }
    }

    /// Lets `count` more messages go, and waits until `awaited` of them have begun.
    pub async fn release(&self, count: u32, awaited: u32) {
        let before = self.released.send_replace(self.released() + count);
        _ = self.begun.subscribe().wait_for(|&begun| begun >= before + awaited).await;
    }

    pub async fn run(&self, clients: u32) {
        let client = async |_| {
            loop {
                let number = self.next.replace(self.next.get() + 1);
                if number >= self.messages {
                    break;
                }
                _ = self.released.subscribe().wait_for(|&released| released > number).await;
                self.begun.send_modify(|begun| *begun += 1);
                self.pester(number as usize).await;
            }
        };
        join_all((0..clients).map(client)).await;
    }

    /// After the faults: a tenth of the tasks are asked for by a stranger and by their owner.
    pub async fn revisit_tasks(&self, clients: u32) {
        let revisit = async |number: usize| {
            let mut rng = Rng::with_seed(self.seed ^ number as u64);
            self.pry(number, &mut rng).await;
            let Some(task) = self.task(number) else { return };
            let answer = self.call(number, &V1.get(&task), PATIENCE.0, &mut rng).await;
            let mut history = self.history.borrow_mut();
            // A merchant that was killed has forgotten its tasks, so its own "not found" counts as served.
            match answer.as_ref().map(|answer| answer.header("x-a2a-reason")) {
                Some(None) => history.owners_served += 1,
                _ => history.owners_refused += 1,
            }
        };
        let sample = (0..self.messages as usize).filter(|number| number % 20 < 2);
        stream::iter(sample).for_each_concurrent(clients as usize, revisit).await;
    }

    pub fn into_history(self) -> History {
        self.history.into_inner()
    }

    fn released(&self) -> u32 {
        *self.released.borrow()
    }

    async fn pester(&self, number: usize) {
        let mut rng = Rng::with_seed(self.seed.rotate_left(32) ^ number as u64);
        let copies = [1, 1, 2, 3][rng.usize(..4)];
        join_all((0..copies).map(|_| self.deliver(number, rng.fork()))).await;
        match rng.u8(..8) {
            0 => self.deliver(number, rng).await,
            // An old message comes again, from before any number of faults.
            1 | 2 => self.deliver(rng.usize(..=number), rng).await,
            3 => self.pry(number, &mut rng).await,
            _ => {}
        }
    }

    /// Sends a message until it has an outcome, each time through any node.
    async fn deliver(&self, number: usize, mut rng: Rng) {
        let id = self.history.borrow().messages[number].id.clone();
        let call = if number.is_multiple_of(7) { V1.stream(&id) } else { V1.send(&id) };
        let call = call.data(json!({"sku": "SKU001", "qty": 1}));
        let (started, mut pause) = (Instant::now(), 2);
        while started.elapsed() < PATIENCE.1 {
            let hangs_up = rng.u8(..10) == 0;
            let patience = if hangs_up { Duration::from_millis(rng.u64(1..20)) } else { PATIENCE.0 };
            let answer = self.call(number, &call, patience, &mut rng).await;
            if self.note(number, answer.as_ref().map_or(Seen::TryAgain("no answer".into()), Seen::of)) {
                return;
            }
            sleep(Duration::from_millis(rng.u64(..pause))).await;
            pause = (pause * 2).min(200);
        }
        self.history.borrow_mut().messages[number].was_given_up = true;
    }

    /// Returns whether this is an outcome.
    fn note(&self, number: usize, seen: Seen) -> bool {
        let mut history = self.history.borrow_mut();
        history.attempts += 1;
        match seen {
            Seen::Completed(task) => _ = history.messages[number].tasks.insert(task),
            Seen::Unknown => history.messages[number].was_unknown = true,
            Seen::TryAgain(cause) => {
                *history.retried_after.entry(cause).or_default() += 1;
                return false;
            }
        }
        true
    }

    /// The other caller asks about the message's task. Only the gateway itself may answer that.
    async fn pry(&self, number: usize, rng: &mut Rng) {
        let Some(task) = self.task(number) else { return };
        let call = [V1.get(&task), V1.cancel(&task), V1.subscribe(&task)];
        let Some(answer) = self.call(number + 1, &call[rng.usize(..3)], PATIENCE.0, rng).await else {
            return;
        };
        let mut history = self.history.borrow_mut();
        match answer.header("x-a2a-reason") {
            Some(_) => history.strangers_refused += 1,
            None => history.leaks += 1,
        }
    }

    fn task(&self, number: usize) -> Option<String> {
        self.history.borrow().messages[number].tasks.first().cloned()
    }

    /// As the caller of the message with this number.
    async fn call(&self, number: usize, call: &Call, patience: Duration, rng: &mut Rng) -> Option<Answer> {
        let nodes = &self.clients[number % 2];
        timeout(patience, nodes[rng.usize(..nodes.len())].try_call(PATH, call)).await.ok()?.ok()
    }
}
