//! What both versions of HTTP ask of a request's body.

use http::{HeaderMap, HeaderValue, header::EXPECT};

use crate::base::refusal::{Reason, Refusal};

/// A refused request's body is read and dropped up to this size, to keep the connection.
pub const MOST_DRAINED: usize = 64 << 10;

/// Digits and nothing else.
pub fn parse_length(value: &HeaderValue) -> Option<usize> {
    let add = |length: usize, digit: &u8| {
        length.checked_mul(10)?.checked_add(char::from(*digit).to_digit(10)? as usize)
    };
    value.as_bytes().iter().try_fold(0, add).filter(|_| !value.is_empty())
}

pub fn check_length(length: usize, most: usize) -> Result<usize, Refusal> {
    match length <= most {
        true => Ok(length),
        false => {
            Err(Reason::BodyTooLarge.because(format!("the body is over {most} bytes (limits.max_body)")))
        }
    }
}

pub fn expects_continue(headers: &HeaderMap) -> bool {
    headers.get(EXPECT).is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue"))
}

pub fn broken(_cause: impl Sized) -> Refusal {
    Reason::MalformedHttp.because("the body is cut short, or badly chunked")
}
