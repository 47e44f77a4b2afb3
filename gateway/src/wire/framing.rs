//! Where the body of an HTTP/1.1 response ends.

use std::io;

use bytes::{Buf, Bytes, BytesMut};

const LONGEST_LINE: usize = 4096;

/// What comes next in a body.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Framing {
    Remaining(u64),
    UntilClose,
    ChunkSize,
    InChunk(u64),
    ChunkEnd,
    Trailers,
}

impl Framing {
    pub const DONE: Self = Self::Remaining(0);

    /// The next piece of content in `inbox`. What follows the body stays there.
    pub fn take(&mut self, inbox: &mut BytesMut) -> io::Result<Option<Bytes>> {
        while !inbox.is_empty() && *self != Self::DONE {
            let most = match *self {
                Self::UntilClose => u64::MAX,
                Self::Remaining(length) | Self::InChunk(length) => length,
                _ => {
                    let Some(end) = memchr::memchr(b'\n', &inbox[..inbox.len().min(LONGEST_LINE)]) else {
                        return if inbox.len() >= LONGEST_LINE { Err(badly_chunked()) } else { Ok(None) };
                    };
                    *self = self.after_line(&inbox[..=end])?;
                    inbox.advance(end + 1);
                    continue;
                }
            };
            let piece = inbox.split_to(inbox.len().min(usize::try_from(most).unwrap_or(usize::MAX)));
            *self = match (*self, most - piece.len() as u64) {
                (Self::Remaining(_), left) => Self::Remaining(left),
                (Self::InChunk(_), 0) => Self::ChunkEnd,
                (Self::InChunk(_), left) => Self::InChunk(left),
                (same, _) => same,
            };
            return Ok(Some(piece.freeze()));
        }
        Ok(None)
    }

    fn after_line(self, line: &[u8]) -> io::Result<Self> {
        match (self, line == b"\r\n") {
            (Self::ChunkEnd, true) => Ok(Self::ChunkSize),
            (Self::Trailers, true) => Ok(Self::DONE),
            (Self::Trailers, false) => Ok(Self::Trailers),
            (Self::ChunkSize, false) => match httparse::parse_chunk_size(line) {
                Ok(httparse::Status::Complete((_, 0))) => Ok(Self::Trailers),
                Ok(httparse::Status::Complete((_, size))) => Ok(Self::InChunk(size)),
                _ => Err(badly_chunked()),
            },
            _ => Err(badly_chunked()),
        }
    }
}

fn badly_chunked() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "its answer is badly chunked")
}
