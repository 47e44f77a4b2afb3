//! Commands for the user to paste.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use serde_json::json;

/// A curl command that sends "hello". Each of `options` gets a line.
pub fn curl(url: &str, options: &[String]) -> String {
    let message = json!({"messageId": "hello-1", "role": "ROLE_USER", "parts": [{"text": "hello"}]});
    let body = json!({"jsonrpc": "2.0", "id": 1, "method": "SendMessage", "params": {"message": message}});
    let start = format!("curl {} -H 'Content-Type: application/json' -H 'A2A-Version: 1.0'", shell_word(url));
    [&[start], options, &[format!("-d '{body}'")]].concat().join(" \\\n    ")
}

pub fn shell_word(text: &str) -> String {
    match text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-:".contains(c)) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

/// Where a client on this machine finds a listener.
pub fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// Reads `IP:PORT`, `localhost:PORT` or a bare port, which is on loopback.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>();
    let address = port.map(|port| (Ipv4Addr::LOCALHOST, port).into()).or_else(|_| text.parse());
    address.map_err(|_| "write a port, or an IP address and port such as 0.0.0.0:8443 or [::1]:8443".into())
}
