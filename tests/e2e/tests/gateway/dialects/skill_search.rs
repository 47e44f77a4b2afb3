//! Finding a skill from words.

use e2e::Version::{V0_3, V1};
use e2e::{Client, Gateway, MockAgent, Policy, json, text};

async fn market(adjust: impl FnOnce(Policy) -> Policy) -> ([MockAgent; 2], Gateway, Client) {
    let (shoes, travel) = (MockAgent::start("shoes"), MockAgent::start("travel"));
    let examples = ["I want red high heels", "我想买红色高跟鞋"];
    shoes.edit_card(
        "skills",
        json!([{"id": "buy_shoes", "name": "Shoes", "description": "Sells footwear", "examples": examples}]),
    );
    travel.edit_card("skills", json!([
        {"id": "book_flight", "name": "Flights", "description": "Sells tickets", "tags": ["máy bay", "red eye"]},
        {"id": "book_train", "name": "Trains", "description": "Sells tickets", "tags": ["tàu hỏa", "night rail"]},
    ]));
    let gateway = adjust(Policy::of([&shoes, &travel])).start().await;
    let alice = gateway.caller("alice");
    ([shoes, travel], gateway, alice)
}

async fn found(client: &Client, phrase: &str) -> Vec<String> {
    let answer = client.get(&format!("/skills?q={phrase}")).await.ok().json();
    answer["skills"].as_array().unwrap().iter().map(|skill| text(&skill["id"])).collect()
}

#[tokio::test]
async fn skills_are_ranked_in_any_script_and_come_with_a_url_that_works() {
    let (_agents, gateway, alice) = market(|policy| policy).await;
    assert_eq!(found(&alice, "red+high+heels").await, ["buy_shoes", "book_flight"]);
    assert_eq!(found(&alice, "red+high+heels&limit=1").await, ["buy_shoes"]);
    assert_eq!(found(&alice, "高跟鞋").await, ["buy_shoes"]);
    assert_eq!(found(&alice, "vé+máy+bay").await, ["book_flight"]);
    assert_eq!(found(&alice, "juggling").await, [""; 0]);
    alice.get("/skills?limit=0").await.refused(400, "invalid_params").naming("limit");

    let url = text(&alice.get("/skills?q=footwear").await.json()["skills"][0]["url"]);
    assert_eq!(alice.call(url.strip_prefix(gateway.url()).unwrap(), &V1.send("m1")).await.agent(), "shoes");
}

#[tokio::test]
async fn hidden_skills_are_not_found_and_private_cards_need_a_credential() {
    let (_agents, gateway, alice) =
        market(|policy| policy.add("agents.travel.hide_skills", "book_train").set("cards.public", false))
            .await;
    assert_eq!(found(&alice, "tickets").await, ["book_flight"]);
    gateway.client().get("/skills?q=tickets").await.refused(401, "missing_credentials");
}

#[tokio::test]
async fn a_message_is_routed_by_its_words_only_when_the_policy_asks_for_that() {
    let wish = V0_3.send("m1").text("red high heels, please");
    let (_agents, _gateway, alice) = market(|policy| policy).await;
    alice.call("/", &wish).await.refused(400, "no_route");

    let ([shoes, travel], _gateway, alice) = market(|policy| policy.set("routing.by_words", true)).await;
    assert_eq!(alice.call("/", &wish).await.agent(), "shoes");
    assert_eq!(shoes.last_call().header("x-a2a-skill"), Some("buy_shoes"));
    let tie = alice.call("/", &V1.send("m2").text("tickets")).await;
    tie.refused(400, "unclear_skill").naming("book_flight").naming("book_train");
    travel.assert_calls(0);
}

#[tokio::test]
async fn access_rules_judge_the_skill_that_the_words_found() {
    let rule = json!({"name": "flights", "effect": "allow", "skills": ["book_flight"]});
    let (_agents, _gateway, alice) =
        market(|policy| policy.set("routing.by_words", true).add("access", rule)).await;
    assert_eq!(alice.call("/", &V1.send("m1").text("a flight")).await.agent(), "travel");
    alice.call("/", &V1.send("m2").text("high heels")).await.refused(403, "access_denied");
}
