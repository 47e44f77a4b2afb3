//! The cards that the gateway serves.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{Catalog, Directory};
use crate::{
    base::refusal::{Reason, Refusal},
    policy::{CardBinding, Cards, ClientAuth, Loaded, Problem},
    wire::{
        address,
        card::{self, Card, GrpcOffer, Offer, Security, Signer, Skill},
        path::Scope,
    },
};

/// What the gateway says about itself on every card.
pub struct Storefront {
    /// With no trailing slash.
    base_url: String,
    http_bindings: Vec<&'static str>,
    /// Absent when cards do not list gRPC.
    grpc_address: Option<String>,
    has_one_agent: bool,
    settings: Cards,
    security: Security,
    issuers: Vec<String>,
    push: bool,
    pub signer: Option<Signer>,
}

#[derive(Clone)]
pub struct ServedCard {
    pub body: Bytes,
    pub etag: Arc<str>,
}

impl Storefront {
    pub fn new(loaded: &Loaded, base_url: &str) -> Result<Self, Problem> {
        let policy = &loaded.policy;
        let (auth, cards) = (&policy.auth, &policy.cards);
        let signer = cards.signing_key.as_ref().map(|path| {
            Signer::from_file(path, cards.signing_key_id.as_deref())
                .map_err(|cause| loaded.problem("cards.signing_key", cause))
        });
        let mutual =
            || policy.listeners.iter().map(|it| it.tls.as_ref().filter(|tls| tls.client_ca.is_some()));
        let http_bindings: Vec<_> = [(CardBinding::Jsonrpc, "JSONRPC"), (CardBinding::Rest, "HTTP+JSON")]
            .into_iter()
            .filter_map(|(binding, name)| cards.bindings.contains(&binding).then_some(name))
            .collect();
        if http_bindings.is_empty() {
            let cause =
                "`bindings` needs `jsonrpc` or `rest`, since not every card can list gRPC for A2A 0.3";
            return Err(loaded.problem("cards.bindings", cause));
        }
        Ok(Self {
            base_url: base_url.into(),
            http_bindings,
            grpc_address: host_and_port(base_url).filter(|_| cards.bindings.contains(&CardBinding::Grpc)),
            has_one_agent: policy.agents.len() == 1,
            settings: cards.clone(),
            security: Security {
                bearer: auth.takes_tokens(),
                api_key: !auth.api_keys.is_empty(),
                signed: !auth.hmac.is_empty(),
                mtls: mutual().any(|tls| tls.is_some()),
                mtls_required: mutual()
                    .all(|tls| tls.is_some_and(|tls| tls.client_auth != Some(ClientAuth::Optional))),
                anonymous: auth.anonymous,
            },
            issuers: auth.issuer_urls().into_iter().map(Into::into).collect(),
            push: !policy.push.allow.is_empty(),
            signer: signer.transpose()?,
        })
    }

    pub fn url(&self, scope: &Scope) -> String {
        format!("{}{}", self.base_url, scope.path())
    }

    pub fn card(
        &self,
        scope: &Scope,
        lists_grpc: bool,
        directory: &Directory,
    ) -> Result<ServedCard, Refusal> {
        let (catalog, key) = (directory.catalog(), (scope.clone(), lists_grpc));
        if let Some(served) = catalog.served.lock().get(&key) {
            return Ok(served.clone());
        }
        let body = Bytes::from(self.write(scope, lists_grpc, &catalog, directory)?.to_string());
        let served =
            ServedCard { etag: format!("\"{}\"", hex::encode(&Sha256::digest(&body)[..16])).into(), body };
        catalog.served.lock().insert(key, served.clone());
        Ok(served)
    }

    pub fn extended_card(&self, scope: &Scope, card: &Card, hides: impl Fn(&str) -> bool) -> Value {
        let shows =
            |_, skill: &Skill| !hides(&skill.id) && !matches!(scope, Scope::Skill(id) if **id != *skill.id);
        self.serve(scope, true, None, &[card], &shows)
    }

    fn write(
        &self,
        scope: &Scope,
        lists_grpc: bool,
        catalog: &Catalog,
        directory: &Directory,
    ) -> Result<Value, Refusal> {
        let (mut agents, skill): (Vec<_>, _) = match scope {
            Scope::All => (catalog.agents.iter().collect(), None),
            Scope::Agent(name) => {
                let name = &directory.require(name)?.name;
                (catalog.agents.iter().filter(|(agent, _)| agent.name == *name).collect(), None)
            }
            Scope::Skill(id) => {
                (catalog.agents_with(id).iter().map(|&at| &catalog.agents[at]).collect(), Some(id))
            }
        };
        if let Some(id) = skill {
            agents.retain(|(agent, _)| !agent.hides(id));
            if agents.is_empty() {
                return Err(directory.unknown_skill(id));
            }
        }
        let (agents, cards): (Vec<_>, Vec<_>) =
            agents.into_iter().filter_map(|(agent, profile)| Some((agent, &profile.as_ref()?.card))).unzip();
        if cards.is_empty() && *scope != Scope::All {
            let cause = "the agent's card has not been read yet";
            return Err(Reason::AgentUnavailable.because(cause).retry_after(Duration::from_secs(1)));
        }
        let name = match scope {
            Scope::All if directory.agents().len() == 1 && cards.len() == 1 => self.settings.name.as_deref(),
            Scope::All => self.settings.name.as_deref().or(Some("a2a-gateway")),
            _ => skill.filter(|_| cards.len() > 1).map(String::as_str),
        };
        let shows = |at: usize, shown: &Skill| {
            !agents[at].hides(&shown.id) && skill.is_none_or(|id| **id == *shown.id)
        };
        Ok(self.serve(scope, lists_grpc, name, &cards, &shows))
    }

    fn serve(
        &self,
        scope: &Scope,
        lists_grpc: bool,
        name: Option<&str>,
        cards: &[&Card],
        shows: &dyn Fn(usize, &Skill) -> bool,
    ) -> Value {
        let tenant = address::tenant_of(scope);
        let has_0_3 = match scope {
            Scope::All => true,
            Scope::Agent(_) => self.has_one_agent,
            // The call would lose its skill, and with it the rules and limits for that skill.
            Scope::Skill(_) => false,
        };
        let grpc = |address| GrpcOffer { address, tenant: tenant.as_deref(), has_0_3 };
        card::serve(&Offer {
            url: &self.url(scope),
            bindings: &self.http_bindings,
            grpc: self.grpc_address.as_deref().filter(|_| lists_grpc).map(grpc),
            name,
            description: self.settings.description.as_deref().filter(|_| *scope == Scope::All),
            cards,
            shows,
            security: &self.security,
            issuers: &self.issuers,
            push: self.push,
            signer: self.signer.as_ref(),
        })
    }
}

fn host_and_port(url: &str) -> Option<String> {
    let url = url::Url::parse(url).ok()?;
    Some(format!("{}:{}", url.host_str()?, url.port_or_known_default()?))
}
