//! Which of the gateway's routes a request line means.

mod spelling;

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use smallvec::SmallVec;

use self::spelling::{canonical, decoded, forwardable};
pub(super) use self::spelling::{ends_in_action, starts_a_route};
use super::{Dialect, Operation, call::Resource};
use crate::base::refusal::{Reason, Refusal, quoted};

pub const RELAY_SEGMENT: &str = "_push";
pub const RESOURCE_METADATA: &str = "/.well-known/oauth-protected-resource";
/// Where python-a2a has `tasks/sendSubscribe` and `tasks/resubscribe`.
pub const STREAMS_OF_0_1: &str = "/tasks/stream";

/// The agents that a base URL stands for.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Scope {
    All,
    Agent(String),
    Skill(String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Endpoint {
    Call(Binding),
    /// Google's ADK refuses a card with a gRPC address, which cannot be a URL.
    Card {
        lists_grpc: bool,
    },
    /// The gateway's public keys.
    Keys,
    /// Where to get a token for the path that follows.
    ResourceMetadata(String),
    SkillSearch,
    /// An agent posts a notification for the gateway to relay.
    Relay(String),
    /// An agent of A2A 0.1 uses a webhook only if it echoes a `validationToken`.
    RelayChallenge {
        token: String,
        challenge: String,
    },
    /// A CORS preflight for a card.
    Preflight,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Binding {
    /// The body says what it is.
    Rpc,
    /// A2A 0.1 with its method in the path.
    RpcInPath(Operation, Resource),
    /// JSON-RPC at a URL for one method.
    RpcAtRoute(Operation),
    /// python-a2a's own stream: a bare message, answered with pieces of text.
    TextStream,
    Envelope,
    Rest(Box<RestRoute>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct RestRoute {
    pub dialect: Dialect,
    pub operation: Operation,
    pub tenant: Option<String>,
    pub task: Option<String>,
    pub push_config: Option<String>,
    pub resource: Resource,
}

/// What is escaped in a segment.
pub(super) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

impl RestRoute {
    /// Its path says nothing but the operation, so a JSON-RPC call there has one reading.
    pub fn may_take_rpc(&self) -> bool {
        self.operation.is_message() && self.tenant.is_none()
    }
}

impl Scope {
    /// The path of the base URL, with a slash at each end.
    pub fn path(&self) -> String {
        match self {
            Self::All => "/".into(),
            Self::Agent(name) => format!("/a2a/{name}/"),
            Self::Skill(id) => format!("/skills/{}/", utf8_percent_encode(id, RESERVED)),
        }
    }
}

impl Endpoint {
    /// The dialect of a refusal that comes before the body is understood.
    pub fn dialect(&self) -> Dialect {
        match self {
            Self::Call(Binding::Rpc) => Dialect::Rpc1,
            Self::Call(Binding::RpcInPath(..) | Binding::TextStream) => Dialect::Rpc01,
            Self::Call(Binding::RpcAtRoute(_)) => Dialect::Rpc03,
            Self::Call(Binding::Envelope) => Dialect::Envelope,
            Self::Call(Binding::Rest(route)) => route.dialect,
            _ => Dialect::Rest1,
        }
    }
}

pub fn parse(method: &Method, path: &str, query: Option<&str>) -> Result<(Scope, Endpoint), Refusal> {
    let canonical = canonical(path)?;
    let segments: SmallVec<[&str; 8]> = canonical.split_terminator('/').skip(1).collect();
    let only = |allowed: Method, endpoint| match method == allowed {
        true => Ok((Scope::All, endpoint)),
        false => Err(wrong_method(method, allowed.as_str())),
    };
    let (scope, rest) = match segments.as_slice() {
        ["a2a", "messages"] => return only(Method::POST, Endpoint::Call(Binding::Envelope)),
        ["skills"] => return only(Method::GET, Endpoint::SkillSearch),
        [RELAY_SEGMENT, token]
            if method == Method::GET
                && let Some(challenge) = challenge(query) =>
        {
            return Ok((Scope::All, Endpoint::RelayChallenge { token: (*token).into(), challenge }));
        }
        [RELAY_SEGMENT, token] => return only(Method::POST, Endpoint::Relay((*token).into())),
        [".well-known", "oauth-protected-resource", ..] => {
            let resource = canonical.strip_prefix(RESOURCE_METADATA).unwrap_or_default();
            return document(method, Endpoint::ResourceMetadata(resource.into())).map(|it| (Scope::All, it));
        }
        // Where Mastra has each agent's card.
        [".well-known", name, "agent-card.json"] => {
            (Scope::Agent(forwardable(name)?), &[".well-known", "agent-card.json"][..])
        }
        ["skills", skill, rest @ ..] => (Scope::Skill(decoded(skill, b"")?.into_owned()), rest),
        ["a2a", name, rest @ ..] if !starts_a_route(name) => (Scope::Agent(forwardable(name)?), rest),
        ["a2a", rest @ ..] | rest => (Scope::All, rest),
    };
    let endpoint = below_base(method, rest, query)?;
    let missing = || Reason::NotFound.because(format!("there is no route {}", quoted(path)));
    Ok((scope, endpoint.ok_or_else(missing)?))
}

fn challenge(query: Option<&str>) -> Option<String> {
    query?.split('&').find_map(|pair| pair.strip_prefix("validationToken=")).map(Into::into)
}

/// A relay URL's token is a credential, so logs get the path without it.
pub fn without_token(path: &str) -> &str {
    let Some((first, token)) = path.trim_start_matches('/').split_once('/') else { return path };
    let is_relay = percent_decode_str(first).eq(RELAY_SEGMENT.bytes());
    if is_relay { &path[..path.len() - token.len() - 1] } else { path }
}

fn document(method: &Method, endpoint: Endpoint) -> Result<Endpoint, Refusal> {
    match *method {
        Method::GET | Method::HEAD => Ok(endpoint),
        Method::OPTIONS => Ok(Endpoint::Preflight),
        _ => Err(wrong_method(method, "GET")),
    }
}

fn below_base(method: &Method, segments: &[&str], query: Option<&str>) -> Result<Option<Endpoint>, Refusal> {
    let resource = |path| Resource { method: method.clone(), path, query: query.map(str::to_owned) };
    let whole = || resource(format!("/{}", segments.join("/")));
    let document = |endpoint| document(method, endpoint).map(Some);
    let call = |binding| Ok(Some(Endpoint::Call(binding)));
    let (dialect, tenant, route) = match segments {
        [] if method == Method::POST => return call(Binding::Rpc),
        [] => return Err(wrong_method(method, "POST (the card is at .well-known/agent-card.json)")),
        [".well-known", "agent-card.json" | "agent.json"] => {
            return document(Endpoint::Card { lists_grpc: true });
        }
        [".well-known", "agent-card-http.json"] => return document(Endpoint::Card { lists_grpc: false }),
        [".well-known", "jwks.json"] => return document(Endpoint::Keys),
        ["tasks", ..] if let Some(operation) = method_in_path(method, segments) => {
            return call(Binding::RpcInPath(operation, whole()));
        }
        ["stream"] if method == Method::POST => return call(Binding::TextStream),
        ["v1", "tasks:get"] if method == Method::POST => {
            return call(Binding::RpcAtRoute(Operation::GetTask));
        }
        ["v1", "tasks:cancel"] if method == Method::POST => {
            return call(Binding::RpcAtRoute(Operation::Cancel));
        }
        ["agent", "authenticatedExtendedCard"] => return below_base(method, &["v1", "card"], None),
        ["v1", route @ ..] => (Dialect::Rest03, None, route),
        [tenant, route @ ..] if !starts_a_route(tenant) => {
            (Dialect::Rest1, Some(forwardable(tenant)?), route)
        }
        route => (Dialect::Rest1, None, route),
    };
    let Some((operation, task, push_config)) = rest_route(method, dialect, route)? else { return Ok(None) };
    let (task, push_config) = (task.map(forwardable).transpose()?, push_config.map(forwardable).transpose()?);
    call(Binding::Rest(Box::new(RestRoute {
        dialect,
        operation,
        tenant,
        task,
        push_config,
        resource: whole(),
    })))
}

fn method_in_path(method: &Method, segments: &[&str]) -> Option<Operation> {
    let named = |name: &str| name.split('/').eq(segments.iter().copied());
    let operation = Operation::ALL.into_iter().find(|known| known.method(Dialect::Rpc01).is_some_and(named));
    operation.or(named(&STREAMS_OF_0_1[1..]).then_some(Operation::Stream)).filter(|_| method == Method::POST)
}

type RouteParts<'a> = (Operation, Option<&'a str>, Option<&'a str>);

fn rest_route<'a>(
    method: &Method,
    dialect: Dialect,
    segments: &[&'a str],
) -> Result<Option<RouteParts<'a>>, Refusal> {
    use Operation::*;
    const CONFIGS: &str = "pushNotificationConfigs";
    let card = if dialect == Dialect::Rest1 { "extendedAgentCard" } else { "card" };
    let (choices, task, config): (&[(&str, Operation)], _, _) = match *segments {
        ["message:send"] => (&[("POST", Send)], None, None),
        ["message:stream"] => (&[("POST", Stream)], None, None),
        [name] if name == card => (&[("GET", ExtendedCard)], None, None),
        ["tasks"] => (&[("GET", ListTasks)], None, None),
        ["tasks", last] => match last.rsplit_once(':') {
            Some((id, "cancel")) => (&[("POST", Cancel)], Some(id), None),
            Some((id, "subscribe")) => (&[("GET", Subscribe), ("POST", Subscribe)], Some(id), None),
            _ => (&[("GET", GetTask)], Some(last), None),
        },
        ["tasks", id, CONFIGS] => (&[("GET", ListPush), ("POST", CreatePush)], Some(id), None),
        ["tasks", id, CONFIGS, config] => {
            (&[("GET", GetPush), ("DELETE", DeletePush)], Some(id), Some(config))
        }
        _ => return Ok(None),
    };
    match choices.iter().find(|(name, _)| *name == method.as_str()) {
        Some(&(_, operation)) => Ok(Some((operation, task, config))),
        None => {
            Err(wrong_method(method, &choices.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(" or ")))
        }
    }
}

fn wrong_method(method: &Method, allowed: &str) -> Refusal {
    Reason::MethodNotAllowed.because(format!("this route takes {allowed}, not {}", quoted(method.as_str())))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rest(method: Method, path: &str) -> (Scope, RestRoute) {
        match parse(&method, path, None).unwrap() {
            (scope, Endpoint::Call(Binding::Rest(route))) => (scope, *route),
            other => panic!("{path} is {other:?}"),
        }
    }

    #[test]
    fn a_trailing_slash_changes_nothing() {
        for path in ["/a2a", "/a2a/x", "/skills/x", "/a2a/messages", "/a2a/x/message:send", "/tasks/send"] {
            let with_slash = parse(&Method::POST, &format!("{path}/"), None).unwrap();
            assert_eq!(parse(&Method::POST, path, None).unwrap(), with_slash);
        }
    }

    #[test]
    fn rest_routes_sit_under_every_base_and_take_a_tenant() {
        let (scope, route) = rest(Method::POST, "/skills/a%2Fb/acme/tasks/urn:t:1:cancel");
        assert_eq!((scope.path().as_str(), route.operation), ("/skills/a%2Fb/", Operation::Cancel));
        assert_eq!((route.tenant.unwrap(), route.task.unwrap()), ("acme".into(), "urn:t:1".into()));
        assert_eq!(route.resource.path, "/acme/tasks/urn:t:1:cancel");
        let (scope, route) = rest(Method::GET, "/a2a/v1/tasks/t%201");
        assert_eq!((scope, route.dialect, route.task.unwrap()), (Scope::All, Dialect::Rest03, "t 1".into()));
    }

    #[test]
    fn other_spellings_of_a_path_mean_the_same() {
        for (path, usual) in [
            ("//", "/"),
            ("//message:send", "/message:send"),
            ("/a2a/x//v1/message%3astream", "/a2a/x/v1/message:stream"),
            ("/a2a/%78//tasks/t%2D1:cancel//", "/a2a/x/tasks/t-1:cancel"),
        ] {
            assert_eq!(parse(&Method::POST, path, None).unwrap(), parse(&Method::POST, usual, None).unwrap());
        }
        assert_eq!(rest(Method::GET, "/tasks/urn%3At").1.task.unwrap(), "urn:t");
    }

    #[test]
    fn paths_with_a_second_reading_are_refused() {
        let tasks = [
            "t%3Acancel",
            "t:CANCEL",
            "a%2Fb",
            "t%%34",
            "t%253A",
            "t;x",
            "..",
            "%2e%2e",
            "t%",
            "t%00",
            "t%ff",
        ];
        for task in tasks {
            let refusal = parse(&Method::GET, &format!("/tasks/{task}"), None).unwrap_err();
            assert_eq!(refusal.reason, Reason::BadPath, "{task}");
        }
        for path in
            ["/tasks//pushNotificationConfigs", "/skills//message:send", "/a2a//shop", "/tasks//tasks"]
        {
            assert_eq!(parse(&Method::POST, path, None).unwrap_err().reason, Reason::BadPath, "{path}");
        }
        assert_eq!(parse(&Method::POST, "/MESSAGE:SEND", None).unwrap_err().reason, Reason::NotFound);
    }
}
