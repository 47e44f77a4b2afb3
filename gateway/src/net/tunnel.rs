//! A connection through a forward proxy, by CONNECT. A proxy that was given the request itself could repeat it,
//! and could not prove that it never reached the agent.

use base64::prelude::*;
use percent_encoding::percent_decode_str;
use pingora::protocols::Stream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use url::Url;

use super::http_client::USER_AGENT;
use crate::wire::head::Head;

/// Starts each cause that says nothing about the agent.
pub const PROXYS_FAULT: &str = "the egress proxy";
const LONGEST_HEAD: usize = 16 << 10;

/// `stream` is to the proxy, and `target` is a host and a port.
pub async fn open(mut stream: Stream, proxy: &Url, target: &str) -> Result<Stream, String> {
    let mut request = format!("CONNECT {target} HTTP/1.1\r\nhost: {target}\r\nuser-agent: {USER_AGENT}\r\n");
    if !proxy.username().is_empty() {
        let login = format!("{}:{}", proxy.username(), proxy.password().unwrap_or_default());
        let login = BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&login)));
        request += &format!("proxy-authorization: Basic {login}\r\n");
    }
    let answer = async {
        stream.write_all(format!("{request}\r\n").as_bytes()).await?;
        stream.flush().await?;
        // A byte at a time, since what follows is the agent's.
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") && !head.ends_with(b"\n\n") && head.len() < LONGEST_HEAD {
            head.push(stream.read_u8().await?);
        }
        Head::parse(&head)
    };
    match answer
        .await
        .map_err(|error| format!("{PROXYS_FAULT} failed: {error}"))?
        .map(|(_, head)| head.status)
    {
        Some(200..300) => Ok(stream),
        Some(401 | 407) => Err(format!("{PROXYS_FAULT} refused the login in `egress.proxy`")),
        Some(status @ (403 | 405)) => Err(format!(
            "{PROXYS_FAULT} refused CONNECT with {status}: allow this port there, or list the host in `egress.except`"
        )),
        Some(status) => Err(format!("it cannot be reached from the egress proxy, which answered {status}")),
        None => Err(format!("{PROXYS_FAULT} does not speak HTTP")),
    }
}
