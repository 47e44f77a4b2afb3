//! `lf.a2a.v1`, of A2A 1.0.

pub use super::card::V1 as CARD;
use super::{Kind::*, *};

pub(super) const ROLE: Kind = Enum("ROLE_", &["UNSPECIFIED", "USER", "AGENT"]);
const STATE: Kind = Enum("TASK_STATE_", &states("CANCELED"));

pub(super) const fn states(canceled: &'static str) -> [&'static str; 9] {
    [
        "UNSPECIFIED",
        "SUBMITTED",
        "WORKING",
        "COMPLETED",
        "FAILED",
        canceled,
        "INPUT_REQUIRED",
        "REJECTED",
        "AUTH_REQUIRED",
    ]
}

pub const EMPTY: Message = &[];

pub const SEND: Message = &[
    text(1, "tenant"),
    nested(2, "message", MESSAGE),
    nested(3, "configuration", CONFIGURATION),
    metadata(4),
];

const CONFIGURATION: Message = &[
    repeated(1, "acceptedOutputModes", Text),
    nested(2, "taskPushNotificationConfig", PUSH_CONFIG),
    optional(3, "historyLength", Int32),
    plain(4, "returnImmediately", Flag),
];

pub const GET_TASK: Message = &[text(1, "tenant"), text(2, "id"), optional(3, "historyLength", Int32)];

pub const LIST_TASKS: Message = &[
    text(1, "tenant"),
    text(2, "contextId"),
    plain(3, "status", STATE),
    optional(4, "pageSize", Int32),
    text(5, "pageToken"),
    optional(6, "historyLength", Int32),
    optional(7, "statusTimestampAfter", Timestamp),
    optional(8, "includeArtifacts", Flag),
];

pub const CANCEL: Message = &[text(1, "tenant"), text(2, "id"), metadata(3)];
pub const SUBSCRIBE: Message = &[text(1, "tenant"), text(2, "id")];
pub const PUSH_QUERY: Message = &[text(1, "tenant"), text(2, "taskId"), text(3, "id")];
pub const LIST_PUSH: Message =
    &[text(1, "taskId"), plain(2, "pageSize", Int32), text(3, "pageToken"), text(4, "tenant")];
pub const GET_CARD: Message = &[text(1, "tenant")];

pub const SENT: Message = &[one_of(1, "task", Nested(TASK)), one_of(2, "message", Nested(MESSAGE))];

pub const EVENT: Message = &[
    one_of(1, "task", Nested(TASK)),
    one_of(2, "message", Nested(MESSAGE)),
    one_of(3, "statusUpdate", Nested(STATUS_UPDATE)),
    one_of(4, "artifactUpdate", Nested(ARTIFACT_UPDATE)),
];

pub const TASK_PAGE: Message = &[
    repeated(1, "tasks", Nested(TASK)).always(),
    text(2, "nextPageToken").always(),
    plain(3, "pageSize", Int32).always(),
    plain(4, "totalSize", Int32).always(),
];

pub const PUSH_PAGE: Message =
    &[repeated(1, "configs", Nested(PUSH_CONFIG)).always(), text(2, "nextPageToken")];

pub const TASK: Message = &[
    text(1, "id"),
    text(2, "contextId"),
    nested(3, "status", STATUS),
    repeated(4, "artifacts", Nested(ARTIFACT)),
    repeated(5, "history", Nested(MESSAGE)),
    metadata(6),
];

const STATUS: Message =
    &[plain(1, "state", STATE), nested(2, "message", MESSAGE), optional(3, "timestamp", Timestamp)];

const MESSAGE: Message = &[
    text(1, "messageId"),
    text(2, "contextId"),
    text(3, "taskId"),
    plain(4, "role", ROLE),
    repeated(5, "parts", Nested(PART)),
    metadata(6),
    repeated(7, "extensions", Text),
    repeated(8, "referenceTaskIds", Text),
];

const PART: Message = &[
    one_of(1, "text", Text),
    one_of(2, "raw", Binary),
    one_of(3, "url", Text),
    one_of(4, "data", Value),
    metadata(5),
    text(6, "filename"),
    text(7, "mediaType"),
];

const ARTIFACT: Message = &[
    text(1, "artifactId"),
    text(2, "name"),
    text(3, "description"),
    repeated(4, "parts", Nested(PART)),
    metadata(5),
    repeated(6, "extensions", Text),
];

const STATUS_UPDATE: Message =
    &[text(1, "taskId"), text(2, "contextId"), nested(3, "status", STATUS), metadata(4)];

const ARTIFACT_UPDATE: Message = &[
    text(1, "taskId"),
    text(2, "contextId"),
    nested(3, "artifact", ARTIFACT),
    plain(4, "append", Flag),
    plain(5, "lastChunk", Flag),
    metadata(6),
];

pub const PUSH_CONFIG: Message = &[
    text(1, "tenant"),
    text(2, "id"),
    text(3, "taskId"),
    text(4, "url"),
    text(5, "token"),
    nested(6, "authentication", &[text(1, "scheme"), text(2, "credentials")]),
];
