//! Server-sent events and chunked bodies. The first byte of an input says how the rest is cut.

use bytes::BytesMut;

use crate::wire::{
    framing::Framing,
    json::BYTE_ORDER_MARK,
    sse::{self, Parser},
};

/// The events are those of a plain line-by-line reading, however the stream is cut, and no byte is lost.
pub fn events(bytes: &[u8]) {
    let [cut, stream @ ..] = bytes else { return };
    let unmarked = stream.strip_prefix(BYTE_ORDER_MARK).unwrap_or(stream);
    let expected = read_by_lines(unmarked);
    for size in [usize::from(cut % 16) + 1, stream.len().max(1)] {
        let (mut parser, mut events) = (Parser::default(), Vec::new());
        for piece in stream.chunks(size) {
            parser.feed(piece);
            events.extend(std::iter::from_fn(|| parser.next_event()));
        }
        let raw: Vec<u8> = events.iter().flat_map(|event| &event.raw).copied().collect();
        assert_eq!(raw, unmarked[..unmarked.len().saturating_sub(parser.pending())]);
        _ = parser.finish();
        assert_eq!(events.into_iter().filter_map(|event| event.data).collect::<Vec<_>>(), expected);
    }
    for data in expected {
        let mut written = Vec::new();
        sse::write_event(&data, false, &mut written);
        assert_eq!(read_by_lines(&written), [data]);
    }
}

fn read_by_lines(stream: &[u8]) -> Vec<Vec<u8>> {
    let is_pairs_end = |at: usize| stream[at] == b'\n' && at > 0 && stream[at - 1] == b'\r';
    let text: Vec<u8> = (0..stream.len()).filter(|&at| !is_pairs_end(at)).map(|at| stream[at]).collect();
    let mut lines: Vec<_> = text.split(|byte| b"\r\n".contains(byte)).collect();
    lines.pop();
    let (mut events, mut data) = (Vec::new(), Vec::new());
    for line in lines {
        if let Some(value) = line.strip_prefix(b"data:").or((line == b"data").then_some(b"")) {
            data.push(value.strip_prefix(b" ").unwrap_or(value));
        } else if line.is_empty() && !data.is_empty() {
            events.push(std::mem::take(&mut data).join(&b'\n'));
        }
    }
    events
}

/// A chunked body reads the same however it is cut, and any bytes survive being chunked.
pub fn chunks(bytes: &[u8]) {
    let [cut, body @ ..] = bytes else { return };
    let size = usize::from(cut % 16) + 1;
    assert_eq!(unchunk(body, size), unchunk(body, body.len().max(1)));

    let chunk = |piece: &[u8]| [format!("{:x}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat();
    let chunked: Vec<u8> = body.chunks(size * 3).chain([&b""[..]]).flat_map(chunk).collect();
    assert_eq!(unchunk(&chunked, size), (body.to_vec(), Some(Framing::DONE)));
}

/// The content, and where reading stopped unless it failed.
fn unchunk(body: &[u8], size: usize) -> (Vec<u8>, Option<Framing>) {
    let (mut framing, mut inbox, mut content) = (Framing::ChunkSize, BytesMut::new(), Vec::new());
    for piece in body.chunks(size) {
        inbox.extend_from_slice(piece);
        while let Some(taken) = framing.take(&mut inbox).transpose() {
            let Ok(taken) = taken else { return (content, None) };
            content.extend_from_slice(&taken);
        }
    }
    (content, Some(framing))
}
