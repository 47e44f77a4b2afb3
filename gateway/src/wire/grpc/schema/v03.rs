//! `a2a.v1`, of A2A 0.3, with what the SDKs add: a part's `metadata`, a file's `name` and a card's `iconUrl`.

use super::{
    Kind::*,
    v1::{ROLE, states},
    *,
};
pub use super::{card::V03 as CARD, v1::EMPTY};

const STATE: Kind = Enum("TASK_STATE_", &states("CANCELLED"));

/// The number of a send's `configuration`.
pub const CONFIGURATION: u32 = 2;

pub const SEND: Message = &[
    nested(1, "message", MESSAGE).or("request"),
    nested(
        CONFIGURATION,
        "configuration",
        &[
            repeated(1, "acceptedOutputModes", Text),
            nested(2, "pushNotification", WEBHOOK),
            plain(3, "historyLength", Int32),
            plain(4, "blocking", Flag),
        ],
    ),
    metadata(3),
];

pub const NAME: Message = &[text(1, "name")];
pub const GET_TASK: Message = &[text(1, "name"), plain(2, "historyLength", Int32)];
pub const CREATE_PUSH: Message = &[text(1, "parent"), text(2, "configId"), nested(3, "config", PUSH_CONFIG)];
pub const LIST_PUSH: Message = &[text(1, "parent"), plain(2, "pageSize", Int32), text(3, "pageToken")];

pub const SENT: Message = &[one_of(1, "task", Nested(TASK)), one_of(2, "message", Nested(MESSAGE)).or("msg")];

pub const EVENT: Message = &[
    one_of(1, "task", Nested(TASK)),
    one_of(2, "message", Nested(MESSAGE)).or("msg"),
    one_of(3, "statusUpdate", Nested(STATUS_UPDATE)),
    one_of(4, "artifactUpdate", Nested(ARTIFACT_UPDATE)),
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

const STATUS: Message = &[
    plain(1, "state", STATE),
    nested(2, "message", MESSAGE).or("update"),
    optional(3, "timestamp", Timestamp),
];

const MESSAGE: Message = &[
    text(1, "messageId"),
    text(2, "contextId"),
    text(3, "taskId"),
    plain(4, "role", ROLE),
    repeated(5, "content", Nested(PART)),
    metadata(6),
    repeated(7, "extensions", Text),
];

const PART: Message = &[
    one_of(1, "text", Text),
    one_of(2, "file", Nested(FILE)),
    one_of(3, "data", Nested(&[optional(1, "data", Struct)])),
    metadata(4),
];

/// Some SDKs put base64 text in `fileWithBytes` and some the bytes. Translation tells them apart, as on REST.
const FILE: Message = &[
    one_of(1, "fileWithUri", Text),
    one_of(2, "fileWithBytes", Binary),
    text(3, "mimeType"),
    text(4, "name"),
];

const ARTIFACT: Message = &[
    text(1, "artifactId"),
    text(3, "name"),
    text(4, "description"),
    repeated(5, "parts", Nested(PART)),
    metadata(6),
    repeated(7, "extensions", Text),
];

const STATUS_UPDATE: Message = &[
    text(1, "taskId"),
    text(2, "contextId"),
    nested(3, "status", STATUS),
    plain(4, "final", Flag),
    metadata(5),
];

const ARTIFACT_UPDATE: Message = &[
    text(1, "taskId"),
    text(2, "contextId"),
    nested(3, "artifact", ARTIFACT),
    plain(4, "append", Flag),
    plain(5, "lastChunk", Flag),
    metadata(6),
];

pub const PUSH_CONFIG: Message = &[text(1, "name"), nested(2, "pushNotificationConfig", WEBHOOK)];

const WEBHOOK: Message = &[
    text(1, "id"),
    text(2, "url"),
    text(3, "token"),
    nested(4, "authentication", &[repeated(1, "schemes", Text), text(2, "credentials")]),
];
