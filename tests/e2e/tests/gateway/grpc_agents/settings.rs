//! Naming a gRPC agent: in a policy, and on the command line.

use e2e::Version::{self, V1};
use e2e::{Client, Folder, Gateway, GrpcAgent, MockAgent, Policy, Process, json};

#[tokio::test]
async fn a_policy_that_cannot_work_is_refused_with_the_fix() {
    let agent = GrpcAgent::start(V1).await;
    for (policy, fix) in [
        (Policy::default().endpoint("shop", &agent.endpoint()), "card: {url:"),
        (agent.policy().endpoint("shop", &agent.card_server.url()), "all HTTP or all gRPC"),
        (agent.policy().endpoint("shop", &format!("{}/a2a", agent.endpoint())), "grpc://HOST:PORT"),
        (agent.policy().set("agents.shop.health.path", "/healthz"), "remove `health.path`"),
        (agent.policy().set("agents.shop.card.path", "/card"), "keep one"),
        (agent.policy().set("agents.shop.protocol", "jsonrpc"), "only A2A"),
        (agent.policy().add("agents.shop.methods", "tools/call"), "only A2A"),
    ] {
        let outcome = Gateway::command(&["check", "-c", &policy.write()]).await;
        assert!(!outcome.status.success() && outcome.stderr.contains(fix), "{fix}: {outcome:?}");
    }
}

#[tokio::test]
async fn a_card_without_the_endpoints_binding_is_named_with_the_fix_and_nothing_is_dialled() {
    let (grpc, http) = (GrpcAgent::start(V1).await, MockAgent::start("shop"));
    for (policy, to_client, in_log) in [
        (Policy::default().endpoint("shop", &grpc.card_server.url()), "only gRPC", grpc.endpoint()),
        (grpc.policy().set("agents.shop.card.url", http.url()), "no gRPC", "use http://".into()),
    ] {
        let mut gateway = policy.start().await;
        let answer = gateway.caller("alice").call("/a2a/shop", &V1.send("m1")).await;
        answer.refused(503, "agent_unavailable").naming(to_client);
        gateway.process.wait_for("the fix", |it| it.stderr().contains(&in_log).then_some(())).await;
    }
    grpc.server.assert_calls(0);
}

#[tokio::test]
async fn the_endpoints_choose_among_a_cards_bindings() {
    let (grpc, http) = (GrpcAgent::start(V1).await, MockAgent::start("shop"));
    let interface =
        |url: String, binding| json!({"url": url, "protocolBinding": binding, "protocolVersion": "1.0"});
    // The address in the card is not the one that is dialled.
    let elsewhere = http.url().replace("http://", "");
    http.edit_card(
        "supportedInterfaces",
        json!([interface(elsewhere, "GRPC"), interface(http.url(), "JSONRPC")]),
    );
    let card = format!("{}/.well-known/agent-card.json", http.url());

    for policy in [Policy::of([&http]), grpc.policy().set("agents.shop.card.url", card)] {
        policy.start().await.caller("alice").call("/", &V1.send("m1")).await.result();
    }
    http.assert_calls(1);
    grpc.server.assert_calls(1);
}

#[tokio::test]
async fn a_port_that_speaks_http1_runs_nothing() {
    let (grpc, http) = (GrpcAgent::start(V1).await, MockAgent::start("shop"));
    let gateway =
        grpc.policy().set("agents.shop.endpoints", [http.url().replace("http", "grpc")]).start().await;
    for _ in 0..2 {
        gateway
            .caller("alice")
            .call("/", &V1.send("m1"))
            .await
            .refused(503, "agent_unavailable")
            .naming("HTTP/2");
    }
}

#[tokio::test]
async fn run_works_out_each_replicas_endpoint_from_its_card() {
    for version in Version::ALL {
        let replicas = [GrpcAgent::start(version).await, GrpcAgent::start(version).await];
        let [first, second] = replicas.each_ref().map(|it| format!("shop={}", it.card_server.url()));
        let arguments = ["run", "--agent", &first, &second, "--listen", "0", "--admin", "0"];
        let mut process = Process::start("a2a-gateway", &arguments, &[]);
        let welcome =
            process.wait_for("its welcome", |it| Some(it.stdout()).filter(|it| it.contains("curl"))).await;
        assert!(replicas.iter().all(|replica| welcome.contains(&replica.endpoint())), "{welcome}");

        let url = welcome.split_whitespace().skip_while(|word| *word != "Gateway").nth(1).unwrap();
        let client = Client::new(url.trim_end_matches('/'));
        client.call("/skills/quote", &V1.send("m1")).await.result();
        assert!(
            !client.card("/a2a/shop").await.to_string().contains(&replicas[0].server.address.to_string())
        );
    }
}

#[tokio::test]
async fn init_writes_a_policy_that_explain_can_follow_unless_the_card_names_another_host() {
    let (agent, folder) = (GrpcAgent::start(V1).await, Folder::default());
    let init = async |dir: &str| {
        Gateway::command(&["init", "--dir", dir, "--agent", &agent.card_server.url()]).await
    };
    let dir = folder.path("policy");
    assert!(init(&dir).await.status.success());
    assert!(folder.read("policy/gateway.yaml").contains(&agent.endpoint()));
    let request = folder.write("request.json", V1.send("m1").skill("quote").to_string());
    let explained = Gateway::command(&["explain", "-c", &dir, "--caller", "client", &request]).await;
    assert!(explained.status.success() && explained.stdout.contains("gRPC"), "{explained:?}");

    agent.edit_card("supportedInterfaces.0.url", "other.test:50051");
    let outcome = init(&folder.path("other")).await;
    assert!(!outcome.status.success() && outcome.stderr.contains("grpc://other.test:50051"), "{outcome:?}");
}
