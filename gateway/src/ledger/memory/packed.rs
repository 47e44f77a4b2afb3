//! An id in as little memory as it allows. Most are UUIDs.

use std::sync::Arc;

use crate::lower_hex;

/// Where the two digits of each byte of a UUID start.
const PAIRS: [u8; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum PackedId {
    Uuid([u8; 16]),
    Text(Box<str>),
}

impl PackedId {
    pub fn new(id: &str) -> Self {
        uuid(id.as_bytes()).map_or_else(|| Self::Text(id.into()), Self::Uuid)
    }

    pub fn text(&self) -> Arc<str> {
        match self {
            Self::Text(text) => Arc::from(&**text),
            Self::Uuid(bytes) => {
                let mut text = [b'-'; 36];
                lower_hex::write(bytes, &mut text, &PAIRS);
                str::from_utf8(&text).unwrap_or_default().into()
            }
        }
    }

    pub fn heap_bytes(&self) -> usize {
        match self {
            Self::Uuid(_) => 0,
            Self::Text(text) => text.len().next_multiple_of(16),
        }
    }
}

/// Lower case only, so that the text comes back exactly.
fn uuid(text: &[u8]) -> Option<[u8; 16]> {
    let is_shaped = text.len() == 36 && [8, 13, 18, 23].iter().all(|&at| text[at] == b'-');
    is_shaped.then(|| lower_hex::read(text, &PAIRS))?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_id_comes_back_as_it_was() {
        let uuid = "e0a158b1-d2d2-42cb-a88c-0c2201fb245b";
        assert_eq!(PackedId::new(uuid).heap_bytes(), 0);
        for id in [uuid, &uuid.to_uppercase(), &uuid.replace('-', "0"), &uuid.replace('e', "g"), "", "tâche"]
        {
            assert_eq!(&*PackedId::new(id).text(), id);
        }
    }
}
