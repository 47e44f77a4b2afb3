//! Tells which keys are spellings of one name.

use smallvec::SmallVec;

use super::Json;

/// Whether the two differ only in case and underscores.
pub fn is_same_name(first: &str, second: &str) -> bool {
    first == second || letters(first).eq(letters(second))
}

/// The same for all spellings of a key. A caller can make two names collide, so a match alone may only refuse.
pub(super) fn folded_hash(key: &str) -> u64 {
    hash_if_plain(key.as_bytes()).unwrap_or_else(|| hash_unusual(key))
}

/// `folded_hash` of an ASCII name of up to 32 bytes, for constants.
pub(super) const fn hash_of_name(name: &str) -> u64 {
    let (name, mut kept, mut length, mut index) = (name.as_bytes(), [0; 32], 0, 0);
    while index < name.len() {
        kept[length] = name[index];
        length += (name[index] != b'_') as usize;
        index += 1;
    }
    hash_words(kept.split_at(length).0).0
}

#[inline(never)]
pub(super) fn hash_of_key(key: Json<'_>) -> u64 {
    key.plain_text()
        .and_then(hash_if_plain)
        .unwrap_or_else(|| hash_unusual(&key.as_str().unwrap_or_default()))
}

#[inline]
fn hash_if_plain(key: &[u8]) -> Option<u64> {
    let (hash, is_plain) = hash_words(key);
    is_plain.then_some(hash)
}

fn hash_unusual(key: &str) -> u64 {
    let mut kept = SmallVec::<[u8; 64]>::new();
    letters(key).for_each(|letter| kept.extend(letter.encode_utf8(&mut [0; 4]).bytes()));
    hash_words(&kept).0
}

fn letters(key: &str) -> impl Iterator<Item = char> {
    key.chars().filter(|&letter| letter != '_').map(|letter| match letter {
        // Go's JSON takes the Kelvin sign for k and the long s for s.
        '\u{212A}' => 'k',
        '\u{17F}' => 's',
        letter => letter.to_ascii_lowercase(),
    })
}

/// Hashes eight bytes at a time, with ASCII letters in lower case. Also says whether all are ASCII and none is
/// an underscore.
#[inline]
const fn hash_words(key: &[u8]) -> (u64, bool) {
    const ONES: u64 = u64::MAX / 255;
    const TOPS: u64 = ONES << 7;
    const MIXER: u64 = 0x9E37_79B9_7F4A_7C15;
    let (mut hash, mut oddities, mut rest) = ((key.len() as u64).wrapping_mul(MIXER), 0, key);
    loop {
        let (word, after) = match (rest.split_first_chunk(), rest.first_chunk(), rest.last_chunk()) {
            (Some((word, after)), ..) => (u64::from_le_bytes(*word), after),
            (_, Some(low), Some(high)) => {
                (u32::from_le_bytes(*low) as u64 | (u32::from_le_bytes(*high) as u64) << 32, b"".as_slice())
            }
            _ if rest.is_empty() => return (hash, oddities & TOPS == 0),
            _ => {
                let bytes = [rest[0], rest[rest.len() / 2], rest[rest.len() - 1], 0];
                (u32::from_le_bytes(bytes) as u64, b"".as_slice())
            }
        };
        // With each byte's top bit clear, no sum carries into the next byte.
        let low = word & !TOPS;
        let capitals =
            (low + ONES * (0x80 - b'A' as u64)) & !(low + ONES * (0x7F - b'Z' as u64)) & !word & TOPS;
        oddities |= word | !((low ^ (ONES * b'_' as u64)) + !TOPS);
        let product = (hash ^ word ^ (capitals >> 2)) as u128 * MIXER as u128;
        (hash, rest) = (product as u64 ^ (product >> 64) as u64, after);
    }
}
