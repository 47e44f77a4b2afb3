//! Finds out what an agent speaks, and where, by asking it for a task that does not exist. That runs nothing.

use std::time::{Duration, Instant};

use http::Method;
use serde_json::{Value, json};
use tokio::time::timeout;
use url::{Position, Url};

use super::{Agent, Replica, client, write_target};
use crate::{
    net::http_client,
    wire::{
        Dialect, Operation,
        card::{Card, Interface, Layout},
        path::STREAMS_OF_0_1,
        translate::is_about_missing_task,
    },
};

const TASK: &str = "a2a-gateway-probe";
const PATIENCE: Duration = Duration::from_secs(5);
/// Calls that an agent denies bring a probe no more often.
const PAUSE: Duration = Duration::from_secs(10);
const LONGEST_ANSWER: usize = 64 << 10;

/// When an agent was last probed, and what that last changed.
#[derive(Default)]
pub struct History {
    /// After other denials, and after that of sends, which tells more.
    probed: [Option<Instant>; 2],
    changed: Option<(Instant, Correction)>,
}

/// A standard method that the agent has said it does not have.
#[derive(Clone, Copy)]
pub struct Denial {
    pub dialect: Dialect,
    pub operation: Operation,
    /// It said so of a send, with -32601. Many agents lack streams, and a 404 may be about anything.
    pub lacks_sends: bool,
}

/// The agent is now called in another way.
#[derive(Clone, Copy)]
pub struct Correction {
    /// No agent is where the denied call went.
    pub was_misdirected: bool,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Verdict {
    /// No A2A service is there.
    Absent,
    /// Something is there that is failing, or wants a credential.
    Unsure,
    /// A JSON-RPC service that lacks the method.
    Denied,
    Known,
}

/// Probes an agent whose card is doubtful. Returns the interfaces that it has in place of the card's.
pub async fn if_doubtful(agent: &Agent, card: &Card) -> Option<Vec<Interface>> {
    let doubt = doubt(agent, card)?;
    agent.find_replicas(None).await;
    let replica = &*agent.replicas.pick(None, &[])?;
    Probe { agent, replica, card, lacks_sends: false, may_move: true }
        .run(doubt, card.interfaces.first()?)
        .await
}

/// Probes an agent that has denied a method. Nothing, unless it is called otherwise now than at `since`.
pub async fn after_denial(
    agent: &Agent,
    replica: &Replica,
    denial: Denial,
    since: Instant,
) -> Option<Correction> {
    let mut history = agent.probes.lock().await;
    if let Some((_, correction)) = history.changed.filter(|(at, _)| *at >= since) {
        return Some(correction);
    }
    let profile = agent.profile().clone().filter(|_| !agent.settings.is_grpc())?;
    let card = &profile.card;
    let denied =
        card.interfaces.iter().find(|it| it.dialect == denial.dialect).or(card.interfaces.first())?;
    let correction = if profile.is_probed && denial.lacks_sends && is_plain_0_1(denied) {
        // 0.1 was only the likeliest reason for an earlier denial.
        agent.correct(&profile, None);
        Correction { was_misdirected: false }
    } else {
        let probed = &mut history.probed[usize::from(denial.lacks_sends)];
        if probed.is_some_and(|at| at.elapsed() < PAUSE) {
            return None;
        }
        *probed = Some(Instant::now());
        // An agent that is gone from a path that worked is down, and the next path may be another agent's.
        let may_move = !profile.is_probed && !agent.has_answered();
        let lacks_sends = denial.lacks_sends && denial.dialect == Dialect::Rpc03;
        let probe = Probe { agent, replica, card, lacks_sends, may_move };
        let verdict = timeout(PATIENCE, probe.has(denied)).await.ok().filter(|it| *it != Verdict::Known)?;
        let cause = format!("it denied {} in {}", denial.operation.name(), denial.dialect.name());
        agent.correct(&profile, Some(probe.run(&cause, denied).await?));
        Correction { was_misdirected: verdict == Verdict::Absent }
    };
    history.changed = Some((Instant::now(), correction));
    Some(correction)
}

fn is_plain_0_1(interface: &Interface) -> bool {
    interface.dialect == Dialect::Rpc01 && interface.layout == Layout::OneUrl
}

pub(super) fn is_due(agent: &Agent, card: &Card) -> bool {
    doubt(agent, card).is_some()
}

fn doubt(agent: &Agent, card: &Card) -> Option<&'static str> {
    let (settings, first) = (&agent.settings, card.interfaces.first().filter(|_| !agent.settings.is_grpc())?);
    let own = settings.endpoints.first()?.path().trim_end_matches('/');
    let listed = first.path.split('?').next()?.trim_end_matches('/');
    let is_gateways = listed.ends_with(&format!("/a2a/{}", agent.name)) || listed.contains("/skills/");
    let is_unrelated = !own.is_empty() && !listed.starts_with(own) && !own.ends_with(listed);
    match () {
        () if names_another_host(agent, card) && is_gateways => Some("its card may have the gateway's URL"),
        () if names_another_host(agent, card) && is_unrelated => {
            Some("its card and its endpoint have different URLs")
        }
        () if settings.speaks.is_empty() => card.doubt,
        () => card.interfaces.iter().any(is_plain_0_1).then_some("agents of 0.1 differ in their paths"),
    }
}

fn names_another_host(agent: &Agent, card: &Card) -> bool {
    let is_own = |authority: &str| {
        agent
            .settings
            .endpoints
            .iter()
            .any(|endpoint| &endpoint[Position::BeforeHost..Position::AfterPort] == authority)
    };
    card.authority.as_deref().is_some_and(|authority| !is_own(authority))
}

struct Probe<'a> {
    agent: &'a Agent,
    replica: &'a Replica,
    card: &'a Card,
    /// It has denied 0.3's send.
    lacks_sends: bool,
    /// Other paths than the card's may be tried.
    may_move: bool,
}

impl Probe<'_> {
    /// Nothing, unless the agent is to be called otherwise than the card says.
    async fn run(&self, cause: &str, first: &Interface) -> Option<Vec<Interface>> {
        let agent = &self.agent.name;
        let Some(found) = timeout(PATIENCE, self.find(first)).await.ok().flatten() else {
            tracing::warn!(%agent, cause, "cannot find out what the agent speaks: set `speaks` if calls fail");
            return None;
        };
        if self.card.interfaces.iter().all(|listed| found.contains(listed)) {
            return None;
        }
        let speaks = Vec::from_iter(found.iter().map(|interface| interface.dialect.name())).join(", ");
        let url = self.url(found.first()?, "");
        tracing::info!(%agent, cause, speaks, path = url.path(), "found out what the agent speaks");
        Some(found)
    }

    /// Ends at the first path where anything answers, since the next may be another agent's.
    async fn find(&self, first: &Interface) -> Option<Vec<Interface>> {
        for place in self.places(first) {
            let moved = |it: &Interface| match it.path == first.path {
                true => Interface {
                    path: place.path.clone(),
                    is_below_endpoint: place.is_below_endpoint,
                    ..it.clone()
                },
                false => it.clone(),
            };
            match self.find_at(&place).await {
                (found, Verdict::Known) => return Some(found),
                // An agent need not have tasks to get. Then only its path can be learned.
                (_, Verdict::Denied) => return Some(self.card.interfaces.iter().map(moved).collect()),
                (_, Verdict::Unsure) => return None,
                (_, Verdict::Absent) => {}
            }
        }
        None
    }

    /// The paths to try. Only a card for another host leaves a choice: its path, and the ends of that path below
    /// the endpoint.
    fn places(&self, listed: &Interface) -> Vec<Interface> {
        let below = |path: &str| Interface { path: path.into(), is_below_endpoint: true, ..listed.clone() };
        let source = &self.agent.settings.card;
        let is_stated = source.url.is_some() || source.path.is_some();
        if !self.may_move || is_stated || !names_another_host(self.agent, self.card) {
            return vec![listed.clone()];
        }
        let tails =
            listed.path.match_indices('/').map(|(at, _)| &listed.path[at..]).filter(|tail| *tail != "/");
        let tails = tails.take(8).map(below);
        match self.replica.endpoint.path() {
            _ if listed.path == "/" => vec![listed.clone()],
            "/" => [listed.clone()].into_iter().chain(tails.skip(1)).chain([below("/")]).collect(),
            _ => [below("/")].into_iter().chain(tails).chain([listed.clone()]).collect(),
        }
    }

    /// What is spoken at one path, and the best that any question got there.
    async fn find_at(&self, place: &Interface) -> (Vec<Interface>, Verdict) {
        use {Dialect::*, Layout::*};
        let (mut found, mut best) = (Vec::new(), Verdict::Absent);
        let speaks = &self.agent.settings.speaks;
        let all = [
            (Rpc1, OneUrl),
            (Rpc03, OneUrl),
            (Rpc01, Methods),
            (Rpc01, OneUrl),
            (Rest1, OneUrl),
            (Rest03, OneUrl),
        ];
        for (dialect, layout) in all {
            let is_allowed = speaks.is_empty() || speaks.iter().any(|it| it.dialect() == dialect);
            // Any JSON-RPC dialect serves every client, and 1.0 and 0.3 may share a URL.
            if !is_allowed || (!found.is_empty() && dialect != Rpc03) {
                continue;
            }
            let tenant = place.tenant.clone().filter(|_| dialect.is_1_0());
            let mut interface = Interface { dialect, layout, tenant, ..place.clone() };
            let verdict = self.has(&interface).await;
            if verdict == Verdict::Known {
                // The path of streams denies any other method, where it exists.
                if layout == Methods
                    && self.ask(&interface, STREAMS_OF_0_1, Operation::GetTask).await >= Verdict::Denied
                {
                    interface.layout = MethodsAndStream;
                }
                found.push(interface);
            }
            best = if verdict > best { verdict } else { best };
        }
        (found, best)
    }

    async fn has(&self, interface: &Interface) -> Verdict {
        let below = interface.layout.path(Operation::GetTask).unwrap_or_default();
        let verdict = self.ask(interface, &below, Operation::GetTask).await;
        // 0.1 has `tasks/get` too. It lacks 0.3's sends, and its methods for webhooks.
        match verdict {
            Verdict::Known if interface.dialect == Dialect::Rpc03 && self.lacks_sends => {
                self.ask(interface, &below, Operation::GetPush).await
            }
            verdict => verdict,
        }
    }

    async fn ask(&self, interface: &Interface, below: &str, operation: Operation) -> Verdict {
        let dialect = interface.dialect;
        let mut call =
            json!({"jsonrpc": "2.0", "id": 1, "method": operation.method(dialect), "params": {"id": TASK}});
        interface.tenant.iter().for_each(|tenant| call["params"]["tenant"] = json!(tenant));
        let (method, url) = match dialect {
            Dialect::Rest1 => (Method::GET, self.url(interface, &format!("/tasks/{TASK}"))),
            Dialect::Rest03 => (Method::GET, self.url(interface, &format!("/v1/tasks/{TASK}"))),
            _ => (Method::POST, self.url(interface, below)),
        };
        let complete = |mut request: reqwest::RequestBuilder| {
            if dialect.is_1_0() {
                request = request.header("a2a-version", "1.0");
            }
            request = request.header("accept", "application/json");
            if dialect.is_rpc() {
                request.header("content-type", "application/json").body(call.to_string())
            } else {
                request
            }
        };
        let credential = self.agent.credential.as_ref();
        let Ok(response) =
            client::send(self.agent, Some(self.replica), method, url, credential, complete).await
        else {
            return Verdict::Unsure;
        };
        let status = response.status().as_u16();
        let body = http_client::read_limited(response, LONGEST_ANSWER, "a probe").await.unwrap_or_default();
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        match answer["error"]["code"].as_i64() {
            _ if matches!(status, 401 | 403 | 407 | 429 | 502..=504) => Verdict::Unsure,
            _ if answer.is_object() && is_about_missing_task(&String::from_utf8_lossy(&body)) => {
                Verdict::Known
            }
            _ if dialect.is_rest() || answer.get("jsonrpc").is_none() => match status {
                500 => Verdict::Unsure,
                _ => Verdict::Absent,
            },
            Some(-32700 | -32600 | -32601 | -32009) => Verdict::Denied,
            _ => Verdict::Known,
        }
    }

    fn url(&self, interface: &Interface, below: &str) -> Url {
        let mut target = Vec::new();
        write_target(&self.replica.endpoint, Some(interface), below, &mut target);
        client::beside(&self.replica.endpoint, &String::from_utf8_lossy(&target))
    }
}
