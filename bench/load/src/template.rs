//! Text with fixed-width slots, so that a new message costs a few small copies whatever its size.

use std::fmt;

/// Displays as a placeholder: a run of its own control character, which no HTTP head or JSON text holds.
#[derive(Clone, Copy)]
pub enum Slot {
    MessageId = 1,
    CallId,
    Skill,
    TraceId,
    UnixTime,
    IsoTime,
    Signature,
}

impl Slot {
    fn width(self) -> usize {
        match self {
            Self::MessageId => 36,
            Self::CallId | Self::UnixTime => 10,
            Self::Skill => 5,
            Self::TraceId => 32,
            Self::IsoTime => 20,
            Self::Signature => 64,
        }
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (0..self.width()).try_for_each(|_| write!(formatter, "{}", char::from(*self as u8)))
    }
}

pub struct Template {
    bytes: Vec<u8>,
    offsets: [Option<usize>; Slot::Signature as usize + 1],
}

impl Template {
    pub fn new(text: String) -> Self {
        let bytes = text.into_bytes();
        let offsets = std::array::from_fn(|slot| memchr::memchr(slot as u8, &bytes));
        Self { bytes, offsets }
    }

    /// Does nothing when the text has no such slot.
    pub fn set(&mut self, slot: Slot, value: &[u8]) {
        if let Some(start) = self.offsets[slot as usize] {
            self.bytes[start..start + slot.width()].copy_from_slice(value);
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

pub type Uuid = [u8; 36];

pub fn random_uuid() -> Uuid {
    let mut text = random_hex();
    for dash in [8, 13, 18, 23] {
        text[dash] = b'-';
    }
    text
}

pub fn random_hex<const N: usize>() -> [u8; N] {
    let mut text = [0; N];
    fastrand::fill(&mut text);
    text.map(|byte| b"0123456789abcdef"[usize::from(byte & 15)])
}

/// The last `N` decimal digits of `number`, padded with zeros.
pub fn digits<const N: usize>(mut number: u64) -> [u8; N] {
    let mut text = [0; N];
    for digit in text.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
    text
}
