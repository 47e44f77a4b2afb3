//! A thread that syncs the journal once for all the calls that are waiting.

use std::{
    io,
    sync::{Arc, mpsc},
    thread::JoinHandle,
};

use tokio::sync::oneshot;

use super::{Fault, keeper::Keeper};

type Waiter = oneshot::Sender<Result<(), Fault>>;

pub struct Syncer {
    waiters: mpsc::Sender<Waiter>,
    /// Dropped after the sender, which is what ends the thread.
    _thread: Joined,
}

struct Joined(Option<JoinHandle<()>>);

impl Syncer {
    pub fn start(keeper: Arc<Keeper>) -> io::Result<Self> {
        let (waiters, queue) = mpsc::channel::<Waiter>();
        let thread = std::thread::Builder::new().name("store-sync".into()).spawn(move || {
            while let Ok(first) = queue.recv() {
                let group: Vec<_> = [first].into_iter().chain(queue.try_iter()).collect();
                let synced = keeper.sync();
                group.into_iter().for_each(|waiter| drop(waiter.send(synced.clone())));
            }
        })?;
        Ok(Self { waiters, _thread: Joined(Some(thread)) })
    }

    /// Waits for a sync that starts after this call.
    pub async fn sync(&self) -> Result<(), Fault> {
        let (waiter, synced) = oneshot::channel();
        // If it cannot be sent, the waiter is dropped, which shows below.
        let _ = self.waiters.send(waiter);
        synced.await.unwrap_or_else(|_| Err(Fault::Failed("the thread that syncs has stopped".into())))
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}
