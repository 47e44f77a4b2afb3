use std::sync::{Arc, Mutex};
use std::time::Duration;

use agent_kit::signing::Key;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};

use super::*;
use crate::retry::RetryPolicy;

type Received = Arc<Mutex<Vec<(HeaderMap, String)>>>;

/// A market whose one seller answers its first two calls with 503.
async fn flaky_market() -> (Market, Received) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let card = json!({"supportedInterfaces": [
        {"url": format!("{url}/rest"), "protocolBinding": "HTTP+JSON", "protocolVersion": "1.0"},
        {"url": format!("{url}/seller?x=1"), "protocolBinding": "JSONRPC", "protocolVersion": "1.0"},
    ]});
    let received = Received::default();
    let log = received.clone();
    let seller = move |headers: HeaderMap, body: String| async move {
        let mut log = log.lock().unwrap();
        log.push((headers, body));
        if log.len() <= 2 {
            return Err(StatusCode::SERVICE_UNAVAILABLE);
        }
        let message =
            json!({"messageId": "a", "contextId": "c-1", "role": "ROLE_AGENT", "parts": [{"data": 7}]});
        Ok(Json(json!({"result": {"message": message}})))
    };
    let routes = Router::new()
        .route(&format!("/skills/reserve{CARD_PATH}"), get(Json(card)))
        .route("/seller", post(seller));
    tokio::spawn(axum::serve(listener, routes).into_future());

    let client = Client {
        http: reqwest::Client::builder().no_proxy().build().unwrap(),
        key: Key::new("k1", "secret"),
        retry: RetryPolicy { retries: 2, first_delay: Duration::from_millis(1) },
    };
    (Market { url: url.parse().unwrap(), client }, received)
}

#[tokio::test]
async fn retries_repeat_the_message_each_signed_and_in_the_callers_trace() {
    let (market, received) = flaky_market().await;
    let mut incoming = HeaderMap::new();
    incoming
        .insert("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01".parse().unwrap());
    incoming.insert("authorization", "Bearer private".parse().unwrap());
    let mut visit = market.visit(&incoming);
    let offer = visit.discover("reserve").await.unwrap();
    assert_eq!(visit.call::<u32>(&offer, json!({})).await.unwrap(), 7);

    let received = received.lock().unwrap();
    assert_eq!(received.len(), 3);
    for (headers, body) in received.iter() {
        assert_eq!(*body, received[0].1);
        assert_eq!(headers["traceparent"], incoming["traceparent"]);
        assert!(!headers.contains_key("authorization"));
        let timestamp = headers["x-a2a-timestamp"].to_str().unwrap().parse().unwrap();
        for (name, value) in market.client.key.sign_request(timestamp, "POST", "/seller?x=1", body) {
            assert_eq!(headers[name], value);
        }
    }
}

#[tokio::test]
async fn the_next_call_is_a_new_message_in_the_sellers_context() {
    let (market, received) = flaky_market().await;
    let mut visit = market.visit(&HeaderMap::new());
    let offer = visit.discover("reserve").await.unwrap();
    for _ in 0..2 {
        visit.call::<u32>(&offer, json!({})).await.unwrap();
    }

    let received = received.lock().unwrap();
    let [first, second] = [2, 3]
        .map(|index| serde_json::from_str::<Value>(&received[index].1).unwrap()["params"]["message"].take());
    assert_ne!(first["messageId"], second["messageId"]);
    assert_eq!(second["contextId"], "c-1");
}
