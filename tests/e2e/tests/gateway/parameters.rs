//! Skill parameters, held to a JSON Schema.

use e2e::Version::V1;
use e2e::{Answer, Client, Gateway, MockAgent, MockServer, Policy, Reply, Value, json};

use crate::{shop_with, stage};

fn order() -> Value {
    json!({"type": "object", "required": ["sku"], "properties": {"qty": {"type": "integer", "maximum": 10}}})
}

/// A mock whose card gives `quote` this schema.
fn declaring(schema: Value) -> MockAgent {
    let agent = MockAgent::start("shop");
    agent.edit_card("skills.0.parameters", schema);
    agent
}

async fn quote(client: &Client, data: Value) -> Answer {
    let id = format!("m{}", data.to_string().len());
    client.call("/skills/quote", &V1.send(&id).data(data)).await
}

#[tokio::test]
async fn a_schema_from_the_card_a_file_or_the_policy_names_the_field_at_fault() {
    let overridden = || declaring(json!({"required": ["other"]}));
    let key = "agents.shop.parameters.quote";
    for (agent, _gateway, alice) in [
        stage(declaring(order()), |policy| policy).await,
        stage(overridden(), |policy| policy.file(key, "order.json", order().to_string())).await,
        stage(overridden(), |policy| policy.set(key, order())).await,
    ] {
        quote(&alice, json!({"qty": 1})).await.refused(400, "invalid_parameters").naming("`sku`");
        let wrapped = json!({"skill_id": "quote", "parameters": {"sku": "a", "qty": 11}});
        quote(&alice, wrapped).await.refused(400, "invalid_parameters").naming("`qty`");
        agent.assert_calls(0);
        quote(&alice, json!({"sku": "a", "qty": 10})).await.result();
    }
}

#[tokio::test]
async fn quotes_tell_text_from_numbers_in_an_inline_schema() {
    let schema = json!({"properties": {"size": {"enum": ["42", true]}}});
    let (_agent, _gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.parameters.quote", schema)).await;
    for (size, status) in [(json!(42), 400), (json!("true"), 400), (json!("42"), 200)] {
        assert_eq!(quote(&alice, json!({"size": size})).await.status, status, "{size}");
    }
}

#[tokio::test]
async fn later_turns_go_unchecked_only_in_a_task_that_began_with_the_skill() {
    let (_agent, _gateway, alice) = stage(declaring(order()), |policy| policy).await;
    let turn = |task: String| V1.send("turn").task(&task).skill("quote").data(json!({"qty": 2}));
    let without_skill = alice.call("/", &V1.send("m1")).await.task_id();
    alice.call("/", &turn(without_skill)).await.refused(400, "invalid_parameters");
    alice.call("/", &turn(quote(&alice, json!({"sku": "a"})).await.task_id())).await.result();
}

#[tokio::test]
async fn a_remote_reference_is_never_fetched() {
    let host = MockServer::start(|_| Reply::json(&order()));
    let url = format!("{}/order.json", host.url());
    for schema in [json!({"$ref": url}), json!({"$schema": url, "required": ["sku"]})] {
        let (_agent, gateway, alice) = stage(declaring(schema.clone()), |policy| policy).await;
        quote(&alice, json!({})).await.result();
        assert!(gateway.process.stderr().contains("parameters go unchecked"));

        let policy =
            Policy::default().endpoint("shop", &host.url()).set("agents.shop.parameters.quote", schema);
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && outcome.stderr.contains("JSON Schema"), "{outcome:?}");
    }
    assert!(host.received().is_empty());
}

/// Definitions that each lead to the next through `link`.
fn chain(length: usize, link: fn(Value) -> Value) -> Value {
    let next = |index: usize| json!({"$ref": format!("#/$defs/d{}", index + 1)});
    let mut definitions: Value = (0..length).map(|index| (format!("d{index}"), link(next(index)))).collect();
    definitions[format!("d{length}")] = json!({"required": ["sku"]});
    json!({"$ref": "#/$defs/d0", "$defs": definitions})
}

#[tokio::test]
async fn a_card_with_a_ruinous_schema_harms_nothing() {
    let unevaluated =
        (0..25).fold(json!({}), |inner, _| json!({"allOf": [inner], "unevaluatedProperties": false}));
    for (schema, warning) in [
        (json!({"$ref": "#"}), "leads back to itself"),
        (chain(5000, |next| next), "nested more than"),
        (chain(30, |next| json!({"anyOf": [next, next]})), "expands to more than"),
        (unevaluated, "expands to more than"),
    ] {
        let (_agent, gateway, alice) = stage(declaring(schema), |policy| policy).await;
        quote(&alice, json!({"a": 1})).await.result();
        assert!(gateway.process.stderr().contains(warning), "{warning}");
    }
    let (_agent, _gateway, alice) = stage(declaring(chain(62, |next| next)), |policy| policy).await;
    quote(&alice, json!({})).await.refused(400, "invalid_parameters").naming("`sku`");
}

#[tokio::test]
async fn a_recursive_schema_works_until_its_cost_would_explode() {
    let nested = |depth, leaf| (0..depth).fold(leaf, |inner, _| json!({"next": inner}));
    let list = json!({"type": "object", "properties": {"next": {"$ref": "#"}}});
    let (_agent, _gateway, alice) = stage(declaring(list.clone()), |policy| policy).await;
    quote(&alice, nested(55, json!({}))).await.result();
    quote(&alice, nested(55, json!(7))).await.refused(400, "invalid_parameters").naming("next.next");

    let (_agent, _gateway, alice) = stage(declaring(json!({"anyOf": [list, list]})), |policy| policy).await;
    quote(&alice, nested(3, json!({}))).await.result();
    quote(&alice, nested(55, json!(7))).await.refused(400, "invalid_parameters").naming("too deep");
}
