//! A call that arrives as an HTTP CloudEvent, and the event that answers it.
//!
//! The call is cut out of the event as bytes, which an SDK that parses `data` into a tree could not do.

use std::time::SystemTime;

use base64::prelude::*;
use bytes::Bytes;
use http::{HeaderMap, header::CONTENT_TYPE};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};
use serde_json::{Map, Value};

use super::{
    decode::{self, Limits},
    json::{Document, Json},
};
use crate::base::refusal::{Reason, Refusal};

const STRUCTURED: &str = "application/cloudevents+json";
const RESPONSE_TYPE: &str = "org.apache.eventmesh.a2a.common.response";

#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub is_structured: bool,
    pub source: String,
    pub id: String,
    pub target_agent: Option<String>,
    pub traceparent: Option<String>,
}

/// The event, if the request is one, and the body of the call.
pub fn open(headers: &HeaderMap, body: Bytes, limits: &Limits) -> Result<(Option<Event>, Bytes), Refusal> {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.as_bytes().get(..STRUCTURED.len()));
    if media_type.is_some_and(|start| start.eq_ignore_ascii_case(STRUCTURED.as_bytes())) {
        let body = decode::as_utf8(body)?;
        let document = decode::parse(&body, limits)?;
        let root = document.root();
        let event = Event::read(true, limits, |name| root.get(name).and_then(Json::as_str).map(Into::into))?;
        return Ok((Some(event), data(root, &body)?));
    }
    if !headers.contains_key("ce-specversion") {
        return Ok((None, body));
    }
    let header = |name: &str| {
        let value = headers.get(format!("ce-{name}"))?;
        percent_decode(value.as_bytes()).decode_utf8().ok().map(Into::into)
    };
    Ok((Some(Event::read(false, limits, header)?), body))
}

fn data(event: Json<'_>, body: &Bytes) -> Result<Bytes, Refusal> {
    let data = match (event.get("data"), event.get("data_base64").and_then(Json::as_str)) {
        (Some(data), None) => match data.as_str() {
            Some(text) => Some(text.into_owned().into()),
            None => Some(body.slice(data.span())),
        },
        (None, Some(encoded)) => BASE64_STANDARD.decode(&*encoded).ok().map(Bytes::from),
        _ => None,
    };
    data.ok_or_else(|| {
        Reason::InvalidRequest.because("a CloudEvent needs either `data` or a valid `data_base64`")
    })
}

impl Event {
    fn read(
        is_structured: bool,
        limits: &Limits,
        get: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, Refusal> {
        let required = |name| {
            let missing = || Reason::InvalidRequest.because(format!("the CloudEvent has no `{name}`"));
            let value = get(name).filter(|value| !value.is_empty()).ok_or_else(missing)?;
            decode::check_length(&value, name, limits.max_id).map(|()| value)
        };
        if required("specversion")? != "1.0" {
            return Err(Reason::InvalidRequest.because("the CloudEvent's `specversion` must be 1.0"));
        }
        required("type")?;
        Ok(Self {
            is_structured,
            source: required("source")?,
            id: required("id")?,
            target_agent: get("targetagent").filter(|name| !name.is_empty()),
            traceparent: get("traceparent"),
        })
    }

    /// The header lines and body of the answering event, in the mode that this one came in.
    /// `call_id` is the JSON-RPC id as it was written; a call without one is known by its event's id.
    pub fn answer(&self, call_id: Option<&[u8]>, traceparent: &str, data: Bytes) -> (String, Bytes) {
        let collaboration = call_id.map_or_else(
            || self.id.clone(),
            |id| serde_json::from_slice(id).unwrap_or_else(|_| String::from_utf8_lossy(id).into_owned()),
        );
        let attributes = [
            ("specversion", "1.0".into()),
            ("id", format!("{:032x}", fastrand::u128(..))),
            ("source", "a2a-gateway".into()),
            ("type", RESPONSE_TYPE.into()),
            ("time", humantime::format_rfc3339_millis(SystemTime::now()).to_string()),
            ("collaborationid", collaboration),
            ("mcptype", "response".into()),
            ("traceparent", traceparent.into()),
        ];
        if !self.is_structured {
            const ENCODED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'%');
            let line =
                |(name, value): &(_, String)| format!("ce-{name}:{}\n", utf8_percent_encode(value, ENCODED));
            return (attributes.iter().map(line).collect(), data);
        }
        let mut event: Map<_, _> =
            attributes.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        let is_json = Document::skim(&data).is_ok();
        match is_json {
            true => event.insert("datacontenttype".into(), "application/json".into()),
            false => event.insert("data_base64".into(), BASE64_STANDARD.encode(&data).into()),
        };
        let mut body = Value::Object(event).to_string().into_bytes();
        if is_json {
            body.pop();
            body = [&body, &br#","data":"#[..], &data, b"}"].concat();
        }
        (format!("content-type:{STRUCTURED}\n"), body.into())
    }
}
