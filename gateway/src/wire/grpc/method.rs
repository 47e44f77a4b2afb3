//! The methods of both services.

use super::schema::{Message, v1, v03};
use crate::wire::{Dialect, Operation};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Version {
    V1,
    V03,
}

impl Version {
    /// The JSON dialect that stands for this version inside the gateway.
    pub fn dialect(self) -> Dialect {
        match self {
            Self::V1 => Dialect::Rpc1,
            Self::V03 => Dialect::Rest03,
        }
    }

    pub fn of(dialect: Dialect) -> Option<Self> {
        [Self::V1, Self::V03].into_iter().find(|version| version.dialect() == dialect)
    }
}

pub struct Method {
    pub version: Version,
    pub operation: Operation,
    pub path: &'static str,
    pub(super) request: Message,
    pub(super) response: Message,
}

impl Method {
    /// For wording a refusal when the call has no method.
    pub const ANY: &Self = &V1[0];

    /// Nothing, where the version lacks the operation.
    pub fn new(version: Version, operation: Operation) -> Option<&'static Self> {
        Self::all().find(|method| method.version == version && method.operation == operation)
    }

    pub fn at(path: &str) -> Option<&'static Self> {
        Self::all().find(|method| method.path == path)
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        V1.iter().chain(V03)
    }
}

macro_rules! service {
    ($version:ident, $schema:ident, $service:literal: $($operation:ident $name:literal $request:ident $response:ident,)*) => {
        const $version: &[Method] = &[$(Method {
            version: Version::$version,
            operation: Operation::$operation,
            path: concat!("/", $service, "/", $name),
            request: $schema::$request,
            response: $schema::$response,
        },)*];
    };
}

service! { V1, v1, "lf.a2a.v1.A2AService":
    Send "SendMessage" SEND SENT,
    Stream "SendStreamingMessage" SEND EVENT,
    GetTask "GetTask" GET_TASK TASK,
    ListTasks "ListTasks" LIST_TASKS TASK_PAGE,
    Cancel "CancelTask" CANCEL TASK,
    Subscribe "SubscribeToTask" SUBSCRIBE EVENT,
    CreatePush "CreateTaskPushNotificationConfig" PUSH_CONFIG PUSH_CONFIG,
    GetPush "GetTaskPushNotificationConfig" PUSH_QUERY PUSH_CONFIG,
    ListPush "ListTaskPushNotificationConfigs" LIST_PUSH PUSH_PAGE,
    DeletePush "DeleteTaskPushNotificationConfig" PUSH_QUERY EMPTY,
    ExtendedCard "GetExtendedAgentCard" GET_CARD CARD,
}

service! { V03, v03, "a2a.v1.A2AService":
    Send "SendMessage" SEND SENT,
    Stream "SendStreamingMessage" SEND EVENT,
    GetTask "GetTask" GET_TASK TASK,
    Cancel "CancelTask" NAME TASK,
    Subscribe "TaskSubscription" NAME EVENT,
    CreatePush "CreateTaskPushNotificationConfig" CREATE_PUSH PUSH_CONFIG,
    GetPush "GetTaskPushNotificationConfig" NAME PUSH_CONFIG,
    ListPush "ListTaskPushNotificationConfig" LIST_PUSH PUSH_PAGE,
    DeletePush "DeleteTaskPushNotificationConfig" NAME EMPTY,
    ExtendedCard "GetAgentCard" EMPTY CARD,
}
