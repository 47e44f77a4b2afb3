//! The status and headers of a response.

use crate::wire::headers::header_lines;

/// A response up to its body, for either version of HTTP.
pub struct Preamble<'a> {
    pub status: u16,
    pub lines: &'a [u8],
    /// Absent for a stream of events.
    length: Option<usize>,
}

impl<'a> Preamble<'a> {
    pub fn whole(status: u16, lines: &'a [u8], length: usize) -> Self {
        Self { status, lines, length: Some(length) }
    }

    pub fn stream(lines: &'a [u8]) -> Self {
        Self { status: 200, lines, length: None }
    }

    pub fn is_stream(&self) -> bool {
        self.length.is_none()
    }

    pub fn has_body(&self) -> bool {
        !matches!(self.status, 204 | 304)
    }

    #[inline]
    pub fn each_header(&self, mut write: impl FnMut(&[u8], &[u8])) {
        let mut needs_type = self.has_body();
        for (name, value) in header_lines(self.lines) {
            let is_ours = self.is_stream() && matches!(name, b"cache-control" | b"x-accel-buffering");
            if !is_ours && !value.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t') {
                needs_type &= name != b"content-type";
                write(name, value);
            }
        }
        if needs_type {
            write(b"content-type", if self.is_stream() { b"text/event-stream" } else { b"application/json" });
        }
        match self.length {
            Some(_) if !self.has_body() => {}
            Some(length) => write(b"content-length", itoa::Buffer::new().format(length).as_bytes()),
            None => {
                write(b"cache-control", b"no-store");
                write(b"x-accel-buffering", b"no");
            }
        }
    }
}
