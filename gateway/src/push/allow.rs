//! Agents post to whatever URL a client registers, so each is checked against `push.allow`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use url::{Host, Url};

use crate::{
    base::refusal::{Reason, Refusal, quoted},
    policy::{Loaded, Problem},
    wire::Call,
};

pub struct Webhooks(Vec<Pattern>);

struct Pattern {
    scheme: String,
    host: HostPattern,
    /// Absent: any.
    port: Option<u16>,
}

enum HostPattern {
    Exactly(Host),
    /// With its leading dot. Empty for any host.
    EndsWith(String),
}

/// Why a URL is allowed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trust {
    /// It must lead to a public address.
    Wildcard,
    Listed,
}

impl Webhooks {
    pub fn new(loaded: &Loaded) -> Result<Self, Problem> {
        let patterns = loaded.policy.push.allow.iter().enumerate().map(|(index, text)| {
            let advice = "write a scheme, a host and perhaps a port, like `https://*.example.com` or `http://hooks:8080`";
            Pattern::parse(text).ok_or_else(|| loaded.problem(&format!("push.allow.{index}"), format!("`{text}`: {advice}")))
        });
        patterns.collect::<Result<_, _>>().map(Self)
    }

    pub fn check(&self, call: &Call) -> Result<(), Refusal> {
        call.push_urls.iter().try_for_each(|url| self.admit(url).map(drop))
    }

    /// Cards say as much to anyone, and A2A wants this error whatever the task.
    pub fn check_support(&self, call: &Call) -> Result<(), Refusal> {
        if self.0.is_empty() && (call.operation.is_push() || !call.push_urls.is_empty()) {
            return Err(
                Reason::PushNotSupported.because("Push notifications are not supported: push.allow is empty")
            );
        }
        Ok(())
    }

    pub fn admit(&self, text: &str) -> Result<(Url, Trust), Refusal> {
        // The URL may hold a token, so only its origin is quoted.
        let url = plain_url(text).ok_or_else(|| {
            Reason::WebhookForbidden.because("a webhook's URL must be plain http or https, with no user name")
        })?;
        let trust = self.0.iter().filter_map(|pattern| pattern.trust(&url)).max().ok_or_else(|| {
            let origin = quoted(&url.origin().ascii_serialization());
            Reason::WebhookForbidden
                .because(format!("the webhook's {origin} is not in push.allow, or is a private address"))
        })?;
        Ok((url, trust))
    }
}

/// Parsers differ on backslashes, user names and hosts such as `0x7f.1`, so the host must be written as it parses.
fn plain_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    let start = format!("{}://{}", url.scheme(), url.host_str()?);
    let rest = text.get(start.len()..).filter(|_| text[..start.len()].eq_ignore_ascii_case(&start))?;
    let after_port =
        rest.strip_prefix(':').map_or(rest, |port| port.trim_start_matches(|c: char| c.is_ascii_digit()));
    let is_plain = text.len() <= 2048 && text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    let is_name =
        |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    let ends_there = after_port.is_empty() || after_port.starts_with(['/', '?']);
    (is_plain && ends_there && url.domain().is_none_or(is_name)).then_some(url)
}

impl Pattern {
    fn parse(text: &str) -> Option<Self> {
        const STAND_IN: &str = "any-host";
        let (scheme, rest) = text.trim_end_matches('/').split_once("://")?;
        let (rest, any_port) = rest.strip_suffix(":*").map_or((rest, false), |rest| (rest, true));
        let wild = rest.strip_prefix('*').filter(|after| after.is_empty() || after.starts_with(['.', ':']));
        let url = plain_url(
            &wild.map_or(format!("{scheme}://{rest}"), |after| format!("{scheme}://{STAND_IN}{after}")),
        )?;
        let host = match wild {
            Some(_) => HostPattern::EndsWith(url.host_str()?.strip_prefix(STAND_IN)?.into()),
            None => HostPattern::Exactly(url.host()?.to_owned()),
        };
        let port = url.port_or_known_default().filter(|_| !any_port);
        (url.path() == "/" && url.query().is_none()).then(|| Self { scheme: url.scheme().into(), host, port })
    }

    fn trust(&self, url: &Url) -> Option<Trust> {
        if url.scheme() != self.scheme
            || self.port.is_some_and(|port| Some(port) != url.port_or_known_default())
        {
            return None;
        }
        let is_match = match (&self.host, url.host()?) {
            (HostPattern::Exactly(listed), host) => return (*listed == host).then_some(Trust::Listed),
            (HostPattern::EndsWith(end), Host::Domain(name)) => {
                name.ends_with(end) && !is_local_name(name, end)
            }
            (HostPattern::EndsWith(end), Host::Ipv4(address)) => end.is_empty() && is_public(address.into()),
            (HostPattern::EndsWith(end), Host::Ipv6(address)) => end.is_empty() && is_public(address.into()),
        };
        is_match.then_some(Trust::Wildcard)
    }
}

/// Names that cannot be public. `*` alone must not admit them, and no wildcard admits `localhost`.
fn is_local_name(name: &str, pattern_end: &str) -> bool {
    let name = name.trim_end_matches('.');
    let Some((_, top)) = name.rsplit_once('.') else { return true };
    top == "localhost"
        || (pattern_end.is_empty() && matches!(top, "local" | "localdomain" | "internal" | "svc" | "arpa"))
}

/// Whether the address is on the open internet, by IANA's special-purpose registries.
pub fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => {
            let is_special = matches!(
                address.octets(),
                [0 | 10 | 127 | 224.., ..]
                    | [100, 64..128, ..]
                    | [169, 254, ..]
                    | [172, 16..32, ..]
                    | [192, 0, 0 | 2, _]
                    | [192, 88, 99, _]
                    | [192, 168, ..]
                    | [198, 18 | 19, ..]
                    | [198, 51, 100, _]
                    | [203, 0, 113, _]
            );
            !is_special
        }
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    match address.segments() {
        // NAT64 reaches the IPv4 address at its end.
        [0x64, 0xff9b, 0, 0, 0, 0, ..] => is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into()),
        // Teredo and 6to4 tunnels, and documentation.
        [0x2001, ..0x200 | 0xdb8, ..] | [0x2002, ..] | [0x3fff, ..0x1000, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trust(pattern: &str, url: &str) -> Option<Trust> {
        Webhooks(vec![Pattern::parse(pattern).unwrap()]).admit(url).ok().map(|(_, trust)| trust)
    }

    #[test]
    fn scheme_host_and_port_must_all_match() {
        let pattern = "https://*.example.com";
        for url in ["https://a.example.com/x?y=@z", "HTTPS://A.b.Example.com:443"] {
            assert_eq!(trust(pattern, url), Some(Trust::Wildcard), "{url}");
        }
        for url in [
            "http://a.example.com",
            "https://a.example.com:8443",
            "https://example.com",
            "https://aexample.com",
            "https://a.example.com.evil.test",
            "https://a.example.com@evil.test",
            "https://a.example.com:443@evil.test",
            "https://a.example.com\\@evil.test",
            "https://a.example.com#@evil.test",
            "https://evil.test/.example.com",
            "https://a.exam\tple.com",
            "https:/a.example.com",
            "https://é.example.com",
        ] {
            assert_eq!(trust(pattern, url), None, "{url}");
        }
    }

    #[test]
    fn a_wildcard_admits_no_private_address_in_any_spelling() {
        let hosts = "127.0.0.1 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.64.0.1 0.0.0.0 224.0.0.1 \
                     2130706433 0x7f.1 127.1 0177.0.0.1 [::1] [::] [fe80::1] [fd00::1] [::ffff:7f00:1] \
                     [::ffff:10.0.0.1] [64:ff9b::a00:1] [2002:7f00:1::] localhost LOCALHOST. a.localhost \
                     intranet metadata.google.internal";
        for host in hosts.split(' ') {
            assert_eq!(trust("http://*:*", &format!("http://{host}:81/")), None, "{host}");
        }
        for host in ["8.8.8.8", "172.32.0.1", "[2606:4700::1]", "example.com"] {
            assert_eq!(trust("http://*:*", &format!("http://{host}:81/")), Some(Trust::Wildcard), "{host}");
        }
    }

    #[test]
    fn a_private_address_is_admitted_where_it_is_listed() {
        assert_eq!(trust("http://10.0.0.1:8080/", "http://10.0.0.1:8080/hook"), Some(Trust::Listed));
        assert_eq!(trust("http://10.0.0.1:8080", "http://10.0.0.1/hook"), None);
    }

    #[test]
    fn a_pattern_is_an_origin() {
        for pattern in
            ["example.com", "ftp://a.com", "https://a.com/path", "https://a*.com", "https://*a.com", "*"]
        {
            assert!(Pattern::parse(pattern).is_none(), "{pattern}");
        }
    }
}
