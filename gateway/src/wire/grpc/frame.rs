//! Messages on a stream: a compressed flag, a big-endian length and the bytes.

use std::io::Read;

use bytes::{Bytes, BytesMut};
use flate2::bufread::{MultiGzDecoder, ZlibDecoder};

use crate::base::refusal::{Reason, Refusal, quoted};

/// The value of `grpc-accept-encoding`.
pub const ACCEPTED_ENCODINGS: &str = "identity,deflate,gzip";
pub(super) const PREFIX: usize = 5;

/// Finds the messages in a stream, however it is cut. Take them after each `push`, and it holds no more than one
/// message and one piece.
pub struct Deframer {
    buffer: BytesMut,
    max_size: usize,
}

impl Deframer {
    pub fn new(max_size: usize) -> Self {
        Self { buffer: BytesMut::new(), max_size }
    }

    pub fn push(&mut self, piece: &[u8]) {
        self.buffer.extend_from_slice(piece);
    }

    /// A message that is too large is refused as soon as its length is known.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, FrameError> {
        let prefix = Prefix::read(&self.buffer, self.max_size)?;
        let whole = prefix.filter(|prefix| self.buffer.len() >= prefix.frame_size());
        Ok(whole.map(|prefix| prefix.frame(self.buffer.split_to(prefix.frame_size()).freeze())))
    }

    /// The bytes held. Any at the end of a stream are a message that was cut short.
    pub fn pending(&self) -> usize {
        self.buffer.len()
    }
}

/// What comes before a message.
#[derive(Clone, Copy)]
pub struct Prefix {
    is_compressed: bool,
    length: usize,
}

impl Prefix {
    /// Nothing, while there are too few bytes.
    pub fn read(bytes: &[u8], max_size: usize) -> Result<Option<Self>, FrameError> {
        let Some(&[flag, length @ ..]) = bytes.first_chunk::<PREFIX>() else { return Ok(None) };
        match u32::from_be_bytes(length) as usize {
            _ if flag > 1 => Err(FrameError::Flag(flag)),
            length if length > max_size => Err(FrameError::TooLarge(max_size)),
            length => Ok(Some(Self { is_compressed: flag == 1, length })),
        }
    }

    pub fn frame_size(self) -> usize {
        PREFIX + self.length
    }

    /// `bytes` start with this prefix.
    pub fn frame(self, bytes: Bytes) -> Frame {
        Frame { is_compressed: self.is_compressed, bytes: bytes.slice(PREFIX..) }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    pub is_compressed: bool,
    pub bytes: Bytes,
}

impl Frame {
    /// The protobuf. Decompression stops at `max_size`.
    pub fn open(&self, encoding: Encoding, max_size: usize) -> Result<Bytes, FrameError> {
        let (mut plain, most) = (Vec::new(), (max_size as u64).saturating_add(1));
        let read = match encoding {
            _ if !self.is_compressed => return Ok(self.bytes.clone()),
            Encoding::Identity => return Err(FrameError::NoEncoding),
            Encoding::Gzip => MultiGzDecoder::new(&self.bytes[..]).take(most).read_to_end(&mut plain),
            Encoding::Deflate => ZlibDecoder::new(&self.bytes[..]).take(most).read_to_end(&mut plain),
        };
        match read {
            Ok(size) if size <= max_size => Ok(plain.into()),
            Ok(_) => Err(FrameError::TooLarge(max_size)),
            Err(_) => Err(FrameError::Corrupt),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Encoding {
    Identity,
    Gzip,
    Deflate,
}

impl Encoding {
    pub const HEADER: &str = "grpc-encoding";

    pub fn named(header: Option<&[u8]>) -> Result<Self, FrameError> {
        match header {
            None | Some(b"identity") => Ok(Self::Identity),
            Some(b"gzip") => Ok(Self::Gzip),
            Some(b"deflate") => Ok(Self::Deflate),
            Some(other) => Err(FrameError::UnknownEncoding(quoted(&String::from_utf8_lossy(other)))),
        }
    }
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum FrameError {
    #[error("a gRPC message starts with the flag {0}, not 0 or 1")]
    Flag(u8),
    #[error("a gRPC message is larger than {0} bytes")]
    TooLarge(usize),
    #[error("a gRPC message is compressed, and no `grpc-encoding` says how")]
    NoEncoding,
    #[error("the `grpc-encoding` is {0}, not gzip or deflate")]
    UnknownEncoding(String),
    #[error("a compressed gRPC message is corrupt")]
    Corrupt,
}

impl FrameError {
    pub fn in_request(self) -> Refusal {
        match self {
            Self::TooLarge(_) => Reason::BodyTooLarge.because(format!("{self} (limits.max_body)")),
            Self::UnknownEncoding(_) => Reason::UnsupportedMediaType.because(self.to_string()),
            _ => Reason::MalformedHttp.because(self.to_string()),
        }
    }

    pub fn in_answer(self) -> Refusal {
        let is_too_large = matches!(self, Self::TooLarge(_));
        let reason = if is_too_large { Reason::AnswerTooLarge } else { Reason::InvalidAgentResponse };
        reason.because(format!("in the agent's answer, {self}"))
    }
}

/// A small message in its frame.
pub fn framed(message: &[u8]) -> Bytes {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat().into()
}

/// Fills in the `PREFIX` bytes that were left free before a message.
pub(super) fn seal(mut frame: Vec<u8>) -> Result<Bytes, Refusal> {
    let length = u32::try_from(frame.len() - PREFIX)
        .map_err(|_| Reason::UnsupportedOperation.because("a gRPC message holds less than 4 GiB"))?;
    frame[1..PREFIX].copy_from_slice(&length.to_be_bytes());
    Ok(frame.into())
}
