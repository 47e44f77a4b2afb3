//! The heads of agents' responses.

use crate::wire::{
    head::{Head, is_hop_by_hop},
    headers::header_lines,
};

/// A head reads the same wherever its bytes are cut and whatever follows it. What goes on to the client is
/// whole lines that the agent wrote, and none of them frames a message or speaks for the gateway.
pub fn heads(bytes: &[u8]) {
    let Ok(Some((length, head))) = Head::parse(bytes) else { return };
    for cut in (0..length).step_by(length / 32 + 1).chain([length - 1]) {
        assert!(Head::parse(&bytes[..cut]).unwrap().is_none());
    }
    assert_eq!(
        Head::parse(&bytes[..length]).unwrap().as_ref().map(|it| (it.0, &it.1)),
        Some((length, &head))
    );
    assert!((100..600).contains(&head.status));

    let lines = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte == b'\n').count();
    assert_eq!(header_lines(&head.headers).count(), lines(&head.headers));
    for (name, value) in header_lines(&head.headers) {
        assert!(!name.is_empty() && name.iter().all(|it| it.is_ascii_graphic() && !it.is_ascii_uppercase()));
        assert!(!value.contains(&b'\r') && !value.contains(&0));
        assert!(!is_hop_by_hop(name));
        assert!(!matches!(name, b"content-length" | b"location" | b"x-a2a-reason" | b"idempotent-replayed"));
        let is_this = |line: &[u8]| {
            line.split_at_checked(name.len()).is_some_and(|(start, rest)| {
                start.eq_ignore_ascii_case(name)
                    && rest.strip_prefix(b":").map(<[u8]>::trim_ascii) == Some(value)
            })
        };
        assert!(bytes[..length].split(|&byte| byte == b'\n').any(is_this));
    }
}
