//! One task's state machine.

use serde_json::{Map, Value};
use tokio::sync::mpsc::{self, UnboundedSender};

use super::{Ids, Subscription};
use crate::a2a::{Artifact, Event, Message, Part, Role, State, Status, Task};
use crate::rpc::RpcError;
use crate::{Call, new_id};

const MAX_HISTORY: usize = 16;

pub(super) struct Record {
    pub task: Task,
    /// Set once the agent does something that cancelling would not undo.
    pub committed: bool,
    skill: Option<String>,
    parameters: Map<String, Value>,
    /// The queues need no bound of their own: each holds the few events of one turn.
    subscribers: Vec<UnboundedSender<Event>>,
}

impl Record {
    pub fn new(ids: &Ids, context_id: Option<String>) -> Self {
        let task = Task {
            id: ids.task(),
            context_id: context_id.filter(|id| !id.is_empty()).unwrap_or_else(|| ids.context()),
            status: Status::now(State::Submitted, None),
            artifacts: Vec::new(),
            history: Vec::new(),
        };
        Self { task, committed: false, skill: None, parameters: Map::new(), subscribers: Vec::new() }
    }

    /// Takes the message in, and completes `call` with what earlier turns said.
    pub fn begin_turn(&mut self, message: Message, call: &mut Call) -> Result<Subscription, RpcError> {
        if self.task.history.is_empty() {
            self.skill.clone_from(&call.skill);
        } else {
            self.resume(&message)?;
            call.skill.clone_from(&self.skill);
            call.is_reply = true;
        }
        call.task_id = Some(self.task.id.clone());
        self.parameters.append(&mut call.parameters);
        call.parameters.clone_from(&self.parameters);
        self.remember(message);
        self.subscribe()
    }

    fn resume(&mut self, message: &Message) -> Result<(), RpcError> {
        if message.context_id.as_ref().is_some_and(|id| !id.is_empty() && *id != self.task.context_id) {
            return Err(RpcError::InvalidParams("contextId is not the task's context".to_owned()));
        }
        if self.task.status.state != State::InputRequired {
            return Err(RpcError::Unsupported("the task is not waiting for input"));
        }
        if let Some(question) = self.task.status.message.take() {
            self.remember(question);
        }
        self.set_status(State::Working, Vec::new());
        Ok(())
    }

    pub fn subscribe(&mut self) -> Result<Subscription, RpcError> {
        if self.task.status.state.is_terminal() {
            return Err(RpcError::Unsupported("the task has ended"));
        }
        let (sender, events) = mpsc::unbounded_channel();
        self.subscribers.retain(|subscriber| !subscriber.is_closed());
        self.subscribers.push(sender);
        Ok(Subscription { task: self.task.clone(), events })
    }

    pub fn cancel(&mut self) -> Result<Task, RpcError> {
        if self.committed || self.task.status.state.is_terminal() {
            return Err(RpcError::NotCancelable);
        }
        self.set_status(State::Canceled, Vec::new());
        Ok(self.task.clone())
    }

    pub fn set_status(&mut self, state: State, parts: Vec<Part>) {
        let message = (!parts.is_empty()).then(|| self.addressed(Message::new(Role::Agent, parts)));
        let (task_id, context_id) = (self.task.id.clone(), self.task.context_id.clone());
        self.publish(Event::StatusUpdate { task_id, context_id, status: Status::now(state, message) });
        if !state.is_running() {
            self.subscribers.clear();
        }
    }

    pub fn add_artifact(&mut self, name: &str, parts: Vec<Part>) {
        let artifact = Artifact { artifact_id: new_id(), name: name.to_owned(), parts };
        let (task_id, context_id) = (self.task.id.clone(), self.task.context_id.clone());
        self.publish(Event::ArtifactUpdate { task_id, context_id, artifact, last_chunk: true });
    }

    fn publish(&mut self, event: Event) {
        if self.task.status.state.is_terminal() {
            return;
        }
        self.subscribers.retain(|subscriber| subscriber.send(event.clone()).is_ok());
        self.task.apply(event);
    }

    fn remember(&mut self, message: Message) {
        self.task.history.push(self.addressed(message));
        self.task.trim_history(Some(MAX_HISTORY));
    }

    fn addressed(&self, message: Message) -> Message {
        Message {
            task_id: Some(self.task.id.clone()),
            context_id: Some(self.task.context_id.clone()),
            ..message
        }
    }
}
