//! Puts a call that the access rules allow before the authorizer.

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};

use super::{Request, route::Route, translation};
use crate::{
    base::refusal::Refusal,
    directory::Agent,
    ledger::Ownership,
    outbound::Authorizer,
    wire::{Call, Dialect, Operation, json::Document, translate},
};

const QUESTIONS_AT_ONCE: usize = 8;

/// Keeps the agents for which the authorizer allows the call.
pub async fn check(
    request: &Request<'_>,
    authorizer: &Authorizer,
    route: &mut Route<'_>,
) -> Result<(), Refusal> {
    let places = Vec::from_iter(route.agents.iter().map(|agent| (&***agent, route.skill.as_deref())));
    let verdicts = ask(request, authorizer, &places).await?;
    if !verdicts.iter().any(Result::is_ok) {
        return verdicts.into_iter().collect();
    }
    let mut verdicts = verdicts.into_iter();
    route.agents.retain(|_| verdicts.next().is_some_and(|verdict| verdict.is_ok()));
    Ok(())
}

/// Keeps the tasks that the authorizer lets the caller list. `named` is the agent and skill that the call names.
pub async fn filter(
    request: &Request<'_>,
    authorizer: &Authorizer,
    named: Option<(&Agent, Option<&str>)>,
    tasks: Vec<Ownership>,
) -> Result<Vec<Ownership>, Refusal> {
    ask(request, authorizer, named.as_slice()).await?.into_iter().collect::<Result<(), _>>()?;
    let mut names =
        Vec::from_iter(tasks.iter().map(|task| (task.place.agent.clone(), task.place.skill.clone())));
    names.sort();
    names.dedup();
    let agent = |name| request.snapshot.directory.require(name);
    let places = names.iter().map(|(name, skill)| Ok((&**agent(name)?, skill.as_deref())));
    let verdicts = ask(request, authorizer, &places.collect::<Result<Vec<_>, Refusal>>()?).await?;
    // A short list must not pass for the whole while the authorizer is down.
    if let Some(Err(outage)) =
        verdicts.iter().find(|it| it.as_ref().is_err_and(|it| it.reason.status() >= 500))
    {
        return Err(outage.clone());
    }
    let is_allowed = |task: &Ownership| {
        let name = (task.place.agent.clone(), task.place.skill.clone());
        names.binary_search(&name).is_ok_and(|at| verdicts[at].is_ok())
    };
    Ok(tasks.into_iter().filter(is_allowed).collect())
}

/// One verdict for each agent and skill.
async fn ask(
    request: &Request<'_>,
    authorizer: &Authorizer,
    places: &[(&Agent, Option<&str>)],
) -> Result<Vec<Result<(), Refusal>>, Refusal> {
    let (call, caller, mut lease) = (request.call, request.caller, request.lease());
    let covered = places.iter().filter(|(agent, skill)| authorizer.covers(agent, *skill)).count();
    if covered == 0 {
        return Ok(vec![Ok(()); places.len()]);
    }
    let needed = translate::memory_needed([&call.body], [call.dialect, Dialect::Rpc1]);
    let message = &translation::run(call, &mut lease, needed, message).await?;
    lease.reserve(message.len() * (1 + covered.min(QUESTIONS_AT_ONCE))).await?;
    // A bus message's type may be any word, and must not pass for an operation that only reads.
    let is_own_word = |verb: &&str| {
        call.dialect != Dialect::Envelope && !Operation::ALL.iter().any(|it| it.name() == *verb)
    };
    let operation = call.verb.as_deref().filter(is_own_word).unwrap_or(call.operation.name());
    let mut questions = Vec::new();
    for &(agent, skill) in places {
        questions.push(async move {
            if !authorizer.covers(agent, skill) {
                return Ok(());
            }
            let claims = caller.claims.as_object().cloned().unwrap_or_default();
            let input = json!({"caller": &*caller.name, "claims": claims, "agent": &*agent.name, "skill": skill, "operation": operation});
            // The message is text already, and may be large.
            let input = input.to_string();
            let pieces = [br#"{"input":"#, &input.as_bytes()[..input.len() - 1], br#","message":"#, message, b"}}"];
            authorizer.ask(pieces.concat().into()).await
        });
    }
    Ok(stream::iter(questions).buffered(QUESTIONS_AT_ONCE).collect().await)
}

/// The text of the message, and of any member that follows it. It is A2A 1.0, so that no dialect is a way around
/// a rule. Outside A2A it is the call's parameters.
fn message(call: &Call) -> Result<Bytes, Refusal> {
    let none = Bytes::from_static(b"null");
    if matches!(call.dialect, Dialect::PlainRpc | Dialect::Bus) {
        let params = Document::skim(&call.body).ok().and_then(|it| Some(call.params(it.root())?.span()));
        return Ok(params.map_or(none, |span| call.body.slice(span)));
    }
    if !call.operation.is_message() {
        return Ok(none);
    }
    let params = translate::read_request(call)?;
    let message = translate::to_bytes(&params["message"]);
    Ok(match &params["metadata"] {
        Value::Null => message,
        metadata => [&message[..], br#","metadata":"#, &translate::to_bytes(metadata)].concat().into(),
    })
}
