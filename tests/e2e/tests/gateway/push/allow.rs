//! `push.allow`, with no relay. The agent is a mock that posts to no webhook.

use e2e::{Gateway, MockServer, Policy, Value, Version::V1, json};

use super::stage::{agent, pairings};
use super::ways::{Way, webhooks_in};
use crate::HOOK;

async fn allowing(agent: &MockServer, origins: &[&str]) -> Gateway {
    Policy::default().endpoint("shop", &agent.url()).set("push.allow", origins).start().await
}

fn webhooks_seen(agent: &MockServer) -> Vec<Value> {
    agent.received().iter().flat_map(|call| webhooks_in(&call.json())).collect()
}

#[tokio::test]
async fn with_no_list_push_is_refused_in_every_dialect_and_cards_say_so() {
    for (speaks, ways) in pairings() {
        let agent = agent(speaks);
        let gateway = allowing(&agent, &[]).await;
        let (alice, hook) = (gateway.caller("alice"), json!({"url": HOOK}));
        for way in ways {
            let task = format!("{way:?}");
            way.send(&alice, &task, &Value::Null).await.ok();
            let (sent, created) =
                (way.send(&alice, "m", &hook).await, way.create(&alice, &task, &hook).await);
            let for_no_task = way.create(&alice, "unknown", &hook).await;
            for answer in [sent, created, for_no_task, way.get(&alice, &task).await] {
                assert_eq!(answer.header("x-a2a-reason"), Some("push_notification_not_supported"), "{way:?}");
            }
        }
        assert_eq!(webhooks_seen(&agent), [Value::Null; 0]);
        for base in ["", "/a2a/shop"] {
            assert_eq!(alice.card(base).await["capabilities"]["pushNotifications"], false);
        }
    }
}

#[tokio::test]
async fn only_a_listed_scheme_host_and_port_reach_the_agent_in_every_dialect() {
    let others =
        ["http://hooks.example.com/", "https://hooks.example.com:8443/", "https://hooks.example.org/"];
    for (speaks, ways) in pairings() {
        let agent = agent(speaks);
        let gateway = allowing(&agent, &["https://*.example.com"]).await;
        let alice = gateway.caller("alice");
        for way in ways {
            let task = format!("{way:?}");
            way.send(&alice, &task, &json!({"url": HOOK})).await.ok();
            way.create(&alice, &task, &json!({"url": HOOK})).await.ok();
            for hook in others.map(|url| json!({"url": url})) {
                way.send(&alice, "m", &hook).await.refused(403, "webhook_forbidden");
                way.create(&alice, &task, &hook).await.refused(403, "webhook_forbidden");
            }
        }
        assert_eq!(webhooks_seen(&agent), vec![json!({"url": HOOK}); 2 * ways.len()]);
        for base in ["", "/a2a/shop"] {
            assert_eq!(alice.card(base).await["capabilities"]["pushNotifications"], true);
        }
    }
}

#[tokio::test]
async fn a_wildcard_admits_no_loopback_address_in_a_send_or_a_stream() {
    let agent = agent(Way::Rpc1);
    let gateway = allowing(&agent, &["http://*:*"]).await;
    for call in [V1.send("m1"), V1.stream("m2")] {
        let call = call.set("params.configuration.task_push_notification_config.url", agent.url());
        gateway.caller("alice").call("/", &call).await.refused(403, "webhook_forbidden");
    }
    assert_eq!(webhooks_seen(&agent), [Value::Null; 0]);
}
