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
pub fn read<const N: usize>(text: &[u8], start_of: impl Fn(usize) -> usize) -> Option<[u8; N]> {
    let value = |at: usize| text.get(at).map_or(NOT_A_DIGIT, |&digit| VALUES[usize::from(digit)]);
    let mut all_bits = 0;
    let bytes = std::array::from_fn(|index| {
        let (high, low) = (value(start_of(index)), value(start_of(index) + 1));
        all_bits |= high | low;
        high << 4 | low
    });
    (all_bits < 16).then_some(bytes)
}

/// Takes where in `text` the two digits of each byte go.
#[inline]
pub fn write(bytes: &[u8], text: &mut [u8], start_of: impl Fn(usize) -> usize) {
    for (index, byte) in bytes.iter().enumerate() {
        text[start_of(index)] = DIGITS[usize::from(byte >> 4)];
        text[start_of(index) + 1] = DIGITS[usize::from(byte & 15)];
    }
}
