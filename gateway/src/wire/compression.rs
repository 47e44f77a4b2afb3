//! Answers that come compressed, though the gateway asks for none.

use std::io::{self, Write};

use bytes::{Buf, Bytes};
use flate2::write::{MultiGzDecoder, ZlibDecoder};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Compression {
    Gzip,
    Deflate,
}

impl Compression {
    /// Reads a `Content-Encoding`. Servers put all kinds of words there for none, such as `none` and `utf-8`.
    pub fn read(value: &[u8]) -> io::Result<Option<Self>> {
        let mut found = None;
        for name in value.to_ascii_lowercase().split(|&byte| byte == b',') {
            found = match (name.trim_ascii(), found) {
                (b"gzip" | b"x-gzip", None) => Some(Self::Gzip),
                (b"deflate", None) => Some(Self::Deflate),
                // The ids in it could not be read, and its tasks would have no owner.
                (b"gzip" | b"x-gzip" | b"deflate" | b"br" | b"zstd" | b"compress" | b"x-compress", _) => {
                    return Err(invalid(
                        "it compressed its answer unasked, and not just with gzip or deflate",
                    ));
                }
                _ => found,
            };
        }
        Ok(found)
    }
}

/// Decompresses a little at a time, so that the reader's limits hold however well the body compresses.
pub enum Inflater {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Deflate(ZlibDecoder<Vec<u8>>),
}

impl Inflater {
    /// It becomes 256 KiB at most.
    const STEP: usize = 256;

    pub fn new(compression: Compression) -> Self {
        match compression {
            Compression::Gzip => Self::Gzip(MultiGzDecoder::new(Vec::new())),
            Compression::Deflate => Self::Deflate(ZlibDecoder::new(Vec::new())),
        }
    }

    /// The next piece, which may be empty. `None` once `packed` is used up.
    pub fn take(&mut self, packed: &mut Bytes) -> io::Result<Option<Bytes>> {
        if packed.is_empty() {
            return Ok(None);
        }
        let step = &packed[..packed.len().min(Self::STEP)];
        let piece = match self {
            Self::Gzip(decoder) => feed(decoder, step).map(|()| std::mem::take(decoder.get_mut())),
            Self::Deflate(decoder) => feed(decoder, step).map(|()| std::mem::take(decoder.get_mut())),
        };
        packed.advance(step.len());
        piece.map(|piece| Some(piece.into())).map_err(|_| invalid("its compressed answer is damaged"))
    }

    /// Fails if gzip's checksum is wrong or missing.
    pub fn finish(&mut self) -> io::Result<()> {
        let finished = match self {
            Self::Gzip(decoder) => decoder.try_finish(),
            Self::Deflate(decoder) => decoder.try_finish(),
        };
        finished.map_err(|_| invalid("its compressed answer is cut short"))
    }
}

fn feed(decoder: &mut impl Write, step: &[u8]) -> io::Result<()> {
    decoder.write_all(step).and_then(|()| decoder.flush())
}

fn invalid(cause: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}
