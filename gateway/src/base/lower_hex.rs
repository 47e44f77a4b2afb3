//! Lower-case hex, read and written through a table: on random digits, the branches of a general decoder are slow.

const DIGITS: &[u8; 16] = b"0123456789abcdef";
const NOT_A_DIGIT: u8 = u8::MAX;
const VALUES: [u8; 256] = {
    let (mut values, mut digit) = ([NOT_A_DIGIT; 256], 0);
    while digit < 16 {
        values[DIGITS[digit] as usize] = digit as u8;
        digit += 1;
    }
    values
};

/// Takes where in `text` the two digits of each byte start.
pub fn read<const N: usize>(text: &[u8], starts: &[u8; N]) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    read_into(&mut bytes, text, starts).then_some(bytes)
}

/// Not inlined or unrolled: a call meets it many times, and one short loop stays in the CPU's cache.
#[inline(never)]
fn read_into(bytes: &mut [u8], text: &[u8], starts: &[u8]) -> bool {
    let mut all_bits = 0;
    for (byte, &start) in bytes.iter_mut().zip(starts) {
        let Some(&[high, low]) = text.get(usize::from(start)..usize::from(start) + 2) else { return false };
        let (high, low) = (VALUES[usize::from(high)], VALUES[usize::from(low)]);
        all_bits |= high | low;
        *byte = high << 4 | low;
    }
    all_bits < 16
}

/// Takes where in `text` the two digits of each byte go.
#[inline(never)]
pub fn write(bytes: &[u8], text: &mut [u8], starts: &[u8]) {
    for (byte, &start) in bytes.iter().zip(starts) {
        let digits = [DIGITS[usize::from(byte >> 4)], DIGITS[usize::from(byte & 15)]];
        text[usize::from(start)..][..2].copy_from_slice(&digits);
    }
}
