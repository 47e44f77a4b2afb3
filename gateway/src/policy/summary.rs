//! In words, how a policy ties the gateway to the platform around it.

use url::Url;

use super::{Agent, Credential, Policy, WithoutVerdict};

impl Policy {
    /// What holds for all agents.
    pub fn summary(&self) -> Vec<String> {
        let servers = Vec::from_iter(self.dns.servers.iter().map(|it| it.0.to_string())).join(", ");
        let lines = [
            self.authorizer.as_ref().map(|it| {
                let otherwise = if it.when_down == WithoutVerdict::Allow { "allowed" } else { "refused" };
                format!(
                    "the authorizer at {} is asked, and calls are {otherwise} while it is down",
                    origin(&it.url)
                )
            }),
            self.egress
                .as_ref()
                .map(|it| format!("hosts not in `egress.except` are reached through {:?}", it.proxy)),
            (!servers.is_empty()).then(|| format!("names are looked up at {servers}")),
        ];
        self.ways_in().chain(lines.into_iter().flatten()).collect()
    }

    /// How callers may come, beyond the usual.
    pub fn ways_in(&self) -> impl Iterator<Item = String> {
        let balanced = self.listeners.iter().filter(|it| it.proxy_protocol);
        let balanced =
            balanced.map(|it| format!("{} takes the PROXY protocol from `trusted_proxies`", it.address));
        let opaque = self
            .auth
            .introspection
            .iter()
            .map(|it| format!("opaque tokens are checked by introspection at {}", origin(&it.url)));
        let pages = self.cors.iter().map(|it| {
            format!(
                "`cors` lets web pages call from {}",
                Vec::from_iter(it.origins.iter().map(|it| &*it.0)).join(", ")
            )
        });
        balanced.chain(opaque).chain(pages)
    }
}

impl Agent {
    pub fn summary(&self, name: &str) -> Vec<String> {
        let lines = [
            self.credential
                .as_ref()
                .and_then(Credential::summary)
                .map(|token| format!("`{name}` gets {token}")),
            self.session_header
                .as_ref()
                .map(|header| format!("`{name}` gets each conversation's session in {header}")),
            self.discover.map(|_| format!("the replicas of `{name}` are found by DNS")),
        ];
        lines.into_iter().flatten().collect()
    }
}

impl Credential {
    fn summary(&self) -> Option<String> {
        let fetched = self.oauth2.as_ref().map(|it| {
            let price = if it.exchange { "the caller's" } else { "the gateway's client credentials" };
            format!("a token from {} for {price}", origin(&it.token_url))
        });
        fetched.or_else(|| Some(format!("a JWT for `{}` that names the caller", self.jwt.as_ref()?.audience)))
    }
}

/// The rest may hold a key.
fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}
