//! A policy made ready to serve. It never changes: a reload swaps in another, and running calls keep theirs.

use std::{sync::Arc, time::Duration};

use futures_util::future::join3;

use crate::{
    decide::{Access, FailureLimit, RateLimits, Routes},
    directory::{Directory, Storefront},
    identity::Authenticator,
    ledger,
    net::tls,
    outbound::Authorizer,
    policy::{Loaded, Policy, Problem, Problems, StoreKind},
    push::{Sender, Webhooks},
};

pub struct Snapshot {
    /// Counts reloads.
    pub generation: u64,
    pub policy: Policy,
    pub auth: Authenticator,
    pub auth_failures: Arc<FailureLimit>,
    pub directory: Directory,
    pub storefront: Storefront,
    pub routes: Routes,
    pub access: Access,
    pub authorizer: Option<Authorizer>,
    pub rate_limits: RateLimits,
    pub webhooks: Webhooks,
    pub relay: Option<Sender>,
    listeners: Vec<Option<tls::Server>>,
}

/// What a listener is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// With its position among the policy's listeners.
    Gateway(usize),
    Admin,
}

impl Snapshot {
    /// Uses no network. Cards, keys, health and rate-limit counts carry over from `previous`.
    pub fn new(loaded: &Loaded, first_listener: &str, previous: Option<&Self>) -> Result<Self, Problems> {
        let policy = &loaded.policy;
        let listeners = policy.listeners.iter().enumerate().map(|(index, listener)| {
            let server = listener.tls.as_ref().map(tls::server).transpose();
            server.map_err(|(key, message)| loaded.problem(&format!("listeners.{index}.tls.{key}"), message))
        });
        let base_url =
            policy.public_url.as_ref().map_or(first_listener, |url| url.as_str()).trim_end_matches('/');
        let mut problems = Vec::new();
        let parts = (
            keep(listeners.collect::<Result<Vec<_>, _>>(), &mut problems),
            keep(Authenticator::new(loaded, base_url, previous.map(|old| &old.auth)), &mut problems),
            keep(Directory::new(loaded, base_url, previous.map(|old| &old.directory)), &mut problems),
            keep(Storefront::new(loaded, base_url), &mut problems),
            keep(Access::new(loaded), &mut problems),
            keep(
                Authorizer::new(loaded, base_url, previous.and_then(|old| old.authorizer.as_ref())),
                &mut problems,
            ),
            keep(RateLimits::new(loaded, previous.map(|old| &old.rate_limits)), &mut problems),
            keep(Webhooks::new(loaded), &mut problems),
            keep(Sender::new(loaded, first_listener), &mut problems),
        );
        let (
            Some(listeners),
            Some(auth),
            Some(directory),
            Some(storefront),
            Some(access),
            Some(authorizer),
            Some(rate_limits),
            Some(webhooks),
            Some(relay),
        ) = parts
        else {
            return Err(Problems(problems));
        };
        Ok(Self {
            generation: previous.map_or(1, |old| old.generation + 1),
            policy: policy.clone(),
            auth,
            auth_failures: FailureLimit::new(
                policy.limits.auth_failures,
                previous.map(|old| &old.auth_failures),
            ),
            directory,
            storefront,
            routes: Routes::new(policy),
            access,
            authorizer,
            rate_limits,
            webhooks,
            relay,
            listeners,
        })
    }

    pub fn tls(&self, role: Role) -> Option<&tls::Server> {
        match role {
            Role::Gateway(index) => self.listeners.get(index)?.as_ref(),
            Role::Admin => None,
        }
    }

    /// The keys that verify what the gateway signs.
    pub fn public_keys(&self) -> Vec<serde_json::Value> {
        let of_agents =
            self.directory.agents().iter().flat_map(|it| it.credential.iter().chain(&it.card_credential));
        let presented = of_agents.chain(self.authorizer.iter().filter_map(Authorizer::credential));
        let own = self
            .storefront
            .signer
            .iter()
            .map(|signer| signer.jwk())
            .chain(self.relay.iter().map(Sender::jwk));
        let mut keys = Vec::new();
        for key in own.chain(presented.filter_map(|credential| credential.jwk())) {
            keys.extend(Some(key).filter(|key| !keys.contains(key)));
        }
        keys
    }

    /// The background work for this policy. Never returns.
    pub async fn keep_fresh(&self) {
        let drop_idle_keys = async {
            loop {
                tokio::time::sleep(Duration::from_secs(5)).await;
                self.rate_limits.drop_idle_keys();
                self.auth_failures.drop_idle_keys();
            }
        };
        let cards = self.directory.keep_fresh(self.policy.limits.max_card.0);
        join3(cards, self.auth.keep_keys_fresh(), drop_idle_keys).await;
    }
}

/// All that `run` would find wrong before it binds a port.
pub fn check(loaded: &Loaded) -> Result<(), Problems> {
    if loaded.policy.store.kind == StoreKind::Redis {
        ledger::redis::validate(&loaded.policy.store).map_err(|error| loaded.problem("store", error))?;
    }
    Snapshot::new(loaded, "", None).map(drop)
}

fn keep<T>(built: Result<T, Problem>, problems: &mut Vec<Problem>) -> Option<T> {
    built.map_err(|problem| problems.push(problem)).ok()
}
