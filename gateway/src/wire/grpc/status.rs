//! How a call ends: `grpc-status`, `grpc-message` and `grpc-status-details-bin`.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use http::{HeaderMap, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};
use serde_json::{Value, json};

use super::{
    Code, Method, Version,
    code::{self, Defined, INTERNAL_ERROR},
    details::{self, ANY_VALUE, ERROR_INFO, OTHER_CODE},
    protobuf::Writer,
    scalar,
};
use crate::{
    base::refusal::Refusal,
    wire::{
        error::{A2A_DOMAIN, GATEWAY_DOMAIN, error_info},
        json::Document,
        translate::{self, Fault, Outcome},
    },
};

const STATUS: &str = "grpc-status";
const MESSAGE: &str = "grpc-message";
const DETAILS: &str = "grpc-status-details-bin";
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// Clients refuse trailers beyond 8 KiB. Escaping can triple the message, and base64 adds a third to the details.
const LONGEST_MESSAGE: usize = 1024;
const LONGEST_DETAILS: usize = 2560;

#[derive(Debug, Clone, PartialEq)]
pub struct Status {
    pub code: Code,
    pub message: String,
    /// A `google.rpc.Status`, or nothing.
    pub details: Vec<u8>,
}

impl Status {
    pub const OK: Self = Self { code: Code::Ok, message: String::new(), details: Vec::new() };

    /// Nothing, if there is no `grpc-status`.
    pub fn read(trailers: &HeaderMap) -> Option<Self> {
        let number = trailers.get(STATUS)?.to_str().ok().and_then(|text| text.parse().ok());
        let message = trailers.get(MESSAGE).map_or(&[][..], HeaderValue::as_bytes);
        let details = trailers.get(DETAILS).and_then(|value| scalar::read_base64(value.to_str().ok()?));
        Some(Self {
            code: number.map_or(Code::Unknown, Code::from_number),
            message: percent_decode(message).decode_utf8_lossy().into_owned(),
            details: details.unwrap_or_default(),
        })
    }

    pub fn write(&self, trailers: &mut HeaderMap) {
        trailers.insert(STATUS, HeaderValue::from(self.code as u16));
        let message = utf8_percent_encode(&self.message, ESCAPED).to_string();
        for (name, text) in [(MESSAGE, message), (DETAILS, STANDARD_NO_PAD.encode(&self.details))] {
            if let Some(value) = HeaderValue::try_from(text).ok().filter(|value| !value.is_empty()) {
                trailers.insert(name, value);
            }
        }
    }

    pub fn of_refusal(refusal: &Refusal, version: Version, trace_id: &str) -> Self {
        let Refusal { reason, cause, .. } = refusal;
        match code::defined().find(|error| Some(error.rpc_code) == reason.protocol_code()) {
            Some(error) => Self::of_defined(error, version, cause, &[]),
            None => {
                let info = error_info(reason.name(), GATEWAY_DOMAIN, json!({"trace_id": trace_id}));
                Self::new(Code::of_reason(reason.name(), reason.status()), cause, Some(&info), &[])
            }
        }
    }

    /// For an error in the method's JSON dialect, be it an agent's or the gateway's.
    pub(super) fn of_error(method: &Method, http_status: u16, json: &[u8]) -> Self {
        let fault =
            match translate::read_answer(method.operation, method.version.dialect(), http_status, json) {
                Ok(Outcome::Error(fault)) => fault,
                _ => Fault {
                    code: -32006,
                    message: "the agent's error cannot be read".into(),
                    data: None,
                    status: None,
                },
            };
        let Fault { code, message, data, status } = fault;
        let details = match data {
            None => Vec::new(),
            Some(Value::Array(items)) if items.iter().all(|item| item["@type"].is_string()) => items,
            Some(data) => vec![json!({"@type": ANY_VALUE, "value": data})],
        };
        let is_own = |info: &&Value| {
            info["@type"] == ERROR_INFO && info["domain"] == GATEWAY_DOMAIN && info["reason"] != OTHER_CODE
        };
        if let Some(info) = details.iter().find(is_own)
            && let Some(status) = own_status(json)
        {
            let code = Code::of_reason(info["reason"].as_str().unwrap_or_default(), status);
            return Self::new(code, &message, Some(info), &[]);
        }
        // A client that is told "internal error" no longer looks at a 401 or a 429.
        let by_status = status.filter(|status| *status != 500).map(Code::of_http);
        match (code::defined().find(|error| error.rpc_code == code), by_status) {
            (_, Some(by_status)) if code == INTERNAL_ERROR => Self::new(by_status, &message, None, &details),
            (Some(error), _) => Self::of_defined(error, method.version, &message, &details),
            (None, _) => {
                let info = error_info(OTHER_CODE, GATEWAY_DOMAIN, json!({"code": code.to_string()}));
                let others: Vec<_> =
                    details.into_iter().filter(|detail| detail["reason"] != OTHER_CODE).collect();
                Self::new(by_status.unwrap_or(Code::Unknown), &message, Some(&info), &others)
            }
        }
    }

    fn of_defined(error: Defined, version: Version, message: &str, details: &[Value]) -> Self {
        let (given, others): (Vec<_>, Vec<_>) =
            details.iter().cloned().partition(|it| it["@type"] == ERROR_INFO);
        let given = given.into_iter().find(|info| info["reason"] == error.reason);
        let info =
            error_info(error.reason, A2A_DOMAIN, given.map_or(Value::Null, |mut it| it["metadata"].take()));
        let message = match version {
            Version::V1 => message.to_owned(),
            Version::V03 => format!("{}: {message}", error.class),
        };
        Self::new(error.code, &message, Some(&info), &others)
    }

    /// The details repeat the code and the message exactly, or the Python client raises another error.
    fn new(code: Code, message: &str, info: Option<&Value>, others: &[Value]) -> Self {
        let message = message[..message.floor_char_boundary(LONGEST_MESSAGE)].trim().to_owned();
        let mut status = Writer::default();
        status.varint(1, code as u64);
        status.bytes(2, message.as_bytes());
        if let Some(info) = info.filter(|info| !details::write(info, &mut status, LONGEST_DETAILS)) {
            let bare = json!({"@type": ERROR_INFO, "reason": info["reason"], "domain": info["domain"]});
            details::write(&bare, &mut status, LONGEST_DETAILS);
        }
        for detail in others {
            details::write(detail, &mut status, LONGEST_DETAILS);
        }
        Self { code, message, details: status.0 }
    }
}

/// The HTTP status of a gateway's refusal, which an event has only in its code: 429 on REST, -31429 on JSON-RPC.
fn own_status(json: &[u8]) -> Option<u16> {
    let code: i32 = Document::skim(json).ok()?.root().get("error")?.get("code")?.raw().parse().ok()?;
    u16::try_from(if code < 0 { -31_000 - code } else { code })
        .ok()
        .filter(|status| (400..600).contains(status))
}
