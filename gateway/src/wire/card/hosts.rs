//! Keeps the addresses of agents out of served cards.

use std::collections::HashSet;

use serde_json::Value;
use url::Host;

use super::{Card, Object, interfaces::absolute, members::spellings};

/// The hosts of every endpoint in some cards, carried or not.
pub struct Hosts<'a> {
    hosts: HashSet<String>,
    gateway: &'a str,
}

impl<'a> Hosts<'a> {
    pub fn of(cards: &[&Card], gateway: &'a str) -> Self {
        let urls = cards.iter().flat_map(|card| endpoints(&card.json));
        let hosts =
            urls.filter(|url| !url.starts_with('/') || url.starts_with("//")).filter_map(host).collect();
        Self { hosts, gateway: gateway.trim_end_matches('/') }
    }

    /// The URL is on an agent's host, or quotes one that is.
    pub fn appear_in(&self, url: &str) -> bool {
        self.holds(url) || self.hide_in_text(url) != url
    }

    pub fn hide(&self, value: &Value) -> Value {
        match value {
            Value::String(text) => self.hide_in_text(text).into(),
            Value::Array(items) => items.iter().map(|item| self.hide(item)).collect(),
            Value::Object(members) => {
                members.iter().map(|(name, value)| (self.hide_in_text(name), self.hide(value))).collect()
            }
            other => other.clone(),
        }
    }

    /// Moves each URL on an agent's host to the gateway. Its path stays, so a schema's references still agree.
    pub fn hide_in_text(&self, text: &str) -> String {
        let mut hidden = String::new();
        let mut rest = text;
        while let Some((before, after)) = rest.split_once("://") {
            let authority = leading_authority(after);
            hidden.push_str(before);
            if self.holds(authority) {
                hidden.truncate(hidden.trim_end_matches(|c: char| c.is_ascii_alphabetic()).len());
                hidden.push_str(self.gateway);
                rest = &after[authority.len()..];
            } else {
                hidden.push_str("://");
                rest = after;
            }
        }
        hidden + rest
    }

    fn holds(&self, url: &str) -> bool {
        host(url).is_some_and(|host| self.hosts.contains(&host))
    }
}

fn endpoints(card: &Object) -> impl Iterator<Item = &str> {
    let lists = spellings(card, "supportedInterfaces").chain(spellings(card, "additionalInterfaces"));
    let listed = lists.filter_map(Value::as_array).flatten().filter_map(|entry| entry.get("url"));
    spellings(card, "url").chain(spellings(card, "baseUrl")).chain(listed).filter_map(Value::as_str)
}

/// In one spelling, whatever the scheme.
fn host(url: &str) -> Option<String> {
    Some(
        Host::parse(absolute(url.trim_start_matches("dns:///"))?.host_str()?.trim_end_matches('.'))
            .ok()?
            .to_string(),
    )
}

/// Without the punctuation of a sentence around it.
fn leading_authority(text: &str) -> &str {
    // Text in a script without spaces may follow an ASCII host directly.
    let is_ascii = text.starts_with(|c: char| c.is_ascii());
    let ends = |c: char| !(c.is_alphanumeric() || "-._~%:@[]".contains(c));
    let authority = text.split(ends).next().unwrap_or_default();
    let authority = match is_ascii {
        true => authority.trim_end_matches(|c: char| !c.is_ascii()),
        false => authority,
    };
    let punctuation: &[char] = if authority.contains('[') { &['.', ':'] } else { &['.', ':', ']'] };
    authority.trim_end_matches(punctuation)
}
