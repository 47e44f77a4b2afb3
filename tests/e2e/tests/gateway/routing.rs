//! Which agent gets a message.

use std::collections::BTreeSet;

use e2e::Version::V1;
use e2e::{Client, Gateway, MockAgent, Policy, json};

use crate::shop;

/// `shop` has the skills `quote` and `reserve`, and `depot` has `ship`.
async fn market(adjust: impl FnOnce(Policy) -> Policy) -> ([MockAgent; 2], Gateway, Client) {
    let agents = [MockAgent::start("shop"), MockAgent::named("depot").skills(&["ship"]).start()];
    let gateway = adjust(Policy::of(agents.each_ref())).start().await;
    let alice = gateway.caller("alice");
    (agents, gateway, alice)
}

#[tokio::test]
async fn the_only_agent_takes_everything_at_either_root() {
    let (_agent, _gateway, alice) = shop().await;
    for path in ["/", "/a2a", "/a2a/"] {
        assert_eq!(alice.call(path, &V1.send(path)).await.agent(), "shop");
    }
}

#[tokio::test]
async fn the_path_names_an_agent_or_a_skill_with_or_without_a_trailing_slash() {
    let (_agents, _gateway, alice) = market(|policy| policy).await;
    for (path, agent) in [
        ("/a2a/shop", "shop"),
        ("/a2a/depot/", "depot"),
        ("/skills/quote/", "shop"),
        ("/skills/ship", "depot"),
    ] {
        assert_eq!(alice.call(path, &V1.send(path)).await.agent(), agent);
    }
}

#[tokio::test]
async fn a_skill_is_named_in_either_metadata_or_in_a_data_part() {
    let ([_shop, depot], _gateway, alice) = market(|policy| policy).await;
    let in_metadata = ["params.metadata", "params.message.metadata"].into_iter().flat_map(|place| {
        ["skillId", "skill_id", "skill"]
            .map(|key| format!("{place}.{key}"))
            .map(|at| V1.send(&at).set(&at, "ship"))
    });

    for call in in_metadata.chain([V1.send("data").data(json!({"skill_id": "ship"}))]) {
        assert_eq!(alice.call("/", &call).await.agent(), "depot", "{call}");
        assert_eq!(depot.last_call().header("x-a2a-skill"), Some("ship"));
    }
}

#[tokio::test]
async fn a_name_in_the_message_outranks_its_skill() {
    let (_agents, _gateway, alice) = market(|policy| policy).await;
    for field in ["params.tenant", "params._agentId"] {
        assert_eq!(
            alice.call("/", &V1.send(field).skill("quote").set(field, "depot")).await.agent(),
            "depot"
        );
    }
}

#[tokio::test]
async fn an_unknown_tenant_is_the_agents_own_business() {
    let (_agents, _gateway, alice) = market(|policy| policy).await;
    assert_eq!(
        alice.call("/", &V1.send("m1").skill("ship").set("params.tenant", "acme")).await.agent(),
        "depot"
    );
}

#[tokio::test]
async fn unknown_agents_and_skills_are_refused_by_name() {
    let (agent, _gateway, alice) = shop().await;
    let send = || V1.send("m1");

    alice.call("/a2a/nobody", &send()).await.refused(404, "unknown_agent").naming("nobody");
    alice.call("/", &send().set("params._agentId", "nobody")).await.refused(404, "unknown_agent");
    alice.call("/skills/juggle", &send()).await.refused(404, "unknown_skill").naming("juggle");
    alice.call("/", &send().skill("juggle")).await.refused(404, "unknown_skill").naming("juggle");
    agent.assert_calls(0);
}

#[tokio::test]
async fn an_unknown_skill_passes_when_the_request_names_an_agent() {
    let (_agents, _gateway, alice) = market(|policy| policy).await;
    assert_eq!(alice.call("/a2a/depot", &V1.send("m1").skill("juggle")).await.agent(), "depot");
}

#[tokio::test]
async fn names_that_disagree_are_refused() {
    let (agents, _gateway, alice) = market(|policy| policy).await;
    let quote = || V1.send("m1").skill("quote");

    for (path, call) in [
        ("/skills/reserve", quote()),
        ("/", quote().set("params.metadata.skill", "reserve")),
        ("/", quote().data(json!({"skill_id": "reserve"}))),
        ("/", quote().set("params.tenant", "shop").set("params._agentId", "depot")),
    ] {
        alice.call(path, &call).await.refused(400, "conflicting_names");
    }
    agents.iter().for_each(|agent| agent.assert_calls(0));
}

#[tokio::test]
async fn a_message_that_names_nothing_needs_a_default_agent() {
    let (_agents, _gateway, alice) = market(|policy| policy).await;
    alice.call("/", &V1.send("m1")).await.refused(400, "no_route");

    let (_agents, _gateway, alice) = market(|policy| policy.set("default_agent", "depot")).await;
    assert_eq!(alice.call("/", &V1.send("m1")).await.agent(), "depot");
    assert_eq!(alice.call("/", &V1.send("m2").skill("quote")).await.agent(), "shop");
}

#[tokio::test]
async fn the_first_matching_route_outranks_the_cards() {
    let routes = json!([
        {"skills": ["quote"], "callers": ["bob"], "to": "shop"},
        {"skills": ["quo*"], "to": "depot"},
    ]);
    let (_agents, gateway, alice) = market(|policy| policy.set("routes", routes)).await;

    assert_eq!(gateway.caller("bob").call("/skills/quote", &V1.send("m1")).await.agent(), "shop");
    assert_eq!(alice.call("/skills/quote", &V1.send("m1")).await.agent(), "depot");
    assert_eq!(alice.call("/skills/reserve", &V1.send("m2")).await.agent(), "shop");
}

#[tokio::test]
async fn weights_share_out_a_skill() {
    let route = json!({"skills": ["quote"], "to": {"shop": 80, "depot": 20}});
    let ([shop, depot], _gateway, alice) = market(|policy| policy.add("routes", route)).await;
    for message in 0..200 {
        alice.call("/skills/quote", &V1.send(&message.to_string())).await.result();
    }
    // 40 are expected, and these bounds lie over five standard deviations out.
    assert!((10..=75).contains(&depot.calls().len()), "{}", depot.calls().len());
    shop.assert_calls(200 - depot.calls().len());
}

#[tokio::test]
async fn an_agent_of_weight_zero_stands_in_only_when_the_other_is_down() {
    let route = json!({"skills": ["quote"], "to": {"shop": 1, "depot": 0}});
    let ([shop, _depot], _gateway, alice) = market(|policy| policy.add("routes", route)).await;
    let mut chosen = BTreeSet::new();
    for message in 0..20 {
        chosen.insert(alice.call("/skills/quote", &V1.send(&message.to_string())).await.agent());
    }
    assert_eq!(chosen, ["shop".to_owned()].into());

    shop.server.stop().await;
    assert_eq!(alice.call("/skills/quote", &V1.send("later")).await.agent(), "depot");
}

#[tokio::test]
async fn a_known_task_or_context_outranks_the_default_agent_and_a_task_keeps_its_skill() {
    let ([_shop, depot], _gateway, alice) = market(|policy| policy.set("default_agent", "shop")).await;
    let task = alice.call("/skills/ship", &V1.send("m1").context("c1")).await.task_id();

    assert_eq!(alice.call("/", &V1.send("m2").context("c1")).await.agent(), "depot");
    for call in [V1.send("m3").task(&task), V1.get(&task)] {
        assert_eq!(alice.call("/", &call).await.agent(), "depot");
        assert_eq!(depot.last_call().header("x-a2a-skill"), Some("ship"));
    }
}
