//! The body of an agent's response, a piece at a time.

use std::io;

use bytes::{Buf, Bytes};

use super::{Head, head::invalid, pool::Connection};

const LONGEST_LINE: usize = 4096;

pub struct Body {
    /// Back in the pool once the body has been read.
    connection: Option<Connection>,
    state: State,
    keeps_alive: bool,
    read_size: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Remaining(u64),
    UntilClose,
    ChunkSize,
    InChunk(u64),
    ChunkEnd,
    Trailers,
}

impl Body {
    pub(super) fn new(connection: Connection, head: &Head) -> Self {
        let state = match head.length {
            _ if matches!(head.status, 204 | 304) => State::Remaining(0),
            _ if head.is_chunked => State::ChunkSize,
            Some(length) => State::Remaining(length),
            None => State::UntilClose,
        };
        // Many streams sit idle, each with its buffer.
        let read_size = if head.is_event_stream { 4 << 10 } else { 64 << 10 };
        let keeps_alive = head.keeps_alive && !(head.is_chunked && head.length.is_some());
        let mut body = Self { connection: Some(connection), state, keeps_alive, read_size };
        body.finish_if_read();
        body
    }

    /// The bytes still to come, where the agent has said.
    pub fn remaining(&self) -> Option<u64> {
        match self.state {
            State::Remaining(length) => Some(length),
            _ => None,
        }
    }

    /// `None` at the end. Safe to cancel.
    pub async fn next(&mut self) -> io::Result<Option<Bytes>> {
        loop {
            if let Some(piece) = self.buffered()? {
                return Ok(Some(piece));
            }
            let Some(connection) = &mut self.connection else { return Ok(None) };
            match connection.fill(self.read_size).await {
                Err(error)
                    if self.state == State::UntilClose && error.kind() == io::ErrorKind::UnexpectedEof =>
                {
                    self.connection = None;
                }
                filled => filled?,
            }
        }
    }

    /// A piece that has already arrived.
    pub fn buffered(&mut self) -> io::Result<Option<Bytes>> {
        while let Some(Connection { inbox, .. }) = self.connection.as_mut().filter(|it| !it.inbox.is_empty())
        {
            let mut take = |most: u64| {
                let piece =
                    inbox.split_to(inbox.len().min(usize::try_from(most).unwrap_or(usize::MAX))).freeze();
                (most - piece.len() as u64, piece)
            };
            let (state, piece) = match self.state {
                State::UntilClose => (State::UntilClose, Some(take(u64::MAX).1)),
                State::Remaining(length) => {
                    let (left, piece) = take(length);
                    (State::Remaining(left), Some(piece))
                }
                State::InChunk(length) => match take(length) {
                    (0, piece) => (State::ChunkEnd, Some(piece)),
                    (left, piece) => (State::InChunk(left), Some(piece)),
                },
                state => {
                    let Some(end) = memchr::memchr(b'\n', inbox) else {
                        return if inbox.len() > LONGEST_LINE { Err(badly_chunked()) } else { Ok(None) };
                    };
                    let next = after_line(state, &inbox[..=end])?;
                    inbox.advance(end + 1);
                    (next, None)
                }
            };
            self.state = state;
            self.finish_if_read();
            if piece.is_some() {
                return Ok(piece);
            }
        }
        Ok(None)
    }

    fn finish_if_read(&mut self) {
        let connection = self.connection.take_if(|_| self.state == State::Remaining(0));
        if let Some(connection) = connection.filter(|_| self.keeps_alive) {
            connection.recycle();
        }
    }
}

fn after_line(state: State, line: &[u8]) -> io::Result<State> {
    match (state, line == b"\r\n") {
        (State::ChunkEnd, true) => Ok(State::ChunkSize),
        (State::Trailers, true) => Ok(State::Remaining(0)),
        (State::Trailers, false) => Ok(State::Trailers),
        (State::ChunkSize, false) => match httparse::parse_chunk_size(line) {
            Ok(httparse::Status::Complete((_, 0))) => Ok(State::Trailers),
            Ok(httparse::Status::Complete((_, size))) => Ok(State::InChunk(size)),
            _ => Err(badly_chunked()),
        },
        _ => Err(badly_chunked()),
    }
}

fn badly_chunked() -> io::Error {
    invalid("its answer is badly chunked")
}
