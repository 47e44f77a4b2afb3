//! JSON text that stays within its bounds.

use std::io;

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::{
    base::refusal::{Reason, Refusal},
    wire::{decode::Limits, grpc::scalar},
};

/// Twice what protobuf's libraries take, and well within a thread's stack.
const DEEPEST: usize = 100;

/// Of the JSON that a message becomes.
#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub max_depth: usize,
    pub max_values: usize,
    pub max_size: usize,
}

impl Bounds {
    pub fn of_requests(limits: &Limits) -> Self {
        Self {
            max_depth: limits.max_depth.min(DEEPEST),
            max_values: limits.max_values,
            max_size: limits.max_body,
        }
    }

    pub(in crate::wire::grpc) fn of_answers(max_size: usize) -> Self {
        Self { max_depth: DEEPEST, max_values: usize::MAX, max_size }
    }
}

pub struct Output {
    pub text: Vec<u8>,
    bounds: Bounds,
    depth: usize,
    values: usize,
    /// The bytes of indexes and merged messages that are held beside the text.
    scratch: usize,
}

impl Output {
    pub fn new(text: Vec<u8>, bounds: Bounds) -> Self {
        Self { text, bounds, depth: 0, values: 0, scratch: 0 }
    }

    pub fn open(&mut self, bracket: &str) -> Result<(), Refusal> {
        self.depth += 1;
        if self.depth > self.bounds.max_depth {
            let most = self.bounds.max_depth;
            return Err(Reason::TooDeep
                .because(format!("the message is nested deeper than {most} levels (limits.max_depth)")));
        }
        self.word(bracket)
    }

    pub fn close(&mut self, bracket: &str) -> Result<(), Refusal> {
        self.depth -= 1;
        self.put(bracket.as_bytes())
    }

    pub fn key(&mut self, key: &str) -> Result<(), Refusal> {
        self.string(key)?;
        self.put(b":")
    }

    /// A value that needs no quotes.
    pub fn word(&mut self, word: &str) -> Result<(), Refusal> {
        self.start_value()?;
        self.put(word.as_bytes())
    }

    pub fn string(&mut self, text: &str) -> Result<(), Refusal> {
        self.start_value()?;
        serde_json::to_writer(&mut *self, text).map_err(|_| self.too_large())
    }

    pub fn double(&mut self, value: f64) -> Result<(), Refusal> {
        self.start_value()?;
        scalar::write_double(value, &mut self.text);
        self.put(b"")
    }

    pub fn base64(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        self.word("\"")?;
        bytes.chunks(3 << 10).try_for_each(|chunk| self.put(STANDARD.encode(chunk).as_bytes()))?;
        self.put(b"\"")
    }

    /// Scratch memory has as much room again as the text.
    pub fn hold(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.scratch += bytes;
        if self.scratch <= self.bounds.max_size { Ok(()) } else { Err(self.too_large()) }
    }

    pub fn release(&mut self, bytes: usize) {
        self.scratch -= bytes;
    }

    fn start_value(&mut self) -> Result<(), Refusal> {
        self.values += 1;
        if self.values > self.bounds.max_values {
            let most = self.bounds.max_values;
            return Err(Reason::TooManyValues
                .because(format!("the message has more than {most} keys and values (limits.max_values)")));
        }
        if matches!(self.text.last(), None | Some(b'{' | b'[' | b':')) { Ok(()) } else { self.put(b",") }
    }

    fn put(&mut self, bytes: &[u8]) -> Result<(), Refusal> {
        if self.text.len() + bytes.len() > self.bounds.max_size {
            return Err(self.too_large());
        }
        self.text.extend_from_slice(bytes);
        Ok(())
    }

    fn too_large(&self) -> Refusal {
        let most = self.bounds.max_size;
        Reason::BodyTooLarge
            .because(format!("as JSON the message is larger than {most} bytes (limits.max_body)"))
    }
}

impl io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.put(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
