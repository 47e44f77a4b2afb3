use serde_json::{Value, json};

use super::*;
use crate::a2a::Role;
use crate::{Answer, Stop};

fn start(tasks: &Tasks) -> Result<(Progress, String), RpcError> {
    let (progress, subscription) =
        tasks.begin_turn(Message::new(Role::User, vec![]), &mut Call::default())?;
    Ok((progress, subscription.task.id))
}

fn done() -> Result<Answer, Stop> {
    Ok(Answer { name: "result", summary: "done".to_owned(), data: Value::Null })
}

fn question() -> Result<Answer, Stop> {
    Err(Stop::InputRequired("which?".to_owned()))
}

#[test]
fn a_full_store_drops_finished_tasks_then_waiting_ones_and_never_running_ones() {
    let tasks = Tasks::new(3, Ids::Random);
    let [(_, running), (asking, waiting), (finishing, finished)] = [(); 3].map(|()| start(&tasks).unwrap());
    asking.finish(question());
    finishing.finish(done());

    start(&tasks).unwrap();
    assert!(tasks.get(&finished).is_err() && tasks.get(&waiting).is_ok());
    start(&tasks).unwrap();
    assert!(tasks.get(&waiting).is_err());
    assert!(matches!(start(&tasks), Err(RpcError::Busy)));
    assert!(tasks.get(&running).is_ok());
}

#[test]
fn a_canceled_task_cannot_commit_and_stays_canceled() {
    let tasks = Tasks::new(1, Ids::Random);
    let (progress, id) = start(&tasks).unwrap();
    tasks.cancel(&id).unwrap();

    assert!(matches!(progress.commit(), Err(Stop::Canceled)));
    progress.finish(done());
    let task = tasks.get(&id).unwrap();
    assert_eq!((task.status.state, task.artifacts.len()), (State::Canceled, 0));
}

#[test]
fn a_committed_task_cannot_be_canceled() {
    let tasks = Tasks::new(1, Ids::Random);
    let (progress, id) = start(&tasks).unwrap();
    progress.commit().unwrap();
    assert!(matches!(tasks.cancel(&id), Err(RpcError::NotCancelable)));
}

#[test]
fn a_reply_inherits_the_skill_and_parameters_and_is_taken_only_once() {
    let call =
        |parameters| Call { parameters: serde_json::from_value(parameters).unwrap(), ..Call::default() };
    let tasks = Tasks::new(1, Ids::Random);
    let mut first = Call { skill: Some("shoe".to_owned()), ..call(json!({"color": "red", "size": 0})) };
    let (progress, subscription) = tasks.begin_turn(Message::new(Role::User, vec![]), &mut first).unwrap();
    progress.finish(question());

    let reply = Message { task_id: Some(subscription.task.id), ..Message::new(Role::User, vec![]) };
    let mut second = call(json!({"size": 38}));
    tasks.begin_turn(reply.clone(), &mut second).unwrap();
    assert_eq!(second.skill.as_deref(), Some("shoe"));
    assert_eq!(Value::Object(second.parameters), json!({"color": "red", "size": 38}));
    assert!(matches!(tasks.begin_turn(reply, &mut Call::default()), Err(RpcError::Unsupported(_))));
}
