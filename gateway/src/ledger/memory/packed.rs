//! An id, or the lack of one, in 16 bytes. Most ids are UUIDs, and need no more.

use std::{num::NonZeroU64, sync::Arc};

use crate::base::lower_hex;

/// Where the two digits of each byte of a UUID start.
const PAIRS: [u8; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PackedId {
    /// A first half of zero is what marks the other kind.
    Uuid(NonZeroU64, u64),
    Other(Option<Box<Box<str>>>),
}

impl PackedId {
    pub fn new(id: Option<&str>) -> Self {
        id.and_then(uuid).unwrap_or_else(|| Self::Other(id.map(|text| Box::new(text.into()))))
    }

    pub fn text(&self) -> Option<Arc<str>> {
        match self {
            Self::Other(text) => text.as_ref().map(|text| Arc::from(&***text)),
            Self::Uuid(high, low) => {
                let (number, mut text) = (u128::from(high.get()) << 64 | u128::from(*low), [b'-'; 36]);
                lower_hex::write(&number.to_be_bytes(), &mut text, &PAIRS);
                str::from_utf8(&text).ok().map(Arc::from)
            }
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Other(Some(text)) => size_of::<Box<str>>() + text.len().next_multiple_of(16),
            _ => 0,
        }
    }
}

/// Lower case only, so that the text comes back exactly.
fn uuid(text: &str) -> Option<PackedId> {
    let text = text.as_bytes();
    let is_shaped = text.len() == 36 && [8, 13, 18, 23].iter().all(|&at| text[at] == b'-');
    let number = u128::from_be_bytes(is_shaped.then(|| lower_hex::read(text, &PAIRS))??);
    Some(PackedId::Uuid(NonZeroU64::new((number >> 64) as u64)?, number as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_id_comes_back_as_it_was() {
        let (uuid, nil) = ("e0a158b1-d2d2-42cb-a88c-0c2201fb245b", "00000000-0000-0000-0000-000000000001");
        assert_eq!((size_of::<PackedId>(), PackedId::new(Some(uuid)).heap_bytes()), (16, 0));
        for id in
            [uuid, nil, &uuid.to_uppercase(), &uuid.replace('-', "0"), &uuid.replace('e', "g"), "", "tâche"]
        {
            assert_eq!(PackedId::new(Some(id)).text().as_deref(), Some(id));
        }
        assert_eq!(PackedId::new(None).text(), None);
    }
}
