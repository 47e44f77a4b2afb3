use std::{io::Read, time::Duration};

use flate2::{
    Compression,
    bufread::{GzEncoder, ZlibEncoder},
};

use crate::wire::grpc::{Deframer, Encoding, Frame, FrameError, is_grpc, timeout};

#[test]
fn a_bad_prefix_is_refused_before_its_message_comes() {
    for (prefix, error) in
        [([0, 0, 0, 0, 11], FrameError::TooLarge(10)), ([2, 0, 0, 0, 1], FrameError::Flag(2))]
    {
        let mut deframer = Deframer::new(10);
        deframer.push(&prefix);
        assert_eq!(deframer.next_frame(), Err(error));
    }
}

#[test]
fn decompression_is_bounded_and_checked() {
    let plain = [7; 10_000];
    let (mut gzip, mut deflate) = (Vec::new(), Vec::new());
    GzEncoder::new(&plain[..], Compression::fast()).read_to_end(&mut gzip).unwrap();
    ZlibEncoder::new(&plain[..], Compression::fast()).read_to_end(&mut deflate).unwrap();
    for (encoding, bytes) in [(Encoding::Gzip, gzip), (Encoding::Deflate, deflate)] {
        let frame = Frame { is_compressed: true, bytes: bytes.into() };
        assert_eq!(frame.open(encoding, 10_000).unwrap(), plain[..]);
        assert_eq!(frame.open(encoding, 9_999), Err(FrameError::TooLarge(9_999)));
        assert_eq!(frame.open(Encoding::Identity, 10_000), Err(FrameError::NoEncoding));
        let cut = Frame { bytes: frame.bytes.slice(..frame.bytes.len() - 8), ..frame };
        assert_eq!(cut.open(encoding, 10_000), Err(FrameError::Corrupt));
    }
}

#[test]
fn timeouts_have_up_to_eight_digits_and_a_unit() {
    assert_eq!(timeout::read(b"250m"), Some(Duration::from_millis(250)));
    assert_eq!(timeout::read(b"99999999H"), Some(Duration::from_secs(99_999_999 * 3600)));
    for bad in ["", "S", "5", "+5S", "5s", "123456789S"] {
        assert_eq!(timeout::read(bad.as_bytes()), None, "{bad}");
    }
    assert_eq!(timeout::write(Duration::from_secs(300)), "300000m");
    assert_eq!(timeout::write(Duration::MAX), "99999999H");
}

#[test]
fn grpc_web_is_not_grpc() {
    assert!(is_grpc(b"application/grpc") && is_grpc(b"application/grpc+proto"));
    assert!(!is_grpc(b"application/grpc-web") && !is_grpc(b"application/json"));
}
