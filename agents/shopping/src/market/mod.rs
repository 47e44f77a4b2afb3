//! Finds skills by their cards, and calls them over A2A.

use agent_kit::a2a::{Event, Message, Part, Role, State};
use agent_kit::card::CARD_PATH;
use agent_kit::new_id;
use reqwest::header::HeaderMap;
use reqwest::{Method, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::client::Client;
use crate::retry::CallError;

const TRACE_HEADERS: [&str; 3] = ["traceparent", "tracestate", "baggage"];

pub struct Market {
    pub url: Url,
    pub client: Client,
}

/// The calls of one purchase. They share a trace, and a context that keeps them with one seller.
pub struct Visit<'a> {
    market: &'a Market,
    trace: HeaderMap,
    context_id: Option<String>,
}

/// A skill, and where its card says to call it.
pub struct Offer {
    skill: &'static str,
    url: Url,
    tenant: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Card {
    supported_interfaces: Vec<Interface>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Interface {
    url: String,
    protocol_binding: String,
    protocol_version: String,
    tenant: Option<String>,
}

#[derive(Deserialize)]
struct RpcAnswer {
    result: Option<Event>,
    #[serde(default)]
    error: Value,
}

impl Market {
    /// `incoming` are the headers of the request that the visit serves.
    pub fn visit(&self, incoming: &HeaderMap) -> Visit<'_> {
        let mut trace = HeaderMap::new();
        for name in TRACE_HEADERS {
            for value in incoming.get_all(name) {
                trace.append(name, value.clone());
            }
        }
        Visit { market: self, trace, context_id: None }
    }
}

impl Visit<'_> {
    pub async fn discover(&self, skill: &'static str) -> Result<Offer, CallError> {
        let mut url = self.market.url.clone();
        url.set_path(&format!("{}/skills/{skill}{CARD_PATH}", self.market.url.path().trim_end_matches('/')));
        let card: Card = self.market.client.request(Method::GET, &url, &self.trace, "").await?;

        let interface = (card.supported_interfaces.into_iter())
            .find(|interface| {
                interface.protocol_binding == "JSONRPC" && interface.protocol_version.starts_with("1.")
            })
            .ok_or_else(|| CallError::BadAnswer("the card offers no A2A 1.0 JSON-RPC".to_owned()))?;
        let url = interface
            .url
            .parse()
            .map_err(|error| CallError::BadAnswer(format!("the card's URL: {error}")))?;
        Ok(Offer { skill, url, tenant: interface.tenant })
    }

    /// Runs a skill, and returns the data part of its answer.
    pub async fn call<T: DeserializeOwned>(
        &mut self,
        offer: &Offer,
        parameters: Value,
    ) -> Result<T, CallError> {
        let part = Part::data(json!({"skill_id": offer.skill, "parameters": parameters}));
        let message = Message { context_id: self.context_id.clone(), ..Message::new(Role::User, vec![part]) };
        let mut params = json!({"message": message});
        if let Some(tenant) = &offer.tenant {
            params["tenant"] = json!(tenant);
        }
        let body = json!({"jsonrpc": "2.0", "id": new_id(), "method": "SendMessage", "params": params});

        let answer =
            self.market.client.request(Method::POST, &offer.url, &self.trace, &body.to_string()).await?;
        let (context_id, parts) = RpcAnswer::into_parts(answer)?;
        self.context_id = context_id.or(self.context_id.take());
        let data = (parts.into_iter().find_map(|part| part.data))
            .ok_or_else(|| CallError::BadAnswer("it has no data part".to_owned()))?;
        serde_json::from_value(data).map_err(|error| CallError::BadAnswer(error.to_string()))
    }
}

impl RpcAnswer {
    /// The context and the content of a successful answer.
    fn into_parts(self) -> Result<(Option<String>, Vec<Part>), CallError> {
        match self.result {
            Some(Event::Message(message)) => Ok((message.context_id, message.parts)),
            Some(Event::Task(task)) if task.status.state == State::Completed => Ok((
                Some(task.context_id),
                task.artifacts.into_iter().flat_map(|artifact| artifact.parts).collect(),
            )),
            Some(Event::Task(task)) => Err(CallError::Declined(match task.status.message {
                Some(message) => message.text(),
                None => format!("the task is {:?}", task.status.state),
            })),
            _ => Err(match self.error["message"].as_str() {
                Some(message) => CallError::Declined(message.to_owned()),
                None => CallError::BadAnswer("it is neither a task nor a message".to_owned()),
            }),
        }
    }
}

#[cfg(test)]
mod tests;
