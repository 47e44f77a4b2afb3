//! The webhook in a call or an answer.
//!
//! A webhook is swapped in the text, so the rest of the body reaches the other side as it was written.

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Call, Dialect,
    json::{Document, Fields, Json, Rules, is_same_name},
};
use crate::base::refusal::{Reason, Refusal};

/// The members that lead to a push configuration, in any version.
pub(super) const WAYS_IN: [&str; 5] =
    ["configuration", "config", "taskPushNotificationConfig", "pushNotificationConfig", "pushNotification"];
const PRIVATE: [&str; 3] = ["url", "token", "authentication"];

/// What a client registered. It is part of the stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Webhook {
    pub id: Option<String>,
    pub url: String,
    pub token: Option<String>,
    pub schemes: Vec<String>,
    pub credentials: Option<String>,
}

/// An object that has a webhook's `url`.
pub struct Slot {
    pub url: String,
    span: Range<usize>,
    /// The members that are not the webhook's own, each with its comma.
    others: String,
}

impl Webhook {
    /// The call's one webhook, and where in the body it is.
    pub fn of(call: &Call) -> Result<(Self, Slot), Refusal> {
        const WEBHOOK: Fields<3> = Fields::new(["id", "token", "authentication"]);
        const AUTHENTICATION: Fields<3> = Fields::new(["scheme", "schemes", "credentials"]);
        let document = Document::parse(&call.body, Rules::LENIENT).map_err(|_| invalid("it is not JSON"))?;
        let mut found = holders(document.root());
        let (Some((holder, slot)), []) = (found.pop(), found.as_slice()) else {
            return Err(Reason::AmbiguousRequest.because("a call may give one webhook, with one `url`"));
        };
        let [id, token, authentication] = WEBHOOK.read(holder)?;
        let [scheme, schemes, credentials] = match authentication {
            Some(given) if given.is_object() => AUTHENTICATION.read(given)?,
            Some(_) => return Err(invalid("`authentication` must be an object")),
            None => Default::default(),
        };
        if schemes.is_some_and(|schemes| !schemes.is_array()) {
            return Err(invalid("`schemes` must be a list"));
        }
        let schemes = scheme.into_iter().chain(schemes.into_iter().flat_map(Json::items));
        let schemes = schemes.filter_map(|scheme| header_text(Some(scheme), "scheme").transpose());
        let webhook = Self {
            id: id.and_then(Json::as_str).filter(|id| !id.is_empty()).map(Into::into),
            url: slot.url.clone(),
            token: header_text(token, "token")?,
            schemes: schemes.collect::<Result<_, _>>()?,
            credentials: header_text(credentials, "credentials")?,
        };
        Ok((webhook, slot))
    }

    pub fn bare(url: String) -> Self {
        Self { id: None, url, token: None, schemes: Vec::new(), credentials: None }
    }

    /// The `Authorization` that the client asked for.
    pub fn authorization(&self) -> Option<String> {
        let scheme = self.schemes.first().map_or("Bearer", String::as_str);
        self.credentials.as_ref().map(|credentials| format!("{scheme} {credentials}"))
    }

    fn members(&self, dialect: Dialect) -> Value {
        let mut members = json!({"url": self.url});
        if let Some(token) = &self.token {
            members["token"] = json!(token);
        }
        match self.schemes.first() {
            None if self.credentials.is_none() => {}
            first if dialect.version() == Some("1.0") => {
                members["authentication"] = first.map_or(json!({}), |scheme| json!({"scheme": scheme}));
            }
            _ => members["authentication"] = json!({"schemes": self.schemes}),
        }
        if let Some(credentials) = &self.credentials {
            members["authentication"]["credentials"] = json!(credentials);
        }
        members
    }
}

/// The webhooks in the answer to a push call, in their order.
pub fn slots(answer: &[u8]) -> Vec<Slot> {
    let Ok(document) = Document::parse(answer, Rules::LENIENT) else { return Vec::new() };
    let [result] = Fields::new(["result"]).find(document.root());
    let result = result.unwrap_or(document.root());
    let [configs] = Fields::new(["configs"]).find(result);
    let list = configs.unwrap_or(result);
    let configs = list.items().chain(list.is_object().then_some(list));
    configs.filter_map(|config| Some(holders(config).pop()?.1)).collect()
}

/// The body with these webhooks in these slots, which come in their order.
pub fn fill(body: &[u8], dialect: Dialect, filled: &[(Slot, Webhook)]) -> Bytes {
    let (mut out, mut copied) = (Vec::with_capacity(body.len()), 0);
    for (slot, webhook) in filled {
        out.extend_from_slice(&body[copied..slot.span.start]);
        out.extend(format!("{{{}{}", slot.others, &webhook.members(dialect).to_string()[1..]).bytes());
        copied = slot.span.end;
    }
    out.extend_from_slice(&body[copied..]);
    out.into()
}

fn holders(value: Json<'_>) -> Vec<(Json<'_>, Slot)> {
    let [url, params] = Fields::new(["url", "params"]).find(value);
    let is_private = |key: &str| PRIVATE.iter().any(|name| is_same_name(name, key));
    let own = url.and_then(Json::as_str).map(|url| {
        let others = value.members().filter(|(key, _)| !is_private(key));
        let others = others.map(|(key, member)| format!("{}:{},", json!(key), member.raw())).collect();
        (value, Slot { url: url.into(), span: value.span(), others })
    });
    let inner = Fields::new(WAYS_IN).find(value).into_iter().chain([params]).flatten();
    own.into_iter().chain(inner.flat_map(holders)).collect()
}

/// These values are sent in headers.
fn header_text(value: Option<Json<'_>>, name: &str) -> Result<Option<String>, Refusal> {
    let Some(value) = value else { return Ok(None) };
    let text = value.as_str().filter(|text| text.bytes().all(|byte| matches!(byte, b' '..=b'~')));
    let text = text.ok_or_else(|| invalid(&format!("`{name}` must be a string of printable ASCII")))?;
    Ok((!text.is_empty()).then(|| text.into()))
}

fn invalid(cause: &str) -> Refusal {
    Reason::InvalidParams.because(format!("the webhook is unusable: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Operation;

    fn send(body: &'static str) -> Call {
        Call::new(Dialect::Rpc1, Operation::Send, body.into())
    }

    #[test]
    fn only_the_webhook_changes_in_any_spelling() {
        let call = send(
            r#"{"id": 1.50, "params": {"message": {"url": "kept"}, "configuration": {"push_notification_config":
               {"id": "a", "\u0075rl": "https://own", "token": "t", "authentication": {"credentials": "c"}}}}}"#,
        );
        let (webhook, slot) = Webhook::of(&call).unwrap();
        assert_eq!((&*webhook.url, webhook.authorization()), ("https://own", Some("Bearer c".into())));
        let swapped = fill(&call.body, call.dialect, &[(slot, Webhook::bare("relay".into()))]);
        let before = &call.body[..call.body.windows(10).rposition(|it| it == br#"{"id": "a""#).unwrap()];
        assert_eq!(swapped, [before, br#"{"id":"a","url":"relay"}}}}"#].concat());
    }
}
