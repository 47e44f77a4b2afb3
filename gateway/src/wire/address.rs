//! The `tenant` that stands for a base URL. gRPC has fixed paths, so a card can point to one agent or skill only
//! with a tenant, such as `agent~shop` or `skill~quote`.

use percent_encoding::{AsciiSet, percent_decode_str, utf8_percent_encode};

use super::{
    Call, Dialect,
    json::{is_same_name, scan},
    path::{RESERVED, Scope},
};
use crate::base::refusal::{Reason, Refusal, quoted};

const AGENT: &str = "agent~";
const SKILL: &str = "skill~";
/// Escapes start with `~` in place of `%`, so that the tenant is also a plain segment of a REST path.
const ESCAPED: &AsciiSet = &RESERVED.add(b'~');

pub fn tenant_of(scope: &Scope) -> Option<String> {
    let (prefix, name) = match scope {
        Scope::All => return None,
        Scope::Agent(name) => (AGENT, name),
        Scope::Skill(id) => (SKILL, id),
    };
    Some(prefix.to_owned() + &utf8_percent_encode(name, ESCAPED).to_string().replace('%', "~"))
}

fn scope_of(tenant: &str) -> Option<Scope> {
    let name = |prefix| {
        let escaped = tenant.strip_prefix(prefix).filter(|name| !name.is_empty())?.replace('~', "%");
        let name = percent_decode_str(&escaped).decode_utf8().ok()?;
        (!name.contains(char::is_control)).then(|| name.into_owned())
    };
    name(AGENT).map(Scope::Agent).or_else(|| name(SKILL).map(Scope::Skill))
}

/// Takes such a tenant out of a call that came to `base`, and returns what it stands for. The call then has a copy
/// of its body.
pub fn take(base: &Scope, call: &mut Call) -> Result<Option<Scope>, Refusal> {
    let Some(scope) = call.tenant.as_deref().and_then(scope_of) else { return Ok(None) };
    let tenant = call.tenant.take().unwrap_or_default();
    if *base != Scope::All && *base != scope {
        let cause =
            format!("the path is under {}, and the tenant is {}", quoted(&base.path()), quoted(&tenant));
        return Err(Reason::ConflictingNames.because(cause));
    }
    if let Some(resource) = call.resource.as_mut().filter(|_| call.dialect == Dialect::Rest1) {
        let is_tenant = |text: &str| percent_decode_str(text).eq(tenant.bytes());
        if let Some((_, rest)) = resource.path[1..].split_once('/').filter(|(first, _)| is_tenant(first)) {
            resource.path = format!("/{rest}");
        }
        let keeps = |pair: &&str| {
            !url::form_urlencoded::parse(pair.as_bytes()).any(|(key, _)| is_same_name(&key, "tenant"))
        };
        let query =
            resource.query.as_ref().map(|query| query.split('&').filter(keeps).collect::<Vec<_>>().join("&"));
        resource.query = query.filter(|query| !query.is_empty());
    }
    let text = str::from_utf8(&call.body).unwrap_or_default();
    let root = text.trim_ascii();
    let params =
        if call.dialect.is_rpc() { member(root, "params").map(|(_, value)| value) } else { Some(root) };
    let inside = |object, name| Some(member(object?, name)?.1);
    let webhook = inside(inside(params, "configuration"), "taskPushNotificationConfig");
    let mut body = call.body.to_vec();
    for (key, value) in [params, webhook].into_iter().filter_map(|object| member(object?, "tenant")) {
        if string(value) == tenant {
            let offset = |piece: &str| piece.as_ptr().addr() - text.as_ptr().addr();
            blank_member(&mut body, offset(key), offset(value) + value.len());
        }
    }
    call.body = body.into();
    Ok(Some(scope))
}

fn member<'a>(object: &'a str, name: &str) -> Option<(&'a str, &'a str)> {
    scan::members(object).find(|(key, _)| is_same_name(&string(key), name))
}

fn string(token: &str) -> String {
    serde_json::from_str(token).unwrap_or_default()
}

/// With spaces, so that the call's spans into the body still hold. One comma goes with it.
fn blank_member(body: &mut [u8], start: usize, end: usize) {
    let is_mark = |at: &usize| !body[*at].is_ascii_whitespace();
    let neighbours = [(end..body.len()).find(is_mark), (0..start).rfind(is_mark)];
    if let Some(comma) = neighbours.into_iter().flatten().find(|&at| body[at] == b',') {
        body[comma] = b' ';
    }
    body[start..end].fill(b' ');
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::wire::decode::tests::request;

    #[test]
    fn any_skill_has_a_tenant_that_fits_a_rest_path() {
        for id in ["quote", "cancel", "a/b c:~%é"] {
            let scope = Scope::Skill(id.into());
            let tenant = tenant_of(&scope).unwrap();
            let mut call =
                request("GET", &format!("/{tenant}/tasks/t?tenant={tenant}&historyLength=1"), "").unwrap();
            assert_eq!(take(&Scope::All, &mut call).unwrap(), Some(scope));
            let resource = call.resource.unwrap();
            assert_eq!(
                (resource.path.as_str(), resource.query.as_deref()),
                ("/tasks/t", Some("historyLength=1"))
            );
        }
    }

    #[test]
    fn the_tenant_leaves_the_body_wherever_it_stands() {
        for (params, rest) in [
            (r#"{"tenant":"agent~shop"}"#, json!({})),
            (r#"{"tenant": "agent\u007eshop" , "a":1}"#, json!({"a": 1})),
            (r#"{"a":1 , "ten\u0061nt":"agent~shop"}"#, json!({"a": 1})),
        ] {
            let body = format!(r#" {{"jsonrpc":"2.0","id":1,"method":"ListTasks","params":{params}}}"#);
            let mut call = request("POST", "/", &body).unwrap();
            assert_eq!(take(&Scope::All, &mut call).unwrap(), Some(Scope::Agent("shop".into())));
            assert_eq!(serde_json::from_slice::<Value>(&call.body).unwrap()["params"], rest);
            assert_eq!((call.tenant, call.body.len()), (None, body.len()));
        }
    }

    #[test]
    fn another_tenant_stays_and_another_base_conflicts() {
        let mut call = request("GET", "/acme/tasks/t", "").unwrap();
        assert_eq!((take(&Scope::All, &mut call).unwrap(), call.tenant.as_deref()), (None, Some("acme")));
        let mut call = request("GET", "/agent~shop/tasks/t", "").unwrap();
        assert_eq!(
            take(&Scope::Agent("bank".into()), &mut call).unwrap_err().reason,
            Reason::ConflictingNames
        );
    }
}
