//! Protobuf's wire format: numbered records of four types.

use crate::base::refusal::{Reason, Refusal};

#[derive(Debug, Clone, Copy)]
pub enum Raw<'a> {
    Varint(u64),
    Fixed64(u64),
    Bytes(&'a [u8]),
    Fixed32,
}

/// The records of a message. It ends after the first fault.
pub struct Records<'a>(pub &'a [u8]);

impl<'a> Iterator for Records<'a> {
    type Item = Result<(u32, Raw<'a>), Refusal>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.0.is_empty()).then(|| self.record().inspect_err(|_| self.0 = &[]))
    }
}

impl<'a> Records<'a> {
    fn record(&mut self) -> Result<(u32, Raw<'a>), Refusal> {
        let tag = u32::try_from(self.varint()?).ok().filter(|tag| *tag >= 8);
        let tag = tag.ok_or_else(|| malformed("a field number is out of range"))?;
        let raw = match tag & 7 {
            0 => Raw::Varint(self.varint()?),
            1 => Raw::Fixed64(self.take(8)?.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte))),
            2 => Raw::Bytes(self.varint().and_then(|length| self.take(length))?),
            5 => self.take(4).map(|_| Raw::Fixed32)?,
            _ => return Err(malformed("a field has a wire type that proto3 lacks")),
        };
        Ok((tag >> 3, raw))
    }

    fn varint(&mut self) -> Result<u64, Refusal> {
        let last = self.0.iter().take(10).position(|byte| *byte < 0x80);
        let digits = self.take(last.ok_or_else(|| malformed("a varint does not end"))? as u64 + 1)?;
        Ok(digits.iter().rfold(0, |value, &byte| value << 7 | u64::from(byte & 0x7F)))
    }

    fn take(&mut self, length: u64) -> Result<&'a [u8], Refusal> {
        let split = usize::try_from(length).ok().and_then(|length| self.0.split_at_checked(length));
        let taken;
        (taken, self.0) = split.ok_or_else(|| malformed("a field is cut short"))?;
        Ok(taken)
    }

    /// The content of each record with this number, up to any fault.
    pub fn bytes_of(self, wanted: u32) -> impl Iterator<Item = &'a [u8]> {
        self.flatten().filter_map(move |record| match record {
            (number, Raw::Bytes(bytes)) if number == wanted => Some(bytes),
            _ => None,
        })
    }
}

pub fn malformed(fault: &str) -> Refusal {
    Reason::ParseError.because(format!("the message is not valid protobuf: {fault}"))
}

#[derive(Default)]
pub struct Writer(pub Vec<u8>);

impl Writer {
    pub fn varint(&mut self, number: u32, value: u64) {
        self.0.extend(varint(u64::from(number) << 3).chain(varint(value)));
    }

    pub fn double(&mut self, number: u32, value: f64) {
        self.0.extend(varint(u64::from(number) << 3 | 1).chain(value.to_le_bytes()));
    }

    pub fn bytes(&mut self, number: u32, bytes: &[u8]) {
        self.0.extend(varint(u64::from(number) << 3 | 2).chain(varint(bytes.len() as u64)));
        self.0.extend_from_slice(bytes);
    }

    /// Starts a nested message, and returns what `close` needs.
    pub fn open(&mut self, number: u32) -> usize {
        self.bytes(number, b"");
        self.0.len()
    }

    pub fn close(&mut self, start: usize) {
        match self.0.len() - start {
            length @ ..0x80 => self.0[start - 1] = length as u8,
            length => drop(self.0.splice(start - 1..start, varint(length as u64).collect::<Vec<_>>())),
        }
    }
}

fn varint(value: u64) -> impl Iterator<Item = u8> {
    let rests = std::iter::successors(Some(value), |rest| Some(rest >> 7).filter(|rest| *rest > 0));
    rests.map(|rest| if rest < 0x80 { rest as u8 } else { rest as u8 | 0x80 })
}
