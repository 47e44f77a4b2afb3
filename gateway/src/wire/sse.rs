//! Server-sent events.

use std::ops::Range;

use bytes::{Bytes, BytesMut};
use smallvec::SmallVec;

#[derive(Debug, PartialEq)]
pub struct Event {
    /// As the agent wrote it, through the blank line.
    pub raw: Bytes,
    /// Absent in a comment.
    pub data: Option<Bytes>,
    pub has_id: bool,
}

/// Splits a stream into events, looking at each byte once however it is cut into chunks.
#[derive(Default)]
pub struct Parser {
    buffer: BytesMut,
    line_start: usize,
    scanned: usize,
    /// The last line ended with a CR, whose LF may be yet to come.
    after_return: bool,
    data: SmallVec<[Range<usize>; 1]>,
    has_id: bool,
}

impl Parser {
    pub fn feed(&mut self, chunk: &[u8]) {
        self.buffer.extend_from_slice(chunk);
    }

    /// The bytes of events not yet taken.
    pub fn pending(&self) -> usize {
        self.buffer.len()
    }

    /// The memory that they take.
    pub fn size(&self) -> usize {
        self.buffer.len() + self.data.len() * size_of::<Range<usize>>()
    }

    /// Ends an event that the agent left open when it closed the stream.
    pub fn finish(&mut self) {
        if !self.buffer.trim_ascii().is_empty() {
            self.feed(b"\n\n");
        }
    }

    pub fn next_event(&mut self) -> Option<Event> {
        loop {
            self.skip_line_feed();
            let Some(length) = memchr::memchr2(b'\r', b'\n', &self.buffer[self.scanned..]) else {
                self.scanned = self.buffer.len();
                if self.buffer.is_empty() {
                    // An idle stream holds no buffer.
                    self.buffer = BytesMut::new();
                }
                return None;
            };
            let line = self.line_start..self.scanned + length;
            self.after_return = self.buffer[line.end] == b'\r';
            (self.line_start, self.scanned) = (line.end + 1, line.end + 1);
            if line.is_empty() {
                self.skip_line_feed();
                return Some(self.take_event());
            }
            self.read_field(line);
        }
    }

    fn skip_line_feed(&mut self) {
        if let Some(&next) = self.buffer.get(self.scanned).filter(|_| self.after_return) {
            self.after_return = false;
            self.scanned += usize::from(next == b'\n');
            self.line_start = self.scanned;
        }
    }

    fn read_field(&mut self, line: Range<usize>) {
        let text = &self.buffer[line.clone()];
        let text = text.strip_prefix(super::json::BYTE_ORDER_MARK).unwrap_or(text);
        self.has_id |= text.starts_with(b"id:");
        if let Some(value) = text.strip_prefix(b"data:") {
            self.data.push(line.end - value.strip_prefix(b" ").unwrap_or(value).len()..line.end);
        }
    }

    fn take_event(&mut self) -> Event {
        let raw = self.buffer.split_to(self.scanned).freeze();
        (self.line_start, self.scanned) = (0, 0);
        let data = match std::mem::take(&mut self.data).as_slice() {
            [] => None,
            [line] => Some(raw.slice(line.clone())),
            lines => {
                let mut data = Vec::with_capacity(raw.len());
                for line in lines {
                    data.extend_from_slice(&raw[line.clone()]);
                    data.push(b'\n');
                }
                data.pop();
                Some(data.into())
            }
        };
        Event { raw, data, has_id: std::mem::take(&mut self.has_id) }
    }
}

pub fn write_event(data: &[u8], is_error: bool, out: &mut Vec<u8>) {
    // With room for the framing, so that a large event is not copied to make some.
    out.reserve(data.len() + 32);
    if is_error {
        out.extend_from_slice(b"event: error\n");
    }
    for line in data.split(|&byte| byte == b'\n' || byte == b'\r') {
        out.extend_from_slice(b"data: ");
        out.extend_from_slice(line);
        out.push(b'\n');
    }
    out.push(b'\n');
}

/// Once an event has had an id, Python's SSE reader makes an empty event of a comment's blank line, and
/// the SDKs fail on that. A comment needs no blank line.
pub fn keepalive(after_event_id: bool) -> &'static [u8] {
    if after_event_id { b": keepalive\n" } else { b": keepalive\n\n" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_the_same_however_the_stream_is_cut() {
        let stream = b": hi\r\n\r\nid: 1\ndata: {\ndata:  1}\n\ndata:a\r\rdata: b\r\n\r\ndata: open";
        for size in 1..stream.len() {
            let (mut parser, mut events) = (Parser::default(), Vec::new());
            for chunk in stream.chunks(size) {
                parser.feed(chunk);
                events.extend(std::iter::from_fn(|| parser.next_event()));
            }
            parser.finish();
            events.extend(parser.next_event());
            let data: Vec<_> = events.iter().filter_map(|event| event.data.clone()).collect();
            assert_eq!(data, ["{\n 1}", "a", "b", "open"]);
            assert!(events.iter().flat_map(|event| &event.raw).take(stream.len()).eq(stream));
            assert_eq!(events.iter().filter(|event| event.has_id).count(), 1);
        }
    }
}
