//! The head of the request to an agent: its target, the client's headers that pass, and the gateway's own.

use http::{HeaderMap, Method, header};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::{Message, Metadata};
use crate::{
    directory::{Agent, Replica, write_target},
    net::{
        http_client::USER_AGENT,
        transport::{WriteBuffer, write_header},
    },
    policy::{self, Protocol},
    wire::{
        Dialect, Operation,
        call::Container,
        head::is_hop_by_hop,
        headers::{MCP_SESSION, without},
        translate::Outbound,
    },
};

impl Message {
    /// `moved` is the target that a redirect has given.
    pub fn to_http(
        &self,
        metadata: &Metadata<'_>,
        agent: &Agent,
        replica: &Replica,
        moved: Option<&str>,
    ) -> super::http::Request {
        let Outbound { method, body, .. } = &self.outbound;
        let mut head = WriteBuffer::head_for(body, 512);
        head.extend_from_slice(method.as_str().as_bytes());
        head.push(b' ');
        match moved {
            Some(target) => head.extend_from_slice(target.as_bytes()),
            None => self.write_target(agent, replica, &mut head),
        }
        head.extend_from_slice(b" HTTP/1.1\r\n");

        write_header(&mut head, b"host", replica.origin.authority.as_bytes());
        if !body.is_empty() || method == Method::POST {
            write_header(&mut head, b"content-length", itoa::Buffer::new().format(body.len()).as_bytes());
        }
        self.write_protocol_headers(metadata, &mut head);
        write_client_headers(metadata, agent, &mut head);
        if let Some(credential) = &agent.settings.credential {
            let fixed = credential.value.as_ref().map(|value| value.expose());
            let value = metadata.token.as_deref().or(fixed).unwrap_or_default();
            write_header(&mut head, credential.header.as_bytes(), value.as_bytes());
        }
        if let Some((name, session)) = agent.settings.session_header.as_ref().zip(metadata.session.as_ref()) {
            write_header(&mut head, name.as_bytes(), session.as_bytes());
        }
        write_header(&mut head, b"x-a2a-caller", header_text(metadata.caller).as_bytes());
        if let Some(skill) = metadata.skill {
            write_header(&mut head, b"x-a2a-skill", header_text(skill).as_bytes());
        }

        head.extend_from_slice(b"x-forwarded-for: ");
        write_address(metadata.address, &mut head);
        head.extend_from_slice(b"\r\ntraceparent: ");
        metadata.trace.write_header(&mut head);
        head.extend_from_slice(b"\r\n\r\n");
        super::http::Request {
            buffer: WriteBuffer::new(head, body),
            is_repeatable: self.operation.only_reads(),
        }
    }

    pub fn write_target(&self, agent: &Agent, replica: &Replica, out: &mut Vec<u8>) {
        let (profile, endpoint) = (agent.profile(), &replica.endpoint);
        let interface =
            profile.as_ref().and_then(|it| it.interface(self.dialect).or(it.card.interfaces.first()));
        // An agent with no card has its usual path only where the endpoint has none.
        let interface =
            interface.filter(|_| agent.settings.protocol == Protocol::A2a || endpoint.path() == "/");
        let is_unread = profile.is_none() && self.dialect == Dialect::Envelope && endpoint.path() == "/";
        write_target(endpoint, interface, if is_unread { "/a2a/messages" } else { &self.outbound.path }, out);
    }

    fn write_protocol_headers(&self, metadata: &Metadata<'_>, head: &mut Vec<u8>) {
        let (headers, known) = (metadata.headers.all, metadata.headers);
        let is_as_sent = self.is_verbatim && !matches!(metadata.container, Container::CloudEvent(_));
        let own = |value| Option::filter(value, |_| is_as_sent);
        if !self.outbound.body.is_empty() {
            write_header(head, b"content-type", own(known.content_type).unwrap_or(b"application/json"));
        }
        let default_accept: &[u8] = match self.operation {
            Operation::Custom => b"application/json, text/event-stream",
            operation if operation.is_stream() => b"text/event-stream",
            _ => b"application/json",
        };
        let accept = own(known.accept).filter(|_| self.operation != Operation::Custom);
        write_header(head, b"accept", accept.unwrap_or(default_accept));
        head.extend_from_slice(b"accept-encoding: identity\r\n");
        if !known.has_user_agent {
            write_header(head, b"user-agent", USER_AGENT.as_bytes());
        }
        // 1.0 agents take a missing version for 0.3, and refuse their own methods.
        let implied = self.dialect.version().filter(|version| *version == "1.0").map(str::as_bytes);
        let stated =
            own(known.version).filter(|_| metadata.container == Container::Alone || implied.is_some());
        stated.or(implied).into_iter().for_each(|version| write_header(head, b"a2a-version", version));
        if self.dialect.version() != metadata.dialect.version() {
            for (from, to) in [("a2a-extensions", "x-a2a-extensions"), ("x-a2a-extensions", "a2a-extensions")]
            {
                let values = headers.get_all(from).iter().filter(|_| !headers.contains_key(to));
                values.for_each(|value| write_header(head, to.as_bytes(), value.as_bytes()));
            }
        }
    }
}

fn write_client_headers(metadata: &Metadata<'_>, agent: &Agent, head: &mut Vec<u8>) {
    let headers = metadata.headers.all;
    let replaced =
        [agent.settings.credential.as_ref().map(|it| &*it.header), agent.settings.session_header.as_deref()];
    for (name, value) in headers {
        let name = name.as_str();
        let passes = match name {
            name if is_credential(name) => agent.settings.forward_credentials,
            MCP_SESSION => metadata.has_mcp_session,
            "host" | "content-length" | "content-type" | "content-encoding" | "accept"
            | "accept-encoding" | "expect" | "a2a-version" | "traceparent" | "x-a2a-caller"
            | "x-a2a-skill" | "x-a2a-skill-id" | "forwarded" | "x-real-ip" | "http2-settings" => false,
            // These make some servers run another method or path than the one that was judged.
            "x-http-method-override"
            | "x-http-method"
            | "x-method-override"
            | "x-original-url"
            | "x-rewrite-url" => false,
            "tracestate" => metadata.trace.is_continued(),
            "idempotency-key" => !matches!(metadata.container, Container::Batch(_)),
            // CGI and WSGI read `x_a2a_caller` as `x-a2a-caller`.
            _ => !(name.contains('_') || name.starts_with("x-forwarded-") || name.starts_with("ce-")),
        };
        let is_replaced = || replaced.iter().flatten().any(|own| own.eq_ignore_ascii_case(name));
        if passes && !is_replaced() && !is_hop_by_hop(name.as_bytes()) && !is_connection_option(headers, name)
        {
            write_header(head, name.as_bytes(), value.as_bytes());
        }
    }
}

fn is_credential(name: &str) -> bool {
    matches!(
        name,
        "authorization" | "x-api-key" | "cookie" | "x-a2a-key-id" | "x-a2a-timestamp" | "x-a2a-signature"
    )
}

/// Whether the gateway's credential is the only one that the agent gets, so that a 401 is about that.
pub fn presents_alone(agent: &policy::Agent, clients: &HeaderMap) -> bool {
    agent.credential.as_ref().is_some_and(|own| {
        let passes = |name: &str| is_credential(name) && !own.header.eq_ignore_ascii_case(name);
        !agent.forward_credentials || !clients.keys().any(|name| passes(name.as_str()))
    })
}

/// An answer's headers, less what the agent means for the gateway.
pub fn for_the_caller(lines: &[u8], agent: &policy::Agent) -> Vec<u8> {
    let is_known_to_agent = agent.credential.is_some() || agent.tls.cert.is_some();
    without(lines, |name| {
        (is_known_to_agent && name == b"set-cookie")
            || agent.session_header.as_ref().is_some_and(|own| own.as_bytes().eq_ignore_ascii_case(name))
    })
}

fn is_connection_option(headers: &HeaderMap, name: &str) -> bool {
    let lines = headers.get_all(header::CONNECTION).iter();
    let mut options = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    options.any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}

/// Percent-encoded where a header could not hold it, or would lose it.
fn header_text(text: &str) -> std::borrow::Cow<'_, str> {
    const ENCODED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');
    match text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'%') {
        true => text.into(),
        false => utf8_percent_encode(text, ENCODED).into(),
    }
}

fn write_address(address: std::net::IpAddr, out: &mut Vec<u8>) {
    let std::net::IpAddr::V4(address) = address else { return out.extend(address.to_string().bytes()) };
    for octet in address.octets() {
        out.extend_from_slice(itoa::Buffer::new().format(octet).as_bytes());
        out.push(b'.');
    }
    out.pop();
}
