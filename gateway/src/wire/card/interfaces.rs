//! Where a card says that its agent listens, and in which dialects.

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use super::{
    Dialect, GrpcAddress, GrpcInterface, Interface, Layout, Object, capabilities,
    members::{items, member, objects, text},
    start_of,
};

const MOST_INTERFACES: usize = 32;
const LONGEST_PATH: usize = 2048;
const LONGEST_TENANT: usize = 256;

/// An endpoint as a card lists it.
#[derive(Clone, Copy, Default)]
struct Listed<'a> {
    url: &'a str,
    binding: Option<&'a str>,
    version: Option<&'a str>,
    tenant: Option<&'a str>,
    layout: Layout,
}

/// Those over HTTP, and those over gRPC.
pub fn read(card: &Object) -> Result<(Vec<Interface>, Vec<GrpcInterface>), String> {
    let (mut http, mut grpc, mut first_fault) = (Vec::new(), Vec::new(), None);
    for listed in listed(card) {
        let carried = listed.carried().unwrap_or_else(|fault| {
            first_fault.get_or_insert(fault);
            Vec::new()
        });
        for interface in carried {
            match listed.is_grpc() {
                true => add(&mut grpc, GrpcInterface { interface, address: GrpcAddress::read(listed.url) }),
                false => add(&mut http, interface),
            }
        }
    }
    if http.is_empty() && grpc.is_empty() {
        let cause =
            first_fault.as_deref().unwrap_or("it gives no URL in `supportedInterfaces`, `url` or `base_url`");
        return Err(format!("the card has no interface that the gateway carries: {cause}"));
    }
    Ok((http, grpc))
}

pub fn authority(card: &Object) -> Option<String> {
    let url = absolute(listed(card).iter().find(|it| !it.is_grpc() && !it.url.starts_with('/'))?.url)?;
    Some(url[Position::BeforeHost..Position::AfterPort].to_owned())
}

/// What shows that a card mixes versions, as those of frameworks do that speak another one than they state.
pub fn doubt(card: &Object) -> Option<&'static str> {
    let is_unversioned = |entry: &Object| text(entry, "protocolVersion").is_none();
    let version = text(card, "protocolVersion");
    let has_quirk = capabilities(card).is_some_and(|it| it.contains_key("google_a2a_compatible"));
    match version {
        Some(version)
            if version.starts_with('0') && objects(card, "supportedInterfaces").any(is_unversioned) =>
        {
            Some("it has the interfaces of 1.0 and the version of 0.x")
        }
        Some(version)
            if !version.starts_with("0.1") && (has_quirk || member(card, "authentication").is_some()) =>
        {
            Some("it has members of 0.1 and a later version")
        }
        _ => None,
    }
}

fn add<T: PartialEq>(interfaces: &mut Vec<T>, interface: T) {
    if interfaces.len() < MOST_INTERFACES && !interfaces.contains(&interface) {
        interfaces.push(interface);
    }
}

fn listed(card: &Object) -> Vec<Listed<'_>> {
    let version = text(card, "protocolVersion");
    let supported = objects(card, "supportedInterfaces").filter_map(|entry| {
        let version = text(entry, "protocolVersion").or(version).or(Some("1.0"));
        Listed::read(entry, version)
    });
    let mut listed: Vec<_> = supported.collect();

    // Beside 1.0's list, the older fields say nothing sure without a version, and no 1.0 signature covers them.
    if !listed.is_empty() && (version.is_none() || !items(card, "signatures").is_empty()) {
        return listed;
    }
    if let Some(url) = text(card, "url") {
        listed.push(Listed { url, binding: text(card, "preferredTransport"), version, ..Listed::default() });
    } else if let Some(url) = text(card, "baseUrl") {
        listed.push(Listed { url, version: Some("0.1"), layout: Layout::Methods, ..Listed::default() });
    }
    listed.extend(objects(card, "additionalInterfaces").filter_map(|entry| Listed::read(entry, version)));
    listed
}

impl<'a> Listed<'a> {
    fn read(entry: &'a Object, version: Option<&'a str>) -> Option<Self> {
        let binding = text(entry, "protocolBinding").or_else(|| text(entry, "transport"));
        let tenant = text(entry, "tenant");
        Some(Self { url: text(entry, "url")?, binding, version, tenant, layout: Layout::OneUrl })
    }

    fn is_grpc(self) -> bool {
        self.binding.is_some_and(|binding| binding.eq_ignore_ascii_case("GRPC"))
    }

    fn carried(self) -> Result<Vec<Interface>, String> {
        let dialects = self.dialects()?;
        let path = request_path(if self.is_grpc() { "/" } else { self.url })
            .ok_or_else(|| format!("{:?} is not a usable HTTP URL", start_of(self.url)))?;
        let tenant = self.tenant.filter(|_| matches!(dialects, [Dialect::Rpc1 | Dialect::Rest1]));
        if let Some(tenant) = tenant
            && (tenant.len() > LONGEST_TENANT || tenant.contains(char::is_control) || has_dot_segment(tenant))
        {
            return Err(format!("{:?} is not a usable tenant", start_of(tenant)));
        }
        // Some cards give the URL of one method.
        let (path, layout) = match (Layout::without_route(&path), dialects) {
            (None, _) => (&*path, self.layout),
            (Some(base), [Dialect::Rest03]) => (base.strip_suffix("/v1").unwrap_or(base), self.layout),
            (Some(base), [Dialect::Rest1]) => (base, self.layout),
            (Some(base), _) => (base, Layout::Routes),
        };
        let path = if path.is_empty() { "/" } else { path };
        let interface = |&dialect| Interface {
            tenant: tenant.map(String::from),
            layout,
            ..Interface::new(dialect, path)
        };
        Ok(dialects.iter().map(interface).collect())
    }

    fn dialects(self) -> Result<&'static [Dialect], String> {
        let binding = self.binding.unwrap_or("JSONRPC");
        let is_rest = match binding.to_ascii_uppercase().as_str() {
            "JSONRPC" | "JSON-RPC" => false,
            "HTTP+JSON" | "REST" => true,
            // Transcoded, 1.0 is spoken as JSON-RPC and 0.3 as REST.
            "GRPC" => self.version.is_none_or(|version| version.trim_start_matches('v').starts_with('0')),
            _ => return Err(format!("the binding {:?} is not carried", start_of(binding))),
        };
        let Some(version) = self.version else {
            // Cards began to state a version only in the course of 0.2.
            return Ok(if is_rest { &[Dialect::Rest03] } else { &[Dialect::Rpc03, Dialect::Rpc01] });
        };
        let mut numbers = version.trim_start_matches('v').split('.');
        match (numbers.next(), numbers.next(), is_rest) {
            (Some("1"), _, false) => Ok(&[Dialect::Rpc1]),
            (Some("1"), _, true) => Ok(&[Dialect::Rest1]),
            (Some("0"), Some("2" | "3"), false) => Ok(&[Dialect::Rpc03]),
            (Some("0"), Some("2" | "3"), true) => Ok(&[Dialect::Rest03]),
            (Some("0"), Some("1"), false) => Ok(&[Dialect::Rpc01]),
            _ => Err(format!("version {:?} of {binding} is not carried", start_of(version))),
        }
    }
}

/// The path and query of an HTTP URL, which may be only a path, or lack its scheme.
pub fn request_path(url: &str) -> Option<String> {
    let url = match url.starts_with('/') {
        true => Url::parse("http://agent.invalid").ok()?.join(url).ok()?,
        false => absolute(url)?,
    };
    // Some servers read `//name` as a host.
    let path = format!("/{}", url[Position::BeforePath..Position::AfterQuery].trim_start_matches('/'));
    let is_usable = matches!(url.scheme(), "http" | "https")
        && path.len() <= LONGEST_PATH
        && !has_dot_segment(url.path())
        && path.parse::<http::uri::PathAndQuery>().is_ok();
    is_usable.then_some(path)
}

/// Also reads a bare `host:port`.
pub fn absolute(url: &str) -> Option<Url> {
    let with_host = Url::parse(url).ok().filter(Url::has_host);
    with_host.or_else(|| Url::parse(&format!("http://{url}")).ok().filter(|_| !url.contains("://")))
}

/// Counts those that appear only once a server has decoded the path or cut off its `;parameters`.
fn has_dot_segment(path: &str) -> bool {
    let decoded = percent_decode_str(path).decode_utf8_lossy();
    decoded.split(['/', '\\']).any(|segment| matches!(segment.split(';').next(), Some("." | "..")))
}
