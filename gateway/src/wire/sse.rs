//! Server-sent events, read by the rules of the WHATWG's HTML standard.

use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use smallvec::SmallVec;

use super::json::{BYTE_ORDER_MARK, Document};

#[derive(Debug, PartialEq)]
pub struct Event {
    /// As the agent wrote it, through the blank line.
    pub raw: Bytes,
    /// Absent in a comment.
    pub data: Option<Bytes>,
    pub has_id: bool,
    /// Its type says that it only keeps the connection alive.
    pub is_ping: bool,
}

impl Event {
    /// The data, unless it is a ping or a word such as `[DONE]`, which say nothing about the call.
    pub fn content(&self) -> Option<&Bytes> {
        let is_word = |data: &[u8]| data.first().is_none_or(u8::is_ascii_alphabetic) || data == b"[DONE]";
        self.data.as_ref().filter(|data| !self.is_ping && !is_word(data.trim_ascii()))
    }
}

/// The stream ended inside an event.
#[derive(Debug, PartialEq)]
pub struct Cut;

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
    is_ping: bool,
    has_lines: bool,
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

    /// For the end of a stream whose events have been taken. The standard drops an event with no blank line after
    /// it, but some agents end their last one so. It is whole if its data is JSON, and otherwise it was cut.
    pub fn finish(&mut self) -> Result<Option<Event>, Cut> {
        let open_line = &self.buffer[self.line_start..];
        let is_in_field = !open_line.is_empty() && b"data:".starts_with(open_line);
        self.feed(b"\n\n\n");
        let last = self.next_event().filter(|event| event.content().is_some());
        *self = Self::default();
        match last.as_ref().and_then(Event::content) {
            Some(data) if Document::skim(data).is_err() => Err(Cut),
            None if is_in_field => Err(Cut),
            _ => Ok(last),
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
            // The mark is dropped, since the client's stream may have begun already.
            if !std::mem::replace(&mut self.has_lines, true) && self.buffer.starts_with(BYTE_ORDER_MARK) {
                self.buffer.advance(BYTE_ORDER_MARK.len());
                self.scanned = 0;
                continue;
            }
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
        let (name, value) = text.split_at(memchr::memchr(b':', text).unwrap_or(text.len()));
        let value = value.get(1..).unwrap_or_default();
        let value = value.strip_prefix(b" ").unwrap_or(value);
        match name {
            b"data" => self.data.push(line.end - value.len()..line.end),
            b"id" => self.has_id = true,
            b"event" => self.is_ping = matches!(value, b"ping" | b"heartbeat" | b"keepalive" | b"keep-alive"),
            _ => {}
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
        Event {
            raw,
            data,
            has_id: std::mem::take(&mut self.has_id),
            is_ping: std::mem::take(&mut self.is_ping),
        }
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

    fn read(stream: &[u8], size: usize) -> (Vec<Event>, Result<Option<Event>, Cut>) {
        let (mut parser, mut events) = (Parser::default(), Vec::new());
        for chunk in stream.chunks(size) {
            parser.feed(chunk);
            events.extend(std::iter::from_fn(|| parser.next_event()));
        }
        (events, parser.finish())
    }

    #[test]
    fn events_are_the_same_however_the_stream_is_cut() {
        let stream = "\u{FEFF}data: z\n\n: hi\r\n\r\nid\ndata: {\ndata\ndata:  1}\n\ndata:a\r\r\u{FEFF}data: no\ndata: b\n\n";
        for size in 1..stream.len() {
            let (events, last) = read(stream.as_bytes(), size);
            let data: Vec<_> = events.iter().filter_map(|event| event.data.clone()).collect();
            assert_eq!((data, last), (["z", "{\n\n 1}", "a", "b"].map(Bytes::from).into(), Ok(None)));
            assert!(events.iter().flat_map(|event| &event.raw).eq(&stream.as_bytes()[3..]));
            assert_eq!(events.iter().filter(|event| event.has_id).count(), 1);
        }
    }

    #[test]
    fn an_open_last_event_counts_only_if_it_is_whole() {
        let last = |stream: &str| read(stream.as_bytes(), 3).1.map(|last| last.and_then(|it| it.data));
        for whole in ["data: {}", "data: {}\n", "data: {}\r"] {
            assert_eq!(last(whole), Ok(Some("{}".into())), "{whole}");
        }
        for cut in ["data: {\"a\": {}", "data: {\n", "da", "data:"] {
            assert_eq!(last(cut), Err(Cut), "{cut}");
        }
        for nothing in ["\n", ": bye", "data: [DONE]", "event: ping\ndata: {"] {
            assert_eq!(last(nothing), Ok(None), "{nothing}");
        }
    }
}
