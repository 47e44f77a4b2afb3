//! The methods of A2A 1.0, and their JSON-RPC binding.

mod error;
pub(crate) mod grpc;
mod list;

use std::sync::Arc;

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

pub(crate) use self::error::RpcError;
use crate::a2a::{Event, Message, Task};
use crate::tasks::{Subscription, Tasks};
use crate::{Agent, Call};

pub(crate) struct Service<A> {
    pub agent: Arc<A>,
    pub tasks: Tasks,
}

enum Reply {
    Result(Value),
    Stream(Box<Subscription>),
}

#[derive(Deserialize)]
struct Request {
    jsonrpc: String,
    method: String,
    params: Option<Value>,
}

#[derive(Deserialize)]
struct SendParams {
    message: Message,
    configuration: Option<Configuration>,
    metadata: Option<Map<String, Value>>,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Configuration {
    return_immediately: bool,
    history_length: Option<usize>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TaskParams {
    id: String,
    history_length: Option<usize>,
}

pub(crate) async fn handle<A: Agent>(
    State(service): State<Arc<Service<A>>>,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let body: Value = match serde_json::from_slice(&body) {
        Ok(body) => body,
        Err(error) => return RpcError::Parse(error).respond(&Value::Null),
    };
    let id = body["id"].clone();
    service.dispatch(&id, body, headers).await.unwrap_or_else(|error| error.respond(&id))
}

impl<A: Agent> Service<A> {
    async fn dispatch(&self, id: &Value, body: Value, headers: HeaderMap) -> Result<Response, RpcError> {
        let Request { method, params, .. } = Request::parse(body)?;
        Ok(match self.call(&method, params, headers).await? {
            Reply::Result(result) => Json(success(id, result)).into_response(),
            Reply::Stream(subscription) => stream(id.clone(), *subscription),
        })
    }

    async fn call(&self, method: &str, params: Option<Value>, headers: HeaderMap) -> Result<Reply, RpcError> {
        // The method names of 1.0 are unambiguous, so a client may leave the version out.
        if headers.get("a2a-version").is_some_and(|version| !version.as_bytes().starts_with(b"1.0")) {
            return Err(RpcError::Version);
        }
        match method {
            "SendMessage" => Ok(reply(self.send(parse(params)?, headers).await?)),
            "SendStreamingMessage" => Ok(Reply::Stream(self.start(parse(params)?, headers)?.into())),
            "SubscribeToTask" => {
                Ok(Reply::Stream(self.tasks.subscribe(&parse::<TaskParams>(params)?.id)?.into()))
            }
            "CancelTask" => Ok(reply(self.cancel(&parse::<TaskParams>(params)?.id, &headers)?)),
            "ListTasks" => Ok(Reply::Result(list::list(&self.tasks, &parse(params)?)?)),
            "GetTask" => {
                let params: TaskParams = parse(params)?;
                let mut task = self.tasks.get(&params.id)?;
                task.trim_history(params.history_length);
                Ok(reply(task))
            }
            "GetExtendedAgentCard" => Err(RpcError::Unsupported("there is no extended card")),
            "CreateTaskPushNotificationConfig"
            | "GetTaskPushNotificationConfig"
            | "ListTaskPushNotificationConfigs"
            | "DeleteTaskPushNotificationConfig" => Err(RpcError::NoPush),
            _ => Err(RpcError::MethodNotFound),
        }
    }

    async fn send(&self, params: SendParams, headers: HeaderMap) -> Result<Event, RpcError> {
        let configuration = params.configuration.unwrap_or_default();
        let Subscription { mut task, mut events } = self.start(params, headers)?;
        if !configuration.return_immediately {
            while let Some(event) = events.recv().await {
                task.apply(event);
            }
        }
        task.trim_history(configuration.history_length);
        Ok(Event::Task(task))
    }

    fn cancel(&self, id: &str, headers: &HeaderMap) -> Result<Task, RpcError> {
        self.agent.before_cancel(&self.tasks.get(id)?, headers).map_err(|_| RpcError::NotCancelable)?;
        self.tasks.cancel(id)
    }

    /// Runs the message apart from the connection, so that a task outlives a client that hangs up.
    fn start(&self, params: SendParams, headers: HeaderMap) -> Result<Subscription, RpcError> {
        if params.message.message_id.is_empty() {
            return Err(RpcError::InvalidParams("message.messageId is empty".to_owned()));
        }
        let mut call = Call::from_message(&params.message, params.metadata.as_ref(), headers);
        let (progress, subscription) = self.tasks.begin_turn(params.message, &mut call)?;
        let (agent, admitted) = (self.agent.clone(), self.agent.before_run(&call));
        tokio::spawn(async move {
            let outcome = match admitted {
                Ok(()) => agent.run(call, &progress).await,
                Err(stop) => Err(stop),
            };
            progress.finish(outcome);
        });
        Ok(subscription)
    }
}

impl Request {
    fn parse(body: Value) -> Result<Self, RpcError> {
        if !body.is_object() {
            return Err(RpcError::InvalidRequest("the body must be one JSON object".to_owned()));
        }
        let request = Self::deserialize(body).map_err(|error| RpcError::InvalidRequest(error.to_string()))?;
        if request.jsonrpc != "2.0" {
            return Err(RpcError::InvalidRequest("jsonrpc must be \"2.0\"".to_owned()));
        }
        Ok(request)
    }
}

fn parse<T: DeserializeOwned>(params: Option<Value>) -> Result<T, RpcError> {
    serde_path_to_error::deserialize(params.unwrap_or_else(|| json!({})))
        .map_err(|error| RpcError::InvalidParams(error.to_string()))
}

fn reply(result: impl Serialize) -> Reply {
    Reply::Result(json!(result))
}

fn success(id: &Value, result: Value) -> Value {
    let mut response = json!({"jsonrpc": "2.0", "id": id});
    response["result"] = result;
    response
}

fn events(Subscription { task, mut events }: Subscription) -> impl Stream<Item = Event> {
    stream::iter([Event::Task(task)]).chain(stream::poll_fn(move |context| events.poll_recv(context)))
}

fn stream(id: Value, subscription: Subscription) -> Response {
    let events =
        events(subscription).map(move |event| sse::Event::default().json_data(success(&id, json!(event))));
    Sse::new(events).keep_alive(KeepAlive::default()).into_response()
}
