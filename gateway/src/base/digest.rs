//! A short name for a list of texts, the same on every node. It is part of the stored formats.

use sha2::{Digest, Sha256};

pub fn digest(parts: &[&str]) -> [u8; 16] {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u32).to_le_bytes());
        hasher.update(part);
    }
    let digest = hasher.finalize();
    std::array::from_fn(|index| digest[index])
}

/// A shorter one, where a rare collision does no harm. It is never 0, which stands for no text.
pub fn tag(text: &str) -> u32 {
    (u128::from_le_bytes(digest(&[text])) as u32).max(1)
}
