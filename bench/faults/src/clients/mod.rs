//! Clients that retry far more than is polite, and that try to reach each other's tasks.

mod door;
mod grpc;
mod history;
mod plan;
mod seen;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use self::door::Door;
#[cfg(test)]
pub use self::history::Success;
pub use self::history::{History, Message, Surprise};
use self::plan::Ask;
pub use self::plan::{Agent, Dialect, Plan, Url, Way};
pub use self::seen::Seen;
use crate::setup::Setup;

const ATTEMPT_PATIENCE: Duration = Duration::from_secs(20);
const MESSAGE_PATIENCE: Duration = Duration::from_secs(150);
/// An unsafe policy may leave messages with no outcome, which a control need not wait out.
const CONTROL_PATIENCE: Duration = Duration::from_secs(10);
/// A gateway may make a call about a task wait for a message that the merchant is holding.
const ASK_PATIENCE: Duration = Duration::from_secs(5);
const PROGRESS: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(5);
/// Of the messages that begin during one fault, so many are sent again at the end.
const MOST_SUSPECTS: usize = 300;

pub struct Load {
    pub doors: Vec<Door>,
    agents: &'static [Agent],
    /// Retries change their URL and dialect, and some calls are gRPC.
    is_careless: bool,
    patience: Duration,
    clients: usize,
    seed: u64,
    /// One permit for each message that may begin.
    waiting: Semaphore,
    released: Cell<usize>,
    suspects: RefCell<BTreeSet<usize>>,
    history: RefCell<History>,
}

impl Load {
    pub fn new(nodes: &[SocketAddr], setup: &Setup, clients: usize, seed: u64) -> Self {
        Self {
            doors: nodes.iter().copied().map(Door::new).collect(),
            agents: setup.agents(),
            is_careless: setup.is_careless(),
            patience: if let Setup::Control(_) = setup { CONTROL_PATIENCE } else { MESSAGE_PATIENCE },
            clients,
            seed,
            waiting: Semaphore::new(0),
            released: Cell::new(0),
            suspects: RefCell::default(),
            history: RefCell::default(),
        }
    }

    /// Sends the messages that are released, until `close`.
    pub async fn run(&self) {
        let client = async |_| {
            while let Ok(permit) = self.waiting.acquire().await {
                permit.forget();
                let number = self.begun();
                self.history.borrow_mut().messages.push(Message::default());
                self.pester(number).await;
            }
        };
        stream::iter(0..self.clients).for_each_concurrent(None, client).await;
    }

    /// Says now and then how far a long or a stuck run has got.
    pub async fn show_progress(&self) -> Infallible {
        loop {
            sleep(PROGRESS).await;
            let history = self.history.borrow();
            eprintln!("  so far {} messages, retried after: {}", history.messages.len(), history.causes());
        }
    }

    pub fn release_up_to(&self, total: usize) {
        let before = self.released.replace(total.max(self.released.get()));
        self.waiting.add_permits(total.saturating_sub(before));
    }

    /// Keeps a trickle going for a moment, for a fault that waits for traffic.
    pub async fn feed(&self) {
        self.release_up_to(self.begun() + 1);
        sleep(POLL).await;
    }

    pub fn begun(&self) -> usize {
        self.history.borrow().messages.len()
    }

    pub async fn await_begun(&self, count: usize) {
        while self.begun() < count {
            sleep(POLL).await;
        }
    }

    pub async fn close(&self) {
        self.await_begun(self.released.get()).await;
        self.waiting.close();
    }

    pub fn succeeded_from(&self, first: usize) -> usize {
        self.history.borrow().messages[first..].iter().filter(|message| message.success.is_some()).count()
    }

    /// Marks the messages around a fault that came when `first` was the next to begin.
    pub fn suspect(&self, first: usize) {
        let last = self.begun().min(first + MOST_SUSPECTS);
        self.suspects.borrow_mut().extend(first.saturating_sub(self.clients)..last);
    }

    /// After the faults: the messages around each are sent again, since a lost record shows only to a retry.
    /// Then a stranger and the owner ask for those tasks, and for one in fifty of the others.
    pub async fn revisit(&self) {
        let suspects = self.suspects.take();
        let revisit = async |number| {
            let mut rng = Rng::with_seed(self.seed ^ number as u64);
            if suspects.contains(&number) {
                self.deliver(number, rng.fork()).await;
            }
            self.ask(number, Plan::caller(number + 1), any_ask(&mut rng), &mut rng).await;
            self.ask(number, Plan::caller(number), any_ask(&mut rng), &mut rng).await;
        };
        // A step of 100 would pass over some of the agents.
        let sample = (0..self.begun()).filter(|number| number % 102 < 2 || suspects.contains(number));
        stream::iter(sample).for_each_concurrent(self.clients, revisit).await;
    }

    /// The owner gets, subscribes to and cancels a message's task. Returns whether it had been given one.
    pub async fn ask_in_every_way(&self, number: usize) -> bool {
        let (mut rng, was_given) = (Rng::with_seed(self.seed ^ number as u64), self.task(number).is_some());
        let asks = Ask::ALL.map(|ask| (ask, rng.fork()));
        join_all(
            asks.map(async |(ask, mut rng)| self.ask(number, Plan::caller(number), ask, &mut rng).await),
        )
        .await;
        was_given
    }

    pub fn into_history(self) -> History {
        let broken_grpc_calls = self.doors.iter().map(|door| door.broken_grpc_calls.get()).sum();
        History { broken_grpc_calls, ..self.history.into_inner() }
    }

    async fn pester(&self, number: usize) {
        let mut rng = Rng::with_seed(self.seed.rotate_left(32) ^ number as u64);
        let copies = [1, 1, 2, 3][rng.usize(..4)];
        join_all((0..copies).map(|_| self.deliver(number, rng.fork()))).await;
        match rng.u8(..8) {
            0 => self.deliver(number, rng.fork()).await,
            // An old message comes again, from before any number of faults.
            1 | 2 => self.deliver(rng.usize(..=number), rng.fork()).await,
            3 => self.ask(number, Plan::caller(number + 1), any_ask(&mut rng), &mut rng).await,
            _ => {}
        }
        if self.plan(number).agent == Agent::Counter && rng.bool() {
            // A multiple of 8 earlier, the agent and the caller are the same.
            let meant = if rng.bool() { number } else { number - 8 * rng.usize(..=number / 8) };
            self.ask(meant, Plan::caller(meant), any_ask(&mut rng), &mut rng).await;
        }
    }

    /// Sends a message until it has an outcome, each time through any node.
    async fn deliver(&self, number: usize, mut rng: Rng) {
        let (started, mut pause) = (Instant::now(), 2);
        while started.elapsed() < self.patience {
            let way = match self.is_careless {
                true => Way::any(&mut rng, &Dialect::ALL),
                false => Way::any(&mut Rng::with_seed(number as u64), &Dialect::JSON),
            };
            let hangs_up = rng.u8(..10) == 0;
            let patience = if hangs_up {
                Duration::from_millis(rng.u64(1..20))
            } else {
                ATTEMPT_PATIENCE.min(self.patience)
            };
            let door = &self.doors[rng.usize(..self.doors.len())];
            let is_upgraded = door.is_upgraded.get();
            let seen = timeout(patience, door.post(self.plan(number).send(way))).await;
            if self.history.borrow_mut().sent(number, way, is_upgraded, seen.ok().and_then(Result::ok)) {
                return;
            }
            sleep(Duration::from_millis(rng.u64(..pause))).await;
            pause = (pause * 2).min(400);
        }
        self.history.borrow_mut().messages[number].was_given_up = true;
    }

    /// A call about the task that this message was given, if any.
    async fn ask(&self, number: usize, caller: &'static str, ask: Ask, rng: &mut Rng) {
        let Some(task) = self.task(number) else { return };
        let (plan, door) = (self.plan(number), &self.doors[rng.usize(..self.doors.len())]);
        let (url, is_grpc) = (Url::ALL[rng.usize(..Url::ALL.len())], self.is_careless && rng.bool());
        let request = plan.ask(ask, caller, &task, url, is_grpc);
        if let Ok(Ok(seen)) = timeout(ASK_PATIENCE, door.post(request)).await {
            self.history.borrow_mut().asked(plan, ask, caller, is_grpc, &seen);
        }
    }

    fn plan(&self, number: usize) -> Plan {
        Plan::new(number, self.agents)
    }

    fn task(&self, number: usize) -> Option<Box<str>> {
        Some(self.history.borrow().messages[number].success.as_ref()?.task.clone())
    }
}

fn any_ask(rng: &mut Rng) -> Ask {
    Ask::ALL[rng.usize(..Ask::ALL.len())]
}
