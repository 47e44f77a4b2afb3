//! No dialect is a way around authentication, access rules, limits, deduplication, privacy or metrics.

use e2e::Version::{self, V0_3, V1};
use e2e::{Answer, Call, Client, MockAgent, Reply, json, text};

use super::{CLOUD_EVENT, bus_message, cloud_event, early_agent, early_send, on_bus, rest_agent, rest_send};
use super::{task, tool_call};
use crate::{shop, stage};

#[derive(Debug, Clone, Copy)]
enum Way {
    Rest(Version),
    TranslatedRest,
    TranslatedRpc,
    ToEnvelope,
    Early,
    Batch,
    CloudEvent,
    Tool,
    Bus,
}

impl Way {
    fn agent(self) -> MockAgent {
        match self {
            Self::Rest(version) => rest_agent(version),
            Self::Early => early_agent(),
            _ => MockAgent::start("shop"),
        }
    }

    /// Sends the message `id` to the skill `quote`.
    async fn send(self, client: &Client, id: &str) -> Answer {
        let keyed = client.header("idempotency-key", id);
        let (client, (path, call)) = match self {
            Self::Rest(version) => (client, rest_send(version, id)),
            Self::TranslatedRest => (client, rest_send(V0_3, id)),
            Self::TranslatedRpc => (client, ("", V0_3.send(id))),
            Self::ToEnvelope => (client, ("", V1.send(id).data(json!({"qty": 2})))),
            Self::Early => (&keyed, ("", early_send(id))),
            Self::Batch => (client, ("", Call { version: V1, body: json!([V1.send(id).body]) })),
            Self::CloudEvent => {
                (&client.header("content-type", CLOUD_EVENT), ("", cloud_event(id, &V1.send(id))))
            }
            Self::Tool => (&keyed, ("", tool_call("quote"))),
            Self::Bus => (client, ("", bus_message(id))),
        };
        client.call(&format!("/skills/quote{path}"), &call).await
    }

    /// Why the gateway refused the message, if it did.
    async fn refusal(self, client: &Client, id: &str) -> Option<String> {
        let answer = self.send(client, id).await;
        let in_batch = answer.json().pointer("/0/error/data/0/reason").map(text);
        in_batch.or(answer.header("x-a2a-reason").map(str::to_owned))
    }

    async fn check(self) {
        let (agent, gateway, alice) = stage(self.agent(), |policy| {
            let policy = match self {
                Self::ToEnvelope => policy.envelope_agent("shop", &["quote"]),
                Self::Tool | Self::Bus => on_bus(policy, "shop", &["quote"]),
                _ => policy,
            };
            let rule = json!({"name": "alice", "effect": "allow", "callers": ["alice"], "skills": ["quote"]});
            let limit = json!({"name": "few", "rate": "2/h"});
            policy.add("access", rule).add("rate_limits", limit)
        })
        .await;
        match self {
            Self::Rest(_) => agent.reply_next(Reply::json(&json!({"task": task("COMPLETED")}))),
            Self::Early => {
                agent.reply_next(super::rpc_result(json!({"id": "m1", "status": {"state": "completed"}})))
            }
            Self::Tool | Self::Bus => agent.reply_next(super::rpc_result(json!({}))),
            _ => {}
        }

        for (client, id, reason) in [
            (&gateway.client(), "m1", Some("missing_credentials")),
            (&gateway.caller("bob"), "m1", Some("access_denied")),
            (&alice, "m1", None),
            (&alice, "m1", None),
            (&alice, "m2", Some("rate_limited")),
        ] {
            assert_eq!(self.refusal(client, id).await.as_deref(), reason, "{self:?}");
        }
        agent.assert_calls(1);
        assert_eq!(agent.last_call().header("x-a2a-caller"), Some("alice"));
        gateway.expect_metric(r#"a2a_requests_total{agent="shop",skill="quote",code="200"}"#, 2).await;
        gateway.expect_metric(r#"a2a_dedup_total{outcome="replayed"}"#, 1).await;
        gateway.expect_metric(r#"a2a_errors_total{reason="access_denied"}"#, 1).await;
    }
}

#[tokio::test]
async fn every_dialect_is_authenticated_judged_limited_deduplicated_and_counted() {
    use Way::*;
    for way in
        [Rest(V1), Rest(V0_3), TranslatedRest, TranslatedRpc, ToEnvelope, Early, Batch, CloudEvent, Tool, Bus]
    {
        way.check().await;
    }
}

#[tokio::test]
async fn a_task_is_its_makers_alone_whichever_dialects_make_and_read_it() {
    let (agent, gateway, alice) = shop().await;
    let made = [
        (Way::TranslatedRest, "/task/id"),
        (Way::TranslatedRpc, "/result/id"),
        (Way::Batch, "/0/result/task/id"),
        (Way::CloudEvent, "/data/result/task/id"),
    ];
    for (way, pointer) in made {
        let id = text(way.send(&alice, pointer).await.json().pointer(pointer).unwrap());
        for (client, is_owner) in [(gateway.caller("bob"), false), (alice.clone(), true)] {
            let calls = agent.calls().len();
            let answers = [
                client.get(&format!("/tasks/{id}")).await,
                client.get(&format!("/v1/tasks/{id}")).await,
                client.post(&format!("/tasks/{id}:cancel"), "").await,
                client.call("/", &V0_3.get(&id)).await,
                client.post("/", format!("[{}]", V1.get(&id))).await,
                client.header("content-type", CLOUD_EVENT).call("/", &cloud_event("e", &V1.get(&id))).await,
            ];
            for answer in &answers {
                let expected = if is_owner { &id } else { "Task not found" };
                assert!(answer.text().contains(expected), "{way:?}: {answer:?}");
            }
            assert_eq!(agent.calls().len() - calls, if is_owner { answers.len() } else { 0 });
        }
    }
}
