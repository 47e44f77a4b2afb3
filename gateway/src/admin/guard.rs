//! Who may use the admin port, and what a browser may do with its answers.

use std::net::IpAddr;

use http::{
    header::{AUTHORIZATION, HOST},
    uri::Authority,
};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::text;
use crate::{inbound::Head, pipeline::Response, policy::Admin};

/// With Trusted Types required and no policy for them, no script can turn a string into markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub fn check_token(head: &Head, settings: &Admin) -> Result<(), Response> {
    let Some(token) = &settings.token else { return Ok(()) };
    let given = head.text(AUTHORIZATION).and_then(|value| value.split_once(' '));
    let is_right = given.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer")
            && Sha256::digest(given).ct_eq(&Sha256::digest(token.expose())).into()
    });
    if is_right { Ok(()) } else { Err(text(401, "admin.token is needed").with("www-authenticate", "Bearer")) }
}

/// With no token, a page elsewhere could point its own DNS name at this port and read the answers.
pub fn admit_to_api(head: &Head, settings: &Admin) -> Result<(), Response> {
    let authority = head.uri.authority().cloned().or_else(|| head.text(HOST)?.parse().ok());
    if settings.token.is_none() && !authority.as_ref().is_some_and(needs_no_dns) {
        return Err(text(403, "use an IP address or localhost as the host, or set admin.token"));
    }
    check_token(head, settings)
}

fn needs_no_dns(authority: &Authority) -> bool {
    let host = authority.host();
    host.eq_ignore_ascii_case("localhost") || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
}

pub fn confine(response: Response) -> Response {
    response
        .with("content-security-policy", CONTENT_SECURITY_POLICY)
        .with("cross-origin-resource-policy", "same-origin")
        .with("x-content-type-options", "nosniff")
        .with("referrer-policy", "no-referrer")
        .with("cache-control", "no-store")
}
