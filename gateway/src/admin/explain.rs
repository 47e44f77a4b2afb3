//! Says where a request would go and why, with the pipeline's own steps. It sends nothing, reads no
//! ledger and uses up no allowance.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::{Arc, OnceLock},
};

use bytes::Bytes;
use http::{Method, Uri};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    base::{
        clock,
        refusal::{Reason, Refusal, quoted},
    },
    decide::{self, Facts, Input, route::How},
    identity::{Caller, Credentials},
    net::Egress,
    pipeline::{access, key, listing, route::Route},
    policy::{self, Auth},
    state::Snapshot,
    wire::{
        decode::{self, Decoded, ReplyTo},
        path::{self, Endpoint, Scope},
    },
};

/// A request, from a caller who is taken to have proved its name.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    pub caller: String,
    /// With its query, if any.
    pub path: String,
    /// Default: POST with a body, GET without.
    pub method: Option<String>,
    #[serde(default)]
    pub body: String,
    /// The claims of the caller's JWT.
    #[serde(default)]
    pub claims: Value,
    /// The client's address. Default: 127.0.0.1.
    pub address: Option<IpAddr>,
}

/// Every key is always there, but `refusal`. What was not reached is null or empty.
pub fn explain(snapshot: &Snapshot, question: &Question) -> Value {
    let mut findings = Findings::default();
    let outcome = follow(snapshot, question, &mut findings);
    let mut answer = json!({
        "allowed": outcome.is_ok(),
        "dialect": findings.dialect,
        "operation": findings.operation,
        "agent": findings.agent,
        "alternatives": findings.alternatives,
        "skill": findings.skill,
        "route": findings.route,
        "rule": findings.rule,
        "limits": findings.limits,
        "agent_dialect": findings.agent_dialect,
        "notes": findings.notes,
    });
    if let Err(Refusal { reason, cause, .. }) = outcome {
        answer["refusal"] = json!({"reason": reason.name(), "status": reason.status(), "cause": cause});
    }
    answer
}

#[derive(Default)]
struct Findings {
    dialect: Option<&'static str>,
    operation: Option<String>,
    agent: Option<Arc<str>>,
    alternatives: Vec<Arc<str>>,
    skill: Option<Arc<str>>,
    route: Option<&'static str>,
    rule: Option<Arc<str>>,
    limits: Vec<Value>,
    agent_dialect: Option<&'static str>,
    notes: Vec<String>,
}

fn follow(snapshot: &Snapshot, question: &Question, findings: &mut Findings) -> Result<(), Refusal> {
    let (method, uri) = question.request_line()?;
    let (scope, endpoint) = path::parse(&method, uri.path(), uri.query())?;
    findings.notes.extend(snapshot.policy.ways_in());
    let needs_caller = match endpoint {
        Endpoint::Call(_) => true,
        Endpoint::Card { .. } | Endpoint::SkillSearch => !snapshot.policy.cards.public,
        _ => false,
    };
    if needs_caller && question.caller == "anonymous" {
        snapshot.auth.identify(&Credentials::default(), None, clock::unix_seconds())?;
    } else if needs_caller && !can_be_named(&snapshot.policy.auth, &question.caller) {
        findings.note(format!("no credential in `auth` names the caller {}", quoted(&question.caller)));
    }
    let Endpoint::Call(binding) = &endpoint else {
        findings.note("the gateway answers this itself: no route, access rule or rate limit applies");
        if let Endpoint::Card { lists_grpc } = endpoint {
            snapshot.storefront.card(&scope, lists_grpc, &snapshot.directory)?;
        }
        return Ok(());
    };

    let limits = &snapshot.policy.limits;
    if question.body.len() > limits.max_body.0 {
        let cause = format!("the body is over {} bytes (limits.max_body)", limits.max_body.0);
        return Err(Reason::BodyTooLarge.because(cause));
    }
    let mut reply_to = ReplyTo { dialect: endpoint.dialect(), id: None };
    let body = Bytes::copy_from_slice(question.body.as_bytes());
    let call = match decode::decode(binding, body, &limits.decoding(), &mut reply_to)? {
        Decoded::Call(call) => call,
        Decoded::Batch(bodies) => {
            findings
                .note(format!("each call of a batch is judged alone: this is the first of {}", bodies.len()));
            decode::decode_one(
                binding,
                bodies.into_iter().next().unwrap_or_default(),
                &limits.decoding(),
                &mut reply_to,
            )?
        }
    };
    findings.dialect = Some(call.dialect.name());
    findings.operation = Some(call.verb.clone().unwrap_or_else(|| call.operation.name().into()));
    if call.seal.is_some() {
        findings.note("the envelope's signature was not checked");
    }

    let input = Input {
        lease: None,
        call: &call,
        caller: &Caller::with_claims(
            question.caller.as_str().into(),
            question.claims.clone(),
            scope_claims(&snapshot.policy.auth, &question.caller),
        ),
        trace: None,
        certificate: None,
        address: question.address.map_or(Ipv4Addr::LOCALHOST.into(), |address| address.to_canonical()),
        limits,
        payloads: OnceLock::new(),
    };
    match listing::is_from_ledger(&snapshot.directory, &scope, &call) {
        true => follow_listing(snapshot, &scope, &input, findings),
        false => follow_call(snapshot, &scope, &input, findings),
    }
}

fn follow_call(
    snapshot: &Snapshot,
    scope: &Scope,
    input: &Input<'_>,
    findings: &mut Findings,
) -> Result<(), Refusal> {
    let (directory, call) = (&snapshot.directory, input.call);
    for agent in directory.agents().iter().filter(|agent| agent.profile().is_none()) {
        findings.note(format!("the card of `{}` has not been read, so its skills are unknown", agent.name));
    }
    snapshot.webhooks.check_support(call)?;
    let names = decide::route::names(scope, call, directory)?;
    if snapshot.policy.dedup.enabled {
        key::require_message_id(call)?;
    }
    let is_about_task = call.task.is_some() && !call.may_create_task();
    if is_about_task {
        findings.note(
            "a call about a task goes to the agent that holds it, with the task's skill, if the caller owns it; \
             this takes it to be the caller's, at the agent and with the skill that the request names",
        );
    } else if call.context.is_some() {
        findings.note("a context that the caller already has would keep the call with its agent");
    }

    let caller = &input.caller.name;
    let mut route =
        Route::new(snapshot.routes.choose(names, call, caller, &[], directory, &directory.catalog())?);
    if is_about_task {
        route.how = How::Task;
    }
    (findings.agent, findings.skill) = (Some(route.agent().name.clone()), route.skill.clone());
    findings.route = Some(route.how.name());

    let verdict = access::admit(snapshot, input, &mut route);
    findings.rule = verdict.rule;
    verdict.outcome?;
    let agent = route.agent();
    findings.agent = Some(agent.name.clone());
    findings.alternatives = route.agents[1..].iter().map(|other| other.name.clone()).collect();
    if !findings.alternatives.is_empty() {
        findings.note("the agent is drawn by weight for each call, and the others stand in when it is down");
    }
    snapshot.webhooks.check(call)?;
    findings.list_limits(snapshot, Facts { input, agent: &agent.name, skill: route.skill.as_deref() });
    findings.agent_dialect = Some(agent.dialect_name(agent.dialect_for(call)?));
    if snapshot.authorizer.as_ref().is_some_and(|it| it.covers(agent, route.skill.as_deref())) {
        findings.note("the authorizer would have to allow this call too, and was not asked");
    }
    findings.notes.extend(agent.settings.summary(&agent.name));
    let policy = &snapshot.policy;
    let is_proxied =
        |url: &policy::Endpoint| Egress::new(policy).proxy_for(url.host_str().unwrap_or_default()).is_some();
    if agent.settings.endpoints.iter().any(is_proxied) {
        findings.note(format!("`{}` is reached through the egress proxy", agent.name));
    }
    if !agent.is_up() {
        findings.note(format!("no replica of `{}` is up", agent.name));
    }
    Ok(())
}

fn follow_listing(
    snapshot: &Snapshot,
    scope: &Scope,
    input: &Input<'_>,
    findings: &mut Findings,
) -> Result<(), Refusal> {
    findings.note("the gateway lists the caller's own tasks itself, where the access rules allow it");
    let names = decide::route::names(scope, input.call, &snapshot.directory)?;
    let facts = Facts { input, agent: names.agent.map_or("", |agent| &agent.name), skill: names.skill };
    findings.skill = names.skill.map(Into::into);
    if let Some(agent) = names.agent {
        let verdict = snapshot.access.judge(facts);
        (findings.agent, findings.rule) = (Some(agent.name.clone()), verdict.rule);
        verdict.outcome?;
    }
    findings.list_limits(snapshot, facts);
    Ok(())
}

impl Findings {
    fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    fn list_limits(&mut self, snapshot: &Snapshot, facts: Facts<'_>) {
        for charge in snapshot.rate_limits.charges(facts) {
            let limit = charge.limit;
            let period = humantime::format_duration(limit.rate.period).to_string();
            let unit = period.strip_prefix('1').filter(|unit| unit.chars().all(char::is_alphabetic));
            let rate = format!("{}/{}", limit.rate.count, unit.unwrap_or(&period));
            self.limits.push(json!({"name": limit.name, "rate": rate, "burst": limit.burst}));
        }
    }
}

impl Question {
    fn request_line(&self) -> Result<(Method, Uri), Refusal> {
        let usual = if self.body.is_empty() { "GET" } else { "POST" };
        let method = self.method.as_deref().filter(|method| !method.is_empty()).unwrap_or(usual);
        let method = method.to_ascii_uppercase().parse().map_err(|_| {
            Reason::MalformedHttp.because(format!("{} is not an HTTP method", quoted(method)))
        })?;
        let uri = self.path.parse().map_err(|_| {
            Reason::BadPath.because(format!("{} is not a path such as `/a2a/NAME`", quoted(&self.path)))
        })?;
        Ok((method, uri))
    }
}

fn scope_claims<'a>(auth: &'a Auth, caller: &str) -> &'a [String] {
    let signing = auth.jwt.iter().map(|it| (&it.name, &it.scope_claim));
    let mut sources = signing.chain(auth.introspection.iter().map(|it| (&it.name, &it.scope_claim)));
    let source = sources.find(|(name, _)| caller.split_once(':').is_some_and(|(prefix, _)| prefix == *name));
    source.map_or(&[], |(_, claims)| &claims.0)
}

fn can_be_named(auth: &Auth, caller: &str) -> bool {
    match caller.split_once(':') {
        Some((prefix, _)) => prefix == "cert" || auth.token_names().any(|name| name == prefix),
        None => {
            auth.hmac.iter().any(|key| key.caller == caller)
                || auth.api_keys.iter().any(|key| key.caller == caller)
                || auth.mtls.iter().any(|name| name.caller == caller)
        }
    }
}
