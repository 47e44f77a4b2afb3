//! Values that name other hosts.

use std::{
    borrow::Cow,
    fmt,
    net::{IpAddr, SocketAddr},
    str::FromStr,
};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de::Error};
use url::{Host, Position, Url};

use super::Network;

/// `http://host:port`, perhaps with a user name and a password.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ProxyUrl(pub Url);

from_text!(ProxyUrl, {"type": "string", "examples": ["http://proxy.internal:3128"]});

impl FromStr for ProxyUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_proxy = |url: &Url| url.scheme() == "http" && &url[Position::BeforePath..] == "/";
        let url = Url::parse(text).ok().filter(is_proxy).map(Self);
        url.ok_or_else(|| "write it like `http://proxy:3128` or `http://user:password@proxy:3128`".into())
    }
}

/// Without the password.
impl fmt::Debug for ProxyUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.origin().ascii_serialization())
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum HostPattern {
    /// With all names below it, as in `NO_PROXY`.
    Domain(String),
    Network(Network),
}

from_text!(HostPattern, {"type": "string", "examples": ["localhost", ".svc.cluster.local", "10.0.0.0/8"]});

impl FromStr for HostPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim_start_matches("*.").trim_matches('.');
        match (text.parse(), Host::parse(name)) {
            (Ok(network), _) => Ok(Self::Network(network)),
            (_, Ok(Host::Domain(name))) if !name.contains(['*', ',']) => Ok(Self::Domain(name)),
            _ => Err(format!(
                "`{text}` is no name or network; write it like `.internal` or `10.0.0.0/8`, with no port"
            )),
        }
    }
}

impl HostPattern {
    /// Takes a URL's host.
    pub fn matches(&self, host: &str) -> bool {
        match self {
            Self::Domain(name) => {
                let below = host.trim_end_matches('.').strip_suffix(name);
                below.is_some_and(|below| below.is_empty() || below.ends_with('.'))
            }
            Self::Network(network) => host
                .trim_matches(['[', ']'])
                .parse()
                .is_ok_and(|address: IpAddr| network.0.contains(&address)),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NameServer(pub SocketAddr);

from_text!(NameServer, {"type": "string", "examples": ["10.0.0.53", "127.0.0.1:8600"]});

impl FromStr for NameServer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = text.parse().or_else(|_| text.parse().map(|address: IpAddr| (address, 53).into()));
        address.map(Self).map_err(|_| format!("`{text}` is not an IP address; write it like `10.0.0.53:53`"))
    }
}

/// A web page's origin as browsers send it. A `*` stands for all of it, or for the start of its host.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OriginPattern(pub String);

from_text!(OriginPattern, {"type": "string", "examples": ["https://app.example.com", "https://*.example.com", "*"]});

impl FromStr for OriginPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_origin = |url: &Url| {
            let host = url.host_str().map(|host| host.strip_prefix("*.").unwrap_or(host));
            host.is_some_and(|host| !host.contains(['*', ',']))
                && matches!(&url[Position::BeforePath..], "" | "/")
        };
        match Url::parse(text).ok().filter(is_origin) {
            Some(url) => {
                Ok(Self(format!("{}://{}", url.scheme(), &url[Position::BeforeHost..Position::AfterPort])))
            }
            None if text == "*" => Ok(Self(text.into())),
            None => Err(format!(
                "`{text}` is not an origin; write it like `https://app.example.com`, with no path"
            )),
        }
    }
}

impl OriginPattern {
    pub fn matches(&self, origin: &str) -> bool {
        let Some((start, end)) = self.0.split_once('*') else { return self.0 == origin };
        let is_host =
            |labels: &str| labels.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        self.0 == "*"
            || origin.strip_prefix(start).and_then(|rest| rest.strip_suffix(end)).is_some_and(is_host)
    }
}

#[test]
fn patterns_match_whole_labels() {
    let excepts = |pattern: &str, host| pattern.parse::<HostPattern>().unwrap().matches(host);
    assert!(excepts("*.Corp", "a.corp") && excepts("corp", "corp.") && excepts("::1", "[::1]"));
    assert!(!excepts(".corp", "acorp") && !excepts("10.0.0.0/8", "11.0.0.1"));
    let admits = |pattern: &str, origin| pattern.parse::<OriginPattern>().unwrap().matches(origin);
    assert!(
        admits("https://App.example:443/", "https://app.example")
            && admits("https://*.example", "https://a.b.example")
    );
    for origin in ["https://example", "http://a.example", "https://a.example:8", "https://aexample", "null"] {
        assert!(!admits("https://*.example", origin), "{origin}");
    }
}
