//! The API under the console. The page itself is tested in a browser, by checks/console.

use e2e::Version::V1;
use e2e::{Client, MockAgent, Policy, Port, Value, api_key, eventually, json};

use crate::{shop, shop_with};

const TOKEN: &str = "admin-token-for-tests-0123456789abcdef";

fn question(caller: &str) -> String {
    json!({"caller": caller, "path": "/skills/quote", "body": V1.send("m1").to_string()}).to_string()
}

async fn state(admin: &Client) -> Value {
    admin.get("/api/state").await.ok().json()
}

#[tokio::test]
async fn the_state_describes_agents_and_calls_without_bodies_or_secrets() {
    let (agent, gateway, alice) =
        shop_with(|policy| policy.set("agents.shop.credential.value", "Bearer confidential")).await;
    for _ in 0..2 {
        alice.call("/skills/quote?key=confidential", &V1.send("m1").text("confidential")).await.result();
    }
    let has_both = |state: &Value| state["calls"][1].is_object() && state["totals"]["requests"] == 2;
    let state = eventually("both calls", async || Some(state(&gateway.admin).await).filter(has_both)).await;

    let shop = &state["agents"]["shown"][0];
    assert_eq!([&shop["name"], &shop["health"], &shop["replicas"][0]["url"]], ["shop", "up", &agent.url()]);
    assert!(shop["skills"].as_array().unwrap().contains(&json!("quote")), "{shop}");
    assert_eq!(state["totals"]["duplicates_stopped"], 1);
    assert_eq!(state["store"]["messages"], 1);
    let text = state.to_string();
    assert!(!text.contains("confidential") && !text.contains(&api_key("alice")), "{text}");
}

#[tokio::test]
async fn a_key_in_an_endpoints_query_is_shown_nowhere() {
    let agent = MockAgent::start("shop");
    let policy = Policy::default().endpoint("shop", &format!("{}/?code=confidential", agent.url()));
    let gateway = policy.start().await;
    gateway.caller("alice").call("/", &V1.send("m1")).await.result();

    let line = gateway.logged("message_id", "m1").await;
    assert_eq!(line["replica"], agent.url());
    for shown in [state(&gateway.admin).await.to_string(), gateway.metrics().await.text] {
        assert!(shown.contains(&agent.url()) && !shown.contains("confidential"), "{shown}");
    }
}

#[tokio::test]
async fn the_state_stays_small_with_a_thousand_agents_and_puts_trouble_first() {
    let (agent, closed) = (MockAgent::start("shop"), Port::reserve());
    let agents = (0..1000).map(|number| {
        let skills: Vec<_> = (0..10).map(|skill| format!("skill-{number}-{skill}")).collect();
        let settings = json!({
            "endpoints": [agent.url()], "protocol": "envelope", "skills": skills, "health": {"interval": "off"},
        });
        (format!("agent-{number:04}"), settings)
    });
    let policy = Policy::default().set("agents", Value::from_iter(agents));
    let gateway = policy.endpoint("unwell", &format!("http://{}", closed.address())).start().await;

    let answer = gateway.admin.get("/api/state").await;
    assert!(answer.body.len() < 32 << 10, "{} bytes", answer.body.len());
    let agents = &answer.json()["agents"];
    assert_eq!([&agents["total"], &agents["healthy"]], [1001, 1000]);
    assert_eq!(agents["shown"][0]["name"], "unwell");

    let found = &gateway.admin.get("/api/state?q=SKILL-987-9").await.json()["agents"];
    assert_eq!(found["matching"], 1);
    assert_eq!([&found["shown"][0]["name"], &found["shown"][0]["skills"][0]], ["agent-0987", "skill-987-9"]);
}

#[tokio::test]
async fn a_huge_card_does_not_make_a_huge_state() {
    let agent = MockAgent::start("shop");
    agent.edit_card("description", "é".repeat(50_000));
    agent.edit_card("skills", Value::from_iter((0..10_000).map(|id| json!({"id": format!("s{id}")}))));
    let gateway = Policy::of([&agent]).start().await;

    let answer = gateway.admin.get("/api/state").await;
    assert!(answer.body.len() < 4 << 10, "{} bytes", answer.body.len());
    assert_eq!(answer.json()["agents"]["shown"][0]["skill_count"], 10_000);
}

#[tokio::test]
async fn without_a_token_the_api_answers_only_hosts_that_dns_cannot_move() {
    let (_agent, gateway, _) = shop().await;
    for host in ["localhost:9464", "LOCALHOST", "127.0.0.1:1", "[::1]:9464"] {
        gateway.admin.header("host", host).get("/api/state").await.ok();
    }
    for host in ["rebound.example:9464", "localhost.example", "127.0.0.1.example"] {
        let rebound = gateway.admin.header("host", host);
        assert_eq!(rebound.get("/api/state").await.status, 403, "{host}");
        assert_eq!(rebound.post("/api/explain", question("alice")).await.status, 403, "{host}");
        for path in ["/metrics", "/healthz", "/readyz"] {
            rebound.get(path).await.ok();
        }
    }
}

#[tokio::test]
async fn with_a_token_the_page_is_open_and_the_api_needs_it_under_any_host() {
    let (_agent, gateway, _) = shop_with(|policy| policy.set("admin.token", TOKEN)).await;
    let page = gateway.admin.get("/").await;
    assert!(page.ok().header("content-security-policy").unwrap().starts_with("default-src 'none'"));
    for stranger in [gateway.admin.clone(), gateway.admin.bearer("wrong")] {
        assert_eq!(stranger.get("/api/state").await.status, 401);
        assert_eq!(stranger.post("/api/explain", question("alice")).await.status, 401);
    }
    let operator = gateway.admin.bearer(TOKEN).header("host", "gateway.example");
    assert!(!state(&operator).await.to_string().contains(TOKEN));
    operator.post("/api/explain", question("alice")).await.ok();
}

#[tokio::test]
async fn explain_takes_only_json_and_calls_no_agent() {
    let (agent, gateway, _) = shop().await;
    assert_eq!(gateway.admin.post("/api/explain", question("alice")).await.ok().json()["agent"], "shop");
    agent.assert_calls(0);

    let form_types = ["text/plain", "text/plain; application/json", "application/x-www-form-urlencoded"];
    for media_type in form_types {
        let answer =
            gateway.admin.header("content-type", media_type).post("/api/explain", question("alice")).await;
        assert_eq!(answer.status, 415, "{media_type}");
    }
    let incomplete = gateway.admin.post("/api/explain", r#"{"path": "/"}"#).await;
    assert!(incomplete.status == 400 && incomplete.text().contains("caller"), "{incomplete:?}");
    assert_eq!(gateway.admin.get("/api/explain").await.status, 405);
}
