//! The header in which a load balancer names its client, before the client's own bytes.

use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

/// The shortest header of either version.
const SHORTEST: usize = "PROXY UNKNOWN\r\n".len();
const LONGEST_LINE: usize = 107;

pub enum Fault {
    Closed,
    Malformed,
}

/// Reads the header and no more. It has no address if the connection is the balancer's own.
pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> Result<Option<IpAddr>, Fault> {
    let mut header = vec![0; SHORTEST];
    stream.read_exact(&mut header).await.map_err(|_| Fault::Closed)?;
    if header.starts_with(v2::PROTOCOL_PREFIX) {
        header.push(stream.read_u8().await.map_err(|_| Fault::Closed)?);
        let (start, length) = (header.len(), u16::from_be_bytes([header[SHORTEST - 1], header[SHORTEST]]));
        header.resize(start + usize::from(length), 0);
        stream.read_exact(&mut header[start..]).await.map_err(|_| Fault::Closed)?;
        let header = v2::Header::try_from(&header[..]).map_err(|_| Fault::Malformed)?;
        return Ok(match header.addresses {
            _ if header.command == v2::Command::Local => None,
            v2::Addresses::IPv4(pair) => Some(pair.source_address.into()),
            v2::Addresses::IPv6(pair) => Some(pair.source_address.into()),
            _ => None,
        });
    }
    while !header.ends_with(b"\r\n") {
        if !header.starts_with(b"PROXY ") || header.len() == LONGEST_LINE {
            return Err(Fault::Malformed);
        }
        header.push(stream.read_u8().await.map_err(|_| Fault::Closed)?);
    }
    if !header.is_ascii() {
        return Err(Fault::Malformed);
    }
    Ok(match v1::Header::try_from(&header[..]).map_err(|_| Fault::Malformed)?.addresses {
        v1::Addresses::Tcp4(pair) => Some(pair.source_address.into()),
        v1::Addresses::Tcp6(pair) => Some(pair.source_address.into()),
        v1::Addresses::Unknown => None,
    })
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    const LINE: &[u8] = b"PROXY TCP4 192.0.2.7 192.0.2.1 5 443\r\n";
    const BINARY: &[u8] = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\0\x05\x01\xbb";

    #[test]
    fn either_version_is_read_to_its_end_and_no_further() {
        for (header, address) in [
            (LINE, Some([192, 0, 2, 7].into())),
            (BINARY, Some([192, 0, 2, 7].into())),
            (b"PROXY UNKNOWN\r\n", None),
        ] {
            let mut bytes = &[header, b"POST"].concat()[..];
            assert_eq!((read(&mut bytes).now_or_never().unwrap().ok(), bytes), (Some(address), &b"POST"[..]));
        }
        assert!(matches!(read(&mut &b"POST / HTTP/1.1\r\n"[..]).now_or_never(), Some(Err(Fault::Malformed))));
    }

    proptest::proptest! {
        #[test]
        fn a_damaged_header_is_read_or_refused(is_line: bool, changes: Vec<(u8, u8)>) {
            let mut header = if is_line { LINE } else { BINARY }.to_vec();
            let length = header.len();
            changes.iter().take(3).for_each(|&(at, byte)| header[usize::from(at) % length] = byte);
            assert!(read(&mut &header[..]).now_or_never().is_some());
        }
    }
}
