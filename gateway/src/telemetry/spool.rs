//! Lines on their way to a sink: a bounded buffer for each thread, and one thread that empties them.

use std::{
    fmt::Display,
    io, mem,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::Duration,
};

use serde::Serialize;

use super::per_thread::PerThread;

const INTERVAL: Duration = Duration::from_millis(100);
/// A buffer that reaches this size is emptied at once. A sink gets about this much at a time.
const BATCH_BYTES: usize = 256 << 10;
/// A buffer of this size takes no more lines.
const BUFFER_BYTES: usize = 4 << 20;

pub struct Spool {
    shared: Arc<Shared>,
    /// Each message starts a round of writing, whose end is told to the sender in it.
    wake: Sender<Option<Sender<()>>>,
}

struct Shared {
    buffers: PerThread<Vec<u8>>,
    losses: Losses,
}

impl Spool {
    /// `sink` gets whole lines, and may block.
    pub fn start(
        name: &'static str,
        mut sink: impl FnMut(&[u8]) -> io::Result<()> + Send + 'static,
    ) -> Result<Self, String> {
        let shared = Arc::new(Shared { buffers: PerThread::default(), losses: Losses::new(name) });
        let (wake, woken) = mpsc::channel();
        let spool = Self { shared: shared.clone(), wake };
        let write = move || {
            loop {
                let signal = woken.recv_timeout(INTERVAL);
                shared.drain(&mut sink);
                match signal {
                    Ok(Some(flushed)) => _ = flushed.send(()),
                    Err(RecvTimeoutError::Disconnected) => return,
                    Ok(None) | Err(RecvTimeoutError::Timeout) => {}
                }
            }
        };
        let started = thread::Builder::new().name(name.into()).spawn(write);
        started.map(|_| spool).map_err(|error| format!("cannot start the {name} thread: {error}"))
    }

    pub fn push_json(&self, record: &impl Serialize) {
        self.push(|buffer| {
            serde_json::to_writer(&mut *buffer, record)?;
            buffer.push(b'\n');
            Ok(())
        });
    }

    /// `write` appends one line, with its line end.
    pub fn push(&self, write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) {
        let mut buffer = self.shared.buffers.own();
        let before = buffer.len();
        if before >= BUFFER_BYTES || write(&mut buffer).is_err() {
            buffer.truncate(before);
            self.shared.losses.add(1);
        } else if before < BATCH_BYTES && buffer.len() >= BATCH_BYTES {
            let _ = self.wake.send(None);
        }
    }

    /// The receiver hears when every line pushed so far has been given to the sink.
    pub fn flush(&self) -> Receiver<()> {
        let (flushed, receiver) = mpsc::channel();
        let _ = self.wake.send(Some(flushed));
        receiver
    }

    pub fn name(&self) -> &'static str {
        self.shared.losses.sink
    }

    pub fn dropped(&self) -> u64 {
        self.shared.losses.count()
    }
}

impl Shared {
    fn drain(&self, sink: &mut impl FnMut(&[u8]) -> io::Result<()>) {
        let taken: Vec<_> = self.buffers.each().map(|mut buffer| mem::take(&mut *buffer)).collect();
        let lines = taken.concat();
        drop(taken);
        let mut rest = &lines[..];
        while !rest.is_empty() {
            let line_end = rest.get(BATCH_BYTES..).and_then(|tail| memchr::memchr(b'\n', tail));
            let batch;
            (batch, rest) = rest.split_at(line_end.map_or(rest.len(), |at| BATCH_BYTES + at + 1));
            self.losses.note(&sink(batch), memchr::memchr_iter(b'\n', batch).count());
        }
    }
}

/// The records that one sink has lost.
#[derive(Debug)]
pub struct Losses {
    sink: &'static str,
    count: AtomicU64,
    failing: AtomicBool,
}

impl Losses {
    pub fn new(sink: &'static str) -> Self {
        Self { sink, count: AtomicU64::new(0), failing: AtomicBool::new(false) }
    }

    pub fn add(&self, records: usize) {
        self.count.fetch_add(records as u64, Relaxed);
    }

    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// Takes the outcome of a delivery. An outage is logged at its start and its end only.
    pub fn note(&self, outcome: &Result<(), impl Display>, records: usize) {
        if outcome.is_err() {
            self.add(records);
        }
        match (outcome, self.failing.swap(outcome.is_err(), Relaxed)) {
            (Err(error), false) => tracing::warn!(sink = self.sink, %error, "telemetry is being dropped"),
            (Ok(()), true) => tracing::info!(sink = self.sink, "telemetry is being delivered again"),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stuck_sink_costs_counted_lines_and_never_holds_the_writer_up() {
        const PUSHED: usize = 3 * BUFFER_BYTES / 1024;
        let (release, stuck) = mpsc::channel::<()>();
        let (deliver, delivered) = mpsc::channel();
        let spool = Spool::start("test", move |lines| {
            let _ = stuck.recv();
            deliver.send(lines.to_vec()).map_err(io::Error::other)
        })
        .unwrap();
        let text = "x".repeat(1021);
        (0..PUSHED).for_each(|_| spool.push_json(&text));
        drop(release);
        spool.flush().recv().unwrap();

        let batches: Vec<_> = delivered.try_iter().collect();
        assert!(batches.iter().all(|batch| batch.len() % 1024 == 0 && batch.len() <= BATCH_BYTES + 1024));
        let written = batches.concat().len();
        assert!((BUFFER_BYTES..=2 * BUFFER_BYTES).contains(&written));
        assert_eq!(written / 1024 + spool.dropped() as usize, PUSHED);
    }

    #[test]
    fn lines_that_the_sink_refuses_are_counted() {
        let spool = Spool::start("test", |_| Err(io::ErrorKind::StorageFull.into())).unwrap();
        (0..3).for_each(|_| spool.push_json(&"a\nb"));
        spool.flush().recv().unwrap();
        assert_eq!(spool.dropped(), 3);
    }
}
