//! The policy's scalar types. Each is parsed from text as people write it, and cannot be invalid.

use std::{
    borrow::Cow,
    fmt,
    net::{IpAddr, SocketAddr},
    ops::Deref,
    path::{Path, PathBuf},
    str::FromStr,
    time::{Duration, SystemTime},
};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, Visitor},
};
use url::Url;

/// Gives a type its JSON Schema.
macro_rules! schema {
    ($name:ident, $schema:tt) => {
        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

/// Deserializes a type through its `FromStr`, and gives it its JSON Schema.
macro_rules! from_text {
    ($name:ident, $schema:tt) => {
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                String::deserialize(input)?.trim().parse().map_err(D::Error::custom)
            }
        }

        schema!($name, $schema);
    };
}

mod hosts;

pub use self::hosts::*;

/// A path, resolved relative to the policy file that names it.
// The deserializer knows this type by its name, which is how the path gets resolved.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct FilePath(pub PathBuf);

schema!(FilePath, {"type": "string", "description": "A path, relative to this file."});

impl Deref for FilePath {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.0
    }
}

impl AsRef<Path> for FilePath {
    fn as_ref(&self) -> &Path {
        &self.0
    }
}

/// An `http` or `https` URL with no credentials or fragment. Only the empty path ends in a slash.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct HttpUrl(pub Url);

from_text!(HttpUrl, {"type": "string", "examples": ["http://127.0.0.1:8082"]});

impl FromStr for HttpUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let ExactUrl(mut url) = text.parse()?;
        let path = url.path().trim_end_matches('/').to_owned();
        url.set_path(&path);
        Ok(Self(url))
    }
}

/// The same for a URL that is called as it is written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ExactUrl(pub Url);

from_text!(ExactUrl, {"type": "string", "examples": ["https://idp.example.com/keys/"]});

impl FromStr for ExactUrl {
    type Err = String;

    // A URL may hold a password or a token, so no message repeats it.
    fn from_str(text: &str) -> Result<Self, String> {
        if !["http://", "https://"].iter().any(|scheme| text.to_ascii_lowercase().starts_with(scheme)) {
            return Err("the URL must start with http:// or https://".into());
        }
        if text.contains(char::is_whitespace) {
            return Err("a URL holds no spaces; write several URLs as a list, `[a, b]`".into());
        }
        let url = Url::parse(text).map_err(|error| format!("not a URL: {error}"))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("remove the user name and password from the URL".into());
        }
        if url.fragment().is_some() {
            return Err("remove the `#` and what follows it from the URL".into());
        }
        Ok(Self(url))
    }
}

/// Where a replica of an agent is: an `ExactUrl`, `grpc://host:port` or `grpcs://host:port`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint(Url);

from_text!(Endpoint, {"type": "string", "examples": ["http://10.0.0.1:8082", "grpc://10.0.0.1:50051"]});

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let scheme = scheme.to_ascii_lowercase();
        let like = match scheme.as_str() {
            "http" | "https" => return text.parse().map(|ExactUrl(url)| Self(url)),
            "grpc" => "http",
            "grpcs" => "https",
            _ => {
                return Err(
                    "the URL must start with http:// or https://, or for gRPC with grpc:// or grpcs://"
                        .into(),
                );
            }
        };
        // Read as HTTP, so that its host has one spelling.
        let ExactUrl(url) = format!("{like}://{rest}").parse()?;
        if &url[url::Position::BeforePath..] != "/" {
            return Err(format!("gRPC has no paths, so write only {scheme}://HOST:PORT"));
        }
        let (host, port) =
            (url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or_default());
        Url::parse(&format!("{scheme}://{host}:{port}/"))
            .map(Self)
            .map_err(|error| format!("not a URL: {error}"))
    }
}

impl Deref for Endpoint {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.0
    }
}

impl Endpoint {
    pub fn is_grpc(&self) -> bool {
        matches!(self.scheme(), "grpc" | "grpcs")
    }

    pub fn is_tls(&self) -> bool {
        matches!(self.scheme(), "https" | "grpcs")
    }

    /// The same with another host and port.
    pub fn at(&self, host: &str, port: u16) -> Option<Self> {
        let mut url = self.0.clone();
        url.set_host(Some(host)).ok()?;
        url.set_port(Some(port)).ok()?;
        Some(Self(url))
    }

    /// What tells one replica from another: no query, and no trailing slash. Stored holdings have it.
    pub fn replica_url(&self) -> &str {
        self[..url::Position::AfterPath].trim_end_matches('/')
    }
}

impl Deref for ExactUrl {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.0
    }
}

impl Deref for HttpUrl {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.0
    }
}

/// So many calls in each period. Neither is zero, and calls are at least a nanosecond apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rate {
    pub count: u32,
    pub period: Duration,
}

from_text!(Rate, {"type": "string", "examples": ["100/s", "20/min", "5/10s"]});

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let unreadable = || format!("`{text}` is not a rate; write it like `100/s`, `20/min` or `5/10s`");
        let (count, period) = text.split_once('/').ok_or_else(unreadable)?;
        let count: u32 = count.trim().parse().map_err(|_| unreadable())?;
        let period = period.trim();
        let one = if period.starts_with(char::is_alphabetic) { "1" } else { "" };
        let Span(period) = format!("{one}{period}").parse().map_err(|_| unreadable())?;
        if count == 0 {
            return Err("a rate must be more than zero; to admit no calls, use a `deny` access rule".into());
        }
        if (period / count).is_zero() {
            return Err(format!("`{text}` leaves no time between calls; use a longer period"));
        }
        Ok(Self { count, period })
    }
}

/// Text that never appears in a log or a message.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

schema!(Secret, {"type": "string", "examples": ["${SECRET}"]});

impl Secret {
    pub fn new(text: String) -> Self {
        Self(text)
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(hidden)")
    }
}

/// A number of bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub usize);

from_text!(Size, {"type": ["string", "integer"], "minimum": 0, "examples": ["16MiB", "10MB"]});

impl Size {
    pub const fn mebibytes(count: usize) -> Self {
        Self(count << 20)
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytesize::ByteSize(bytes) = text
            .parse()
            .map_err(|_| format!("`{text}` is not a size; write it like `512KiB`, `10MB` or `10MiB`"))?;
        // The bound keeps sums of sizes far from overflow.
        let bytes = usize::try_from(bytes).ok().filter(|_| bytes <= bytesize::PIB);
        bytes.map(Self).ok_or_else(|| format!("`{text}` is too large; the most is 1PiB"))
    }
}

/// A length of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

from_text!(Span, {"type": "string", "examples": ["30s", "5min", "1h", "7d"]});

impl Span {
    /// Keeps every deadline far from the clock's overflow.
    const LONGEST: Self = Self::seconds(3660 * 86_400);

    pub const fn seconds(count: u64) -> Self {
        Self(Duration::from_secs(count))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.parse::<f64>().is_ok_and(|number| number.is_finite() && number >= 0.0) {
            return Err(format!("`{text}` needs a unit, such as `{text}s` or `{text}min`"));
        }
        if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") {
            return Err(format!("`{text}` could be minutes or months; write `min`, or days as `d`"));
        }
        match humantime::parse_duration(&text.to_ascii_lowercase()).map(Self) {
            Ok(span) if span <= Self::LONGEST => Ok(span),
            Ok(_) => Err(format!("`{text}` is too long; the most is 10 years")),
            Err(_) => Err(format!("`{text}` is not a duration; write it like `30s`, `5min` or `1h`")),
        }
    }
}

/// A length of time, or `off`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SpanOrOff(pub Option<Duration>);

from_text!(SpanOrOff, {"anyOf": [{"type": "string"}, {"const": false}], "examples": ["15s", "off"]});

impl FromStr for SpanOrOff {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // YAML 1.1 tools rewrite `off` as `false`.
        if ["off", "false"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
            return Ok(Self(None));
        }
        text.parse().map(|Span(span)| Self(Some(span))).map_err(|error| format!("{error}, or `off`"))
    }
}

/// A point in time. A date alone is the start of that day in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Moment(pub SystemTime);

from_text!(Moment, {"type": "string", "examples": ["2027-01-31T00:00:00Z"]});

impl FromStr for Moment {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse =
            |text: &str| time::OffsetDateTime::parse(text, &time::format_description::well_known::Rfc3339);
        let moment = parse(text).or_else(|_| parse(&format!("{text}T00:00:00Z")));
        let unreadable = |_| format!("`{text}` is not a time; write it like `2027-01-31T00:00:00Z`");
        moment.map(|moment| Self(moment.into())).map_err(unreadable)
    }
}

/// A range of IP addresses, or one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Network(pub ipnet::IpNet);

from_text!(Network, {"type": "string", "examples": ["10.0.0.0/8"]});

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(Into::into));
        network.map(Self).map_err(|_| format!("`{text}` is not a network; write it like `10.0.0.0/8`"))
    }
}

/// One text, or a list of them.
#[derive(Debug, Default, Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Texts(pub Vec<String>);

schema!(Texts, {"type": ["string", "array"], "items": {"type": "string"}});

impl Texts {
    pub fn contains(&self, text: &str) -> bool {
        self.0.iter().any(|own| own == text)
    }

    pub fn first_url(&self) -> Option<&str> {
        self.0.iter().map(String::as_str).find(|text| text.parse::<HttpUrl>().is_ok())
    }
}

/// Agents with their shares, in the order written. A lone name has weight 1.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Weights(pub Vec<(String, u32)>);

schema!(Weights, {"type": ["string", "object"], "additionalProperties": {"type": "integer", "minimum": 0}});

impl<'de> Deserialize<'de> for Weights {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Weights {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an agent's name, or weights such as `{new: 10, old: 90}`")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<Self, E> {
        Ok(Self(vec![(name.to_owned(), 1)]))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// Reads a socket address, with a more helpful error than the standard one.
pub(super) fn address<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(input)?;
    text.trim().parse().map_err(|_| {
        D::Error::custom(format!(
            "`{text}` is not an IP address and port; write it like `127.0.0.1:8443` or `\"[::]:8443\"`"
        ))
    })
}
