//! As much of each gRPC message as the tests look at. Those that start with `Old` are of A2A 0.3.

#[derive(Clone, PartialEq, prost::Message)]
pub struct SendRequest {
    #[prost(string, tag = "1")]
    pub tenant: String,
    #[prost(message, optional, tag = "2")]
    pub message: Option<Message>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Message {
    #[prost(string, tag = "1")]
    pub message_id: String,
    #[prost(int32, tag = "4")]
    pub role: i32,
    #[prost(message, repeated, tag = "5")]
    pub parts: Vec<Part>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Part {
    #[prost(string, tag = "1")]
    pub text: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct TaskRequest {
    #[prost(string, tag = "1")]
    pub tenant: String,
    #[prost(string, tag = "2")]
    pub id: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Task {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(message, optional, tag = "3")]
    pub status: Option<Status>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Status {
    #[prost(int32, tag = "1")]
    pub state: i32,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Event {
    #[prost(message, optional, tag = "1")]
    pub task: Option<Task>,
    #[prost(message, optional, tag = "3")]
    pub status_update: Option<Task>,
    #[prost(message, optional, tag = "4")]
    pub artifact_update: Option<ArtifactUpdate>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct ArtifactUpdate {
    #[prost(message, optional, tag = "3")]
    pub artifact: Option<Artifact>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Artifact {
    #[prost(message, repeated, tag = "4")]
    pub parts: Vec<Part>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct TaskPage {
    #[prost(message, repeated, tag = "1")]
    pub tasks: Vec<Task>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct PushConfig {
    #[prost(string, tag = "2")]
    pub id: String,
    #[prost(string, tag = "3")]
    pub task_id: String,
    #[prost(string, tag = "4")]
    pub url: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct PushRequest {
    #[prost(string, tag = "2")]
    pub task_id: String,
    #[prost(string, tag = "3")]
    pub id: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct PushPage {
    #[prost(message, repeated, tag = "1")]
    pub configs: Vec<PushConfig>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Card {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(message, repeated, tag = "3")]
    pub interfaces: Vec<Interface>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Interface {
    #[prost(string, tag = "1")]
    pub url: String,
    #[prost(string, tag = "2")]
    pub binding: String,
    #[prost(string, tag = "3")]
    pub tenant: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Name {
    #[prost(string, tag = "1")]
    pub name: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct OldSendRequest {
    #[prost(message, optional, tag = "1")]
    pub request: Option<Message>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct OldCreatePush {
    #[prost(string, tag = "1")]
    pub parent: String,
    #[prost(string, tag = "2")]
    pub config_id: String,
    #[prost(message, optional, tag = "3")]
    pub config: Option<OldPushConfig>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct OldPushConfig {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(message, optional, tag = "2")]
    pub webhook: Option<OldWebhook>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct OldWebhook {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(string, tag = "2")]
    pub url: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct OldPushPage {
    #[prost(message, repeated, tag = "1")]
    pub configs: Vec<OldPushConfig>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Health {
    #[prost(int32, tag = "1")]
    pub status: i32,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct RpcStatus {
    #[prost(int32, tag = "1")]
    pub code: i32,
    #[prost(string, tag = "2")]
    pub message: String,
    #[prost(message, repeated, tag = "3")]
    pub details: Vec<Any>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct Any {
    #[prost(string, tag = "1")]
    pub type_url: String,
    #[prost(bytes, tag = "2")]
    pub value: Vec<u8>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct ErrorInfo {
    #[prost(string, tag = "1")]
    pub reason: String,
}
