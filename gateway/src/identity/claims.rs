//! What a token's claims say, however they were vouched for.

use std::{ops::Range, sync::Arc};

use serde_json::Value;

use super::{Caller, Certificate, MAX_NAME, fits_a_name};
use crate::{
    base::refusal::{Reason, Refusal},
    policy::{ClaimNames, Texts},
};

/// Seconds by which an issuer's clock may differ from ours.
const LEEWAY: u64 = 30;

/// `source` is the name that the policy gives the token's issuer.
pub fn caller(
    source: &str,
    names: &ClaimNames,
    subject: &str,
    claims: Value,
) -> Result<Arc<Caller>, Refusal> {
    let name = find(&claims, subject).as_str().filter(|name| fits_a_name(name));
    let name =
        name.ok_or_else(|| invalid(format!("the token needs a `{subject}` of 1 to {MAX_NAME} bytes")))?;
    Ok(Arc::new(Caller::with_claims(format!("{source}:{name}").into(), claims, &names.scopes.0)))
}

pub fn check_audience(claims: &Value, names: &ClaimNames, accepted: &Texts) -> Result<(), Refusal> {
    match strings(find(claims, &names.audience)).any(|audience| accepted.contains(audience)) {
        true => Ok(()),
        false => Err(invalid(format!("the token's audience (`{}`) is not this gateway", names.audience))),
    }
}

/// The seconds in which the token is good, if now is one of them.
pub fn life(claims: &Value, now: u64) -> Result<Range<u64>, Refusal> {
    let end = seconds(&claims["exp"]).ok_or_else(|| invalid("the token has no expiry time (`exp`)"))?;
    let start = claims.get("nbf").map_or(Some(0), seconds);
    let start = start.ok_or_else(|| invalid("the token's `nbf` is not a time"))?;
    match start.saturating_sub(LEEWAY)..end.saturating_add(LEEWAY) {
        life if now >= life.end => Err(invalid("the token has expired")),
        life if now < life.start => Err(invalid("the token is not valid yet (`nbf`)")),
        life => Ok(life),
    }
}

/// The cast saturates, and a time may have a fraction.
pub fn seconds(claim: &Value) -> Option<u64> {
    claim.as_f64().map(|time| time as u64)
}

pub fn scopes(claims: &Value, names: &[String]) -> Vec<String> {
    let usual = names.is_empty().then(|| if claims["scope"].is_null() { "scp" } else { "scope" });
    let granted = names.iter().map(String::as_str).chain(usual).flat_map(|name| strings(find(claims, name)));
    granted.flat_map(str::split_ascii_whitespace).map(str::to_owned).collect()
}

/// A token that is bound to a key is good only with proof of that key (RFC 8705).
pub fn check_binding(claims: &Value, certificate: Option<&Certificate>) -> Result<(), Refusal> {
    let Some(binding) = claims.get("cnf").filter(|it| !it.is_null()) else { return Ok(()) };
    match binding["x5t#S256"].as_str() {
        Some(bound) if certificate.is_some_and(|it| it.thumbprint == bound.trim_end_matches('=')) => Ok(()),
        Some(_) => Err(invalid("the token is bound to a client certificate that this connection lacks")),
        None => Err(invalid("the token is bound to a key (`cnf`) in a way that the gateway cannot check")),
    }
}

pub fn invalid(cause: impl Into<String>) -> Refusal {
    Reason::InvalidToken.because(cause)
}

/// Auth0's own claims are URLs, with dots in them, and Keycloak's are nested.
fn find<'a>(claims: &'a Value, name: &str) -> &'a Value {
    claims.get(name).unwrap_or_else(|| name.split('.').fold(claims, |inner, key| &inner[key]))
}

/// A claim that is one string or a list of them.
fn strings(claim: &Value) -> impl Iterator<Item = &str> {
    claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice).iter().filter_map(Value::as_str)
}
