//! The spellings of a path. Those with one reading are made alike, and the others are refused.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use crate::base::refusal::{Reason, Refusal, quoted};

/// One spelling for each path. Clients escape what needs no escape, and join a base that ends in `/` to a route.
pub fn canonical(path: &str) -> Result<Cow<'_, str>, Refusal> {
    if !path.starts_with('/') {
        return Err(bad(path, "does not start with `/`"));
    }
    if !path.contains(['%', '.']) && !path.contains("//") {
        return Ok(path.into());
    }
    let (mut out, mut after_empty) = (String::new(), false);
    for segment in path.split('/').skip(1).map(unescaped) {
        // Elsewhere, an empty segment may be a name or an id that was left out.
        let joins = out.is_empty() || starts_a_route(&segment) || segment == "agent" || segment.contains('~');
        match &*segment {
            "" => after_empty = true,
            "." | ".." => return Err(bad(path, "has a dot segment")),
            _ if std::mem::take(&mut after_empty)
                && (!joins || out == "/skills" || out.ends_with("/tasks")) =>
            {
                return Err(bad(path, "has an empty segment"));
            }
            segment => out.extend(["/", segment]),
        }
    }
    Ok(out.into())
}

/// Decodes the escapes that RFC 3986 gives no meaning, and the colon of a route's own name.
fn unescaped(segment: &str) -> Cow<'_, str> {
    let decoded = percent_decode_str(segment).decode_utf8_lossy();
    if matches!(&*decoded, "message:send" | "message:stream") {
        return decoded;
    }
    let mut pieces = segment.split('%');
    let mut out = pieces.next().unwrap_or_default().to_owned();
    // A stray `%` would join what follows it.
    let escapes: Option<Vec<_>> = pieces.map(|piece| Some((escaped_byte(piece)?, piece))).collect();
    let Some(escapes) = escapes else { return segment.into() };
    for (byte, piece) in escapes {
        match is_unreserved(byte) {
            true => out.extend([char::from(byte)].into_iter().chain(piece[2..].chars())),
            false => out.extend(["%", piece]),
        }
    }
    out.into()
}

/// Takes what follows a `%`.
fn escaped_byte(text: &str) -> Option<u8> {
    let mut byte = [0];
    hex::decode_to_slice(text.as_bytes().get(..2)?, &mut byte).ok().map(|()| byte[0])
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)
}

/// A segment that the agent will decode too, so it must not be able to find more structure there.
pub fn forwardable(segment: &str) -> Result<String, Refusal> {
    let text = decoded(segment, b"/\\%;?#")?;
    if text.is_empty() || ends_in_action(&text) || segment.contains([';', '\\']) {
        return Err(bad(segment, "could be read in more than one way"));
    }
    Ok(text.into_owned())
}

pub fn decoded<'a>(segment: &'a str, never_encoded: &[u8]) -> Result<Cow<'a, str>, Refusal> {
    let is_plain_escape =
        |escape: &str| escaped_byte(escape).is_some_and(|byte| !never_encoded.contains(&byte));
    let is_plain = segment.bytes().all(|byte| byte.is_ascii_graphic())
        && segment.split('%').skip(1).all(is_plain_escape);
    let text = percent_decode_str(segment).decode_utf8().ok();
    text.filter(|text| is_plain && !text.contains(char::is_control))
        .ok_or_else(|| bad(segment, "is oddly encoded"))
}

/// Whether a server would read the end of this id as `:cancel` or `:subscribe`.
pub fn ends_in_action(id: &str) -> bool {
    let is_action = |end: &str| end.eq_ignore_ascii_case("cancel") || end.eq_ignore_ascii_case("subscribe");
    id.rsplit_once(':').is_some_and(|(_, end)| is_action(end))
}

pub fn starts_a_route(segment: &str) -> bool {
    matches!(
        segment,
        ".well-known" | "tasks" | "v1" | "extendedAgentCard" | "message:send" | "message:stream"
    )
}

fn bad(path: &str, fault: &str) -> Refusal {
    Reason::BadPath.because(format!("the path {} {fault}", quoted(path)))
}
