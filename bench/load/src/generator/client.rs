//! One caller on one connection.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::time::timeout;

use super::check::Check;
use super::dial::Dialer;
use super::options::{Call, Options};
use super::request::Request;
use crate::http::{Connection, Framing};
use crate::template::{Uuid, random_uuid};

pub struct Client {
    options: Arc<Options>,
    dialer: Dialer,
    connection: Option<Connection>,
    request: Request,
    check: Check,
    duplicates: Vec<Uuid>,
    first: Option<Uuid>,
    pub tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    pub requests: u64,
    pub replayed: u64,
    pub answer_bytes: u64,
    pub latencies: Vec<Duration>,
}

impl Client {
    pub async fn connect(options: Arc<Options>, dialer: Dialer, credential: &str) -> Result<Self> {
        let mut client = Self {
            request: Request::new(&options, credential)?,
            check: Check::new(options.auth, options.call, options.events as usize),
            connection: Some(dialer.dial().await?),
            duplicates: Vec::new(),
            first: None,
            tally: Tally::default(),
            dialer,
            options,
        };
        for _ in 0..client.options.duplicates {
            let message_id = random_uuid();
            client.exchange(&message_id).await?;
            client.duplicates.push(message_id);
        }
        Ok(client)
    }

    pub async fn send(&mut self) -> Result<()> {
        let message_id = fastrand::choice(&self.duplicates).copied().unwrap_or_else(random_uuid);
        self.first.get_or_insert(message_id);
        self.exchange(&message_id).await
    }

    /// Checks what the measurement took for granted: that streams stayed open and messages were remembered.
    pub async fn confirm(&mut self) -> Result<()> {
        if self.options.call == Call::Hold {
            let connection = self.connection.as_mut().context("no stream is open")?;
            while let Ok(chunk) = timeout(Duration::from_millis(10), connection.chunk()).await {
                let chunk = chunk.context("a held stream broke")?.context("a held stream ended")?;
                ensure!(chunk.starts_with(b":"), "a held stream said {}", String::from_utf8_lossy(chunk));
            }
        }
        if let Some(first) = self.first.filter(|_| self.options.recall) {
            let replayed = self.tally.replayed;
            self.exchange(&first).await?;
            ensure!(self.tally.replayed > replayed, "the first message was forgotten");
        }
        Ok(())
    }

    async fn exchange(&mut self, message_id: &Uuid) -> Result<()> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.dialer.dial().await?,
        };
        connection.write(self.request.next(message_id)?).await?;
        let head = connection.response_head().await?;
        let body = match (self.options.call, head.framing) {
            (Call::Hold, Framing::Chunked) => &first_event(&mut connection).await?,
            _ => connection.body(head.framing).await?,
        };
        self.check.verify(head.status, body, message_id, &self.request.call_id())?;

        self.tally.requests += 1;
        self.tally.replayed += u64::from(head.replayed);
        self.tally.answer_bytes += body.len() as u64;
        if self.options.reconnect {
            return connection.close().await;
        }
        self.connection = Some(connection);
        Ok(())
    }
}

async fn first_event(connection: &mut Connection) -> Result<Vec<u8>> {
    let mut event = Vec::new();
    while let Some(chunk) = connection.chunk().await? {
        event.extend_from_slice(chunk);
        if event.ends_with(b"}\n\n") {
            return Ok(event);
        }
    }
    bail!("the stream ended before its first event: {}", String::from_utf8_lossy(&event))
}
