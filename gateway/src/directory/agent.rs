//! One agent: its settings, and what its card says.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use arc_swap::{ArcSwapOption, Guard};
use foldhash::{HashMap, HashSet};

use super::{
    binding, probe,
    replicas::{Dialer, Replicas},
    schema::Schema,
};
use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal},
    },
    identity::Presented,
    net::{Egress, tls},
    policy::{self, Credential, Policy, Protocol, SchemaSource},
    wire::{
        Call, Dialect, Operation,
        call::new_session,
        card::{Card, Interface, Verifier},
        matches_name,
    },
};

pub struct Agent {
    pub name: Arc<str>,
    pub settings: policy::Agent,
    pub replicas: Replicas,
    pub credential: Option<Presented>,
    pub card_credential: Option<Presented>,
    /// For the gateway's own requests, each of which would start a session without it.
    pub(super) own_session: Option<Arc<str>>,
    /// Calls running now.
    pub(super) busy: Arc<AtomicUsize>,
    verifier: Option<Verifier>,
    schemas: HashMap<String, Schema>,
    profile: ArcSwapOption<Profile>,
    /// The last card, if it lacked the binding that the endpoints have.
    misfit: ArcSwapOption<Card>,
    /// Unix seconds: when the agent last confirmed its card.
    confirmed: AtomicU64,
    was_tried: AtomicBool,
    has_answered: AtomicBool,
    /// Held during a probe.
    pub(super) probes: tokio::sync::Mutex<probe::History>,
}

/// A card, made ready for routing.
pub struct Profile {
    /// With only the skills that the policy lets the agent claim.
    pub card: Card,
    skills: HashSet<Arc<str>>,
    /// Of the few skills that have one.
    schemas: HashMap<Arc<str>, Schema>,
    /// A bit for each dialect among the interfaces.
    dialects: u16,
    /// The interfaces are those that a probe found, in place of the card's.
    pub is_probed: bool,
    /// As fetched, so that a reload can apply other settings to it.
    source: Card,
}

impl Agent {
    /// `base_url` is the gateway's own. The error has the key at fault.
    pub fn new(
        name: &str,
        settings: &policy::Agent,
        (policy, base_url): (&Policy, &str),
        previous: Option<&Arc<Self>>,
    ) -> Result<Self, (String, String)> {
        let tls = settings.uses_tls().then(|| tls::client(&settings.tls)).transpose();
        let tls = tls.map_err(|(key, message)| (format!("tls.{key}"), message))?;
        let verifier = settings.card.keys.as_ref().map(|path| Verifier::from_bytes(&read(path)?));
        let schemas = settings.parameters.iter().map(|(skill, source)| {
            let schema = read_schema(source).map_err(|message| (format!("parameters.{skill}"), message))?;
            Ok((skill.clone(), schema))
        });
        let present = |at: &str, credential: &Option<Credential>, old: Option<&Presented>| {
            let built = credential.as_ref().map(|it| Presented::new(it, policy, base_url, old)).transpose();
            built.map_err(|(key, message)| (format!("{at}.{key}"), message))
        };
        let dialer =
            Dialer { tls, server_name: settings.tls.server_name.clone(), egress: Egress::new(policy) };
        let own_session = previous.and_then(|old| old.own_session.clone());
        let agent = Self {
            name: previous.map_or_else(|| name.into(), |old| old.name.clone()),
            settings: settings.clone(),
            replicas: Replicas::new(settings, dialer, &policy.dns, previous.map(|old| &old.replicas)),
            credential: present(
                "credential",
                &settings.credential,
                previous.and_then(|old| old.credential.as_ref()),
            )?,
            card_credential: present(
                "card.credential",
                &settings.card.credential,
                previous.and_then(|old| old.card_credential.as_ref()),
            )?,
            own_session: own_session
                .or_else(|| settings.session_header.as_ref().and_then(|_| new_session().ok())),
            busy: previous.map(|old| old.busy.clone()).unwrap_or_default(),
            verifier: verifier.transpose().map_err(|message| ("card.keys".into(), message))?,
            schemas: schemas.collect::<Result<_, (String, String)>>()?,
            profile: ArcSwapOption::empty(),
            misfit: ArcSwapOption::empty(),
            confirmed: AtomicU64::new(previous.map_or(0, |old| old.confirmed.load(Relaxed))),
            was_tried: AtomicBool::new(false),
            has_answered: AtomicBool::new(
                previous
                    .is_some_and(|old| old.has_answered() && old.settings.endpoints == settings.endpoints),
            ),
            probes: Default::default(),
        };
        let from_policy = agent.card_from_policy().map_err(|message| ("card.file".into(), message))?;
        if let Some(card) = from_policy.or_else(|| agent.inherited_card(previous?)) {
            let found = previous.and_then(|old| agent.inherited_finding(old, &card));
            // Calls wait for the probe of a card that comes from a file.
            if found.is_some()
                || settings.card.file.is_none()
                || !probe::is_due(&agent, &agent.pinned(card.clone()))
            {
                agent.mark_tried();
            }
            agent.adopt(card, found);
        } else if previous.is_some_and(|old| old.was_tried() && old.settings == *settings) {
            agent.mark_tried();
        }
        Ok(agent)
    }

    pub fn profile(&self) -> Guard<Option<Arc<Profile>>> {
        self.profile.load()
    }

    /// Whether any call has succeeded at these endpoints.
    pub(super) fn has_answered(&self) -> bool {
        self.has_answered.load(Relaxed)
    }

    pub fn mark_answered(&self) {
        // Every call comes here, and a write would make the cores contend.
        if !self.has_answered() {
            self.has_answered.store(true, Relaxed);
        }
    }

    pub fn card_age(&self) -> Option<Duration> {
        let confirmed = Some(self.confirmed.load(Relaxed)).filter(|&at| at > 0)?;
        Some(Duration::from_secs(clock::unix_seconds().saturating_sub(confirmed)))
    }

    pub fn has_skill(&self, id: &str) -> bool {
        match &*self.profile() {
            Some(profile) => profile.skills.contains(id),
            None => self.listed_skills().any(|skill| skill == id),
        }
    }

    /// The skills that the policy names outright, which count even before there is a card.
    pub fn listed_skills(&self) -> impl Iterator<Item = &str> {
        self.settings.skills.iter().flatten().map(String::as_str).filter(|skill| !skill.ends_with('*'))
    }

    pub fn hides(&self, skill: &str) -> bool {
        self.settings.hide_skills.iter().any(|pattern| matches_name(pattern, skill))
    }

    pub fn has_tenant(&self, tenant: &str) -> bool {
        let has = |interface: &Interface| interface.tenant.as_deref() == Some(tenant);
        self.profile().as_ref().is_some_and(|profile| profile.card.interfaces.iter().any(has))
    }

    /// `None` until its card has been read.
    pub fn speaks(&self, dialect: Dialect) -> Option<bool> {
        self.profile().as_ref().map(|profile| profile.speaks(dialect))
    }

    /// In A2A 0.1 clients choose the ids of tasks.
    pub fn speaks_only_01(&self) -> bool {
        (self.speaks(Dialect::Rpc01), self.speaks(Dialect::Rpc03)) == (Some(true), Some(false))
    }

    pub fn is_up(&self) -> bool {
        self.replicas.current().iter().any(|replica| replica.is_up())
    }

    /// The dialect in which the agent takes this call.
    pub fn dialect_for(&self, call: &Call) -> Result<Dialect, Refusal> {
        if call.operation == Operation::Custom {
            return self.admit_method(call).map(|()| call.dialect);
        }
        let profile = self.profile();
        let Some(profile) = &*profile else { return self.dialect_without_card(call) };
        let speaks = |dialect| profile.speaks(dialect);
        let dialect = match call.dialect {
            dialect if speaks(dialect) => Some(dialect),
            _ if call.may_be_0_1() && speaks(Dialect::Rpc01) => Some(Dialect::Rpc01),
            _ => Dialect::TRANSLATED.into_iter().find(|&dialect| speaks(dialect)),
        };
        dialect.ok_or_else(|| {
            let spoken = profile
                .card
                .interfaces
                .first()
                .map_or("nothing known", |first| self.dialect_name(first.dialect));
            let (name, asked) = (&self.name, call.dialect.name());
            Reason::UnsupportedOperation
                .because(format!("`{name}` speaks {spoken}, which {asked} cannot become"))
        })
    }

    pub fn dialect_name(&self, dialect: Dialect) -> &'static str {
        self.profile().as_ref().map_or(dialect.name(), |profile| profile.card.dialect_name(dialect))
    }

    /// The policy's schema for the skill, or else the card's.
    pub fn with_schema<T>(&self, skill: &str, read: impl FnOnce(&Schema) -> T) -> Option<T> {
        let profile = self.profile();
        self.schemas.get(skill).or_else(|| profile.as_ref()?.schemas.get(skill)).map(read)
    }

    /// Parses a card from this agent, and checks its size and signature.
    pub fn read_card(&self, bytes: &[u8], max_card: usize) -> Result<Card, String> {
        if bytes.len() > max_card {
            return Err(format!("the card is over {max_card} bytes (limits.max_card)"));
        }
        let stated: Vec<_> = self.settings.speaks.iter().map(|speaks| speaks.dialect()).collect();
        let is_guessed = stated.is_empty() && self.settings.card.file.is_some() && !self.settings.is_grpc();
        let card = Card::parse_with(bytes, if is_guessed { &[Dialect::Rpc1] } else { &stated })?;
        self.verifier.iter().try_for_each(|verifier| verifier.verify(&card)).map(|()| card)
    }

    /// The card with only the skills that the policy lets this agent claim, and the interfaces that it states.
    pub fn pinned(&self, mut card: Card) -> Card {
        self.settings.skills.iter().for_each(|allowed| card.pin_skills(allowed));
        binding::apply(&self.settings, &mut card);
        card
    }

    pub fn misfit_card(&self) -> Option<Arc<Card>> {
        self.misfit.load_full()
    }

    pub(super) fn check_binding(&self, card: Card) -> Result<Card, String> {
        let checked = binding::check(&self.settings, &card);
        self.misfit.store(checked.is_err().then(|| Arc::new(card.clone())));
        checked.map(|()| card)
    }

    pub fn was_tried(&self) -> bool {
        self.was_tried.load(std::sync::atomic::Ordering::Acquire)
    }

    /// Returns whether that is news.
    pub(super) fn mark_tried(&self) -> bool {
        !self.was_tried.swap(true, std::sync::atomic::Ordering::AcqRel)
    }

    pub(super) fn confirm_card(&self) {
        self.confirmed.store(clock::unix_seconds(), Relaxed);
    }

    pub(super) fn has_card(&self, card: &Card) -> bool {
        self.profile().as_ref().is_some_and(|profile| profile.source == *card)
    }

    /// Does nothing if the card has changed since `profile`.
    pub(super) fn correct(&self, profile: &Profile, found: Option<Vec<Interface>>) {
        if self.has_card(&profile.source) {
            self.adopt(profile.source.clone(), found);
        }
    }

    /// `found` takes the place of the card's interfaces.
    pub(super) fn adopt(&self, source: Card, found: Option<Vec<Interface>>) {
        let (mut card, is_probed) = (self.pinned(source.clone()), found.is_some());
        found.into_iter().for_each(|found| card.interfaces = found);
        let schemas = card.skills.iter().filter_map(|skill| {
            let warn = |error: &String| tracing::warn!(agent = %self.name, skill = %skill.id, error, "parameters go unchecked");
            Some((skill.id.clone(), Schema::new(skill.parameters()?).inspect_err(warn).ok()?))
        });
        let (schemas, skills) =
            (schemas.collect(), card.skills.iter().map(|skill| skill.id.clone()).collect());
        let dialects = card.interfaces.iter().fold(0, |bits, interface| bits | 1 << interface.dialect as u8);
        self.profile.store(Some(Arc::new(Profile { card, skills, schemas, dialects, is_probed, source })));
    }

    /// An HTTP agent may well take the call as it is. For gRPC, only the card says which version to write.
    fn dialect_without_card(&self, call: &Call) -> Result<Dialect, Refusal> {
        let cause = match (self.settings.is_grpc(), self.misfit.load().is_some()) {
            (false, false) => return Ok(call.dialect),
            (false, true) => {
                "it offers only gRPC, so the policy must give it grpc:// `endpoints` and a `card.url`"
            }
            (true, true) => "it offers no gRPC, so the policy must give it http:// or https:// `endpoints`",
            (true, false) => "its card has not been read from `card.url` yet",
        };
        let refusal = Reason::AgentUnavailable.because(format!("`{}` is unreachable: {cause}", self.name));
        Err(refusal.retry_after(Duration::from_secs(1)))
    }

    fn admit_method(&self, call: &Call) -> Result<(), Refusal> {
        let method = call.verb.as_deref().unwrap_or_default();
        let is_usual = call.dialect == Dialect::Bus || method == "tools/call";
        let is_listed = self.settings.methods.iter().any(|pattern| matches_name(pattern, method));
        if is_listed || (is_usual && self.settings.protocol == Protocol::Jsonrpc) {
            return Ok(());
        }
        let method = crate::base::refusal::quoted(method);
        Err(Reason::MethodNotFound
            .because(format!("{method} is no A2A method, and not in the agent's `methods`")))
    }

    fn card_from_policy(&self) -> Result<Option<Card>, String> {
        let (dialects, path): (&[_], _) = match (self.settings.protocol, &self.settings.card.file) {
            (Protocol::A2a, None) => return Ok(None),
            (Protocol::A2a, Some(path)) => {
                let card = self.read_card(&read(path)?, usize::MAX)?;
                return binding::check(&self.settings, &card).map(|()| Some(card));
            }
            (Protocol::Envelope, _) => (&[Dialect::Envelope], "/a2a/messages"),
            (Protocol::Jsonrpc, _) => (&[Dialect::PlainRpc, Dialect::Bus], "/"),
        };
        Ok(Some(self.made_up_card(dialects, path)))
    }

    pub(super) fn made_up_card(&self, dialects: &[Dialect], path: &str) -> Card {
        Card::without_source(&self.name, dialects, path, self.settings.skills.as_deref().unwrap_or_default())
    }

    fn inherited_finding(&self, old: &Self, card: &Card) -> Option<Vec<Interface>> {
        let is_alike = old.has_card(card) && old.settings.speaks == self.settings.speaks;
        let paths = |agent: &Self| agent.settings.endpoints.first().map(|url| url.path().to_owned());
        let profile =
            old.profile().clone().filter(|it| it.is_probed && is_alike && paths(old) == paths(self))?;
        Some(profile.card.interfaces.clone())
    }

    fn inherited_card(&self, old: &Self) -> Option<Card> {
        let card = old.profile().as_ref()?.source.clone();
        let is_trusted = self.verifier.as_ref().is_none_or(|verifier| verifier.verify(&card).is_ok());
        let fits = binding::check(&self.settings, &card).is_ok();
        (old.settings.protocol == Protocol::A2a && old.settings.card.file.is_none() && is_trusted && fits)
            .then_some(card)
    }
}

impl Profile {
    fn speaks(&self, dialect: Dialect) -> bool {
        self.dialects & 1 << dialect as u8 != 0
    }

    pub fn interface(&self, dialect: Dialect) -> Option<&Interface> {
        self.card.interfaces.iter().find(|interface| interface.dialect == dialect)
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

fn read(path: &policy::FilePath) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

fn read_schema(source: &SchemaSource) -> Result<Schema, String> {
    let path = match source {
        SchemaSource::Inline(json) => return Schema::new(json),
        SchemaSource::File(path) => path,
    };
    let json =
        serde_json::from_slice(&read(path)?).map_err(|error| format!("{}: {error}", path.display()))?;
    Schema::new(&json)
}
