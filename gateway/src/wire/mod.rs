//! The dialects of A2A: bytes to calls, answers, events, cards and translation. No network I/O.

pub mod address;
pub mod answer;
pub mod call;
pub mod card;
pub mod cloudevent;
pub mod compression;
pub mod decode;
pub mod error;
pub mod framing;
pub mod grpc;
pub mod head;
pub mod headers;
pub mod history;
pub mod json;
pub mod notification;
pub mod path;
pub mod sse;
pub mod timestamp;
pub mod translate;
pub mod webhook;

#[cfg(any(test, fuzzing))]
pub mod properties;
#[cfg(test)]
mod recordings;

pub use call::Call;

/// A version of the protocol on one binding. The numbers are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Dialect {
    Rpc1 = 0,
    /// 0.2 and 0.3.
    Rpc03 = 1,
    Rpc01 = 2,
    Rest1 = 3,
    Rest03 = 4,
    Envelope = 5,
    /// JSON-RPC methods from outside A2A, such as MCP's.
    PlainRpc = 6,
    /// The event bus's `{"protocol": "A2A", "messageType": ...}`.
    Bus = 7,
}

impl Dialect {
    pub const ALL: [Self; 8] = [
        Self::Rpc1,
        Self::Rpc03,
        Self::Rpc01,
        Self::Rest1,
        Self::Rest03,
        Self::Envelope,
        Self::PlainRpc,
        Self::Bus,
    ];

    /// The dialects that translate into each other, the most expressive first.
    pub const TRANSLATED: [Self; 6] =
        [Self::Rpc1, Self::Rest1, Self::Rpc03, Self::Rest03, Self::Rpc01, Self::Envelope];

    pub fn is_rpc(self) -> bool {
        matches!(self, Self::Rpc1 | Self::Rpc03 | Self::Rpc01 | Self::PlainRpc)
    }

    pub fn is_rest(self) -> bool {
        matches!(self, Self::Rest1 | Self::Rest03)
    }

    pub fn is_1_0(self) -> bool {
        matches!(self, Self::Rpc1 | Self::Rest1)
    }

    pub fn version(self) -> Option<&'static str> {
        match self {
            Self::Rpc1 | Self::Rest1 => Some("1.0"),
            Self::Rpc03 | Self::Rest03 => Some("0.3"),
            Self::Rpc01 => Some("0.1"),
            Self::Envelope | Self::PlainRpc | Self::Bus => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Rpc1 => "A2A 1.0 JSON-RPC",
            Self::Rpc03 => "A2A 0.3 JSON-RPC",
            Self::Rpc01 => "A2A 0.1",
            Self::Rest1 => "A2A 1.0 REST",
            Self::Rest03 => "A2A 0.3 REST",
            Self::Envelope => "envelopes",
            Self::PlainRpc => "plain JSON-RPC",
            Self::Bus => "event-bus messages",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    Send,
    Stream,
    GetTask,
    ListTasks,
    Cancel,
    Subscribe,
    CreatePush,
    GetPush,
    ListPush,
    DeletePush,
    ExtendedCard,
    /// A method from outside A2A.
    Custom,
}

impl Operation {
    pub const ALL: [Self; 12] = [
        Self::Send,
        Self::Stream,
        Self::GetTask,
        Self::ListTasks,
        Self::Cancel,
        Self::Subscribe,
        Self::CreatePush,
        Self::GetPush,
        Self::ListPush,
        Self::DeletePush,
        Self::ExtendedCard,
        Self::Custom,
    ];

    /// The name in A2A 1.0.
    pub fn name(self) -> &'static str {
        self.method(Dialect::Rpc1).unwrap_or("Custom")
    }

    /// The JSON-RPC method, where the dialect has one.
    pub fn method(self, dialect: Dialect) -> Option<&'static str> {
        let (v1, v03, v01) = match self {
            Self::Send => ("SendMessage", "message/send", "tasks/send"),
            Self::Stream => ("SendStreamingMessage", "message/stream", "tasks/sendSubscribe"),
            Self::GetTask => ("GetTask", "tasks/get", "tasks/get"),
            Self::ListTasks => ("ListTasks", "", ""),
            Self::Cancel => ("CancelTask", "tasks/cancel", "tasks/cancel"),
            Self::Subscribe => ("SubscribeToTask", "tasks/resubscribe", "tasks/resubscribe"),
            Self::CreatePush => (
                "CreateTaskPushNotificationConfig",
                "tasks/pushNotificationConfig/set",
                "tasks/pushNotification/set",
            ),
            Self::GetPush => (
                "GetTaskPushNotificationConfig",
                "tasks/pushNotificationConfig/get",
                "tasks/pushNotification/get",
            ),
            Self::ListPush => ("ListTaskPushNotificationConfigs", "tasks/pushNotificationConfig/list", ""),
            Self::DeletePush => {
                ("DeleteTaskPushNotificationConfig", "tasks/pushNotificationConfig/delete", "")
            }
            Self::ExtendedCard => ("GetExtendedAgentCard", "agent/getAuthenticatedExtendedCard", ""),
            Self::Custom => return None,
        };
        let method = match dialect {
            Dialect::Rpc1 => v1,
            Dialect::Rpc03 => v03,
            Dialect::Rpc01 => v01,
            _ => "",
        };
        (!method.is_empty()).then_some(method)
    }

    /// It hands the agent work to do.
    pub fn is_message(self) -> bool {
        matches!(self, Self::Send | Self::Stream | Self::Custom)
    }

    /// The agent of a method from outside A2A chooses how it answers.
    pub fn may_stream(self) -> bool {
        self.is_stream() || self == Self::Custom
    }

    pub fn is_stream(self) -> bool {
        matches!(self, Self::Stream | Self::Subscribe)
    }

    pub fn is_push(self) -> bool {
        matches!(self, Self::CreatePush | Self::GetPush | Self::ListPush | Self::DeletePush)
    }

    /// Sending it twice does no harm.
    pub fn only_reads(self) -> bool {
        use Operation::*;
        matches!(self, GetTask | ListTasks | Subscribe | GetPush | ListPush | ExtendedCard)
    }
}

/// The numbers are part of the stored format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum TaskState {
    #[default]
    Unknown = 0,
    Submitted = 1,
    Working = 2,
    Completed = 3,
    Failed = 4,
    Canceled = 5,
    InputRequired = 6,
    Rejected = 7,
    AuthRequired = 8,
}

impl TaskState {
    pub const ALL: [Self; 9] = [
        Self::Unknown,
        Self::Submitted,
        Self::Working,
        Self::Completed,
        Self::Failed,
        Self::Canceled,
        Self::InputRequired,
        Self::Rejected,
        Self::AuthRequired,
    ];

    /// Reads any dialect's spelling.
    pub fn parse(text: &str) -> Self {
        let known = Self::ALL.into_iter().find(|state| text == state.name_v1() || text == state.name());
        match text {
            "TASK_STATE_CANCELLED" | "cancelled" => Self::Canceled,
            _ => known.unwrap_or_default(),
        }
    }

    /// The spelling of 0.x JSON-RPC, and of logs and metrics.
    pub fn name(self) -> &'static str {
        self.names().0
    }

    pub fn name_v1(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Unknown => ("unknown", "TASK_STATE_UNSPECIFIED"),
            Self::Submitted => ("submitted", "TASK_STATE_SUBMITTED"),
            Self::Working => ("working", "TASK_STATE_WORKING"),
            Self::Completed => ("completed", "TASK_STATE_COMPLETED"),
            Self::Failed => ("failed", "TASK_STATE_FAILED"),
            Self::Canceled => ("canceled", "TASK_STATE_CANCELED"),
            Self::InputRequired => ("input-required", "TASK_STATE_INPUT_REQUIRED"),
            Self::Rejected => ("rejected", "TASK_STATE_REJECTED"),
            Self::AuthRequired => ("auth-required", "TASK_STATE_AUTH_REQUIRED"),
        }
    }

    pub fn is_finished(self) -> bool {
        matches!(self, Self::Completed | Self::Failed | Self::Canceled | Self::Rejected)
    }

    /// More events are due without the client doing anything.
    pub fn is_active(self) -> bool {
        matches!(self, Self::Submitted | Self::Working)
    }
}

/// A pattern that ends in `*` matches every name that starts like it.
pub fn matches_name(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |prefix| name.starts_with(prefix))
}

/// A2A has an agent ignore the fields that it does not know, so a request may lose them in translation. Without
/// these, which some version defines, the agent would run a different message.
fn is_content(key: &str) -> bool {
    const CONTENT: [&str; 8] = ["parts", "content", "file", "raw", "bytes", "url", "uri", "referenceTaskIds"];
    CONTENT.iter().chain(&webhook::WAYS_IN).any(|name| json::is_same_name(name, key))
}
