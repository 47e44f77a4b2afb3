//! A client of one version and an agent of another.

use e2e::Version::{self, V0_3, V1};
use e2e::{MockAgent, Reply, State, Value, json, with};

use super::{UNSUPPORTED, rest_agent, rest_send, rpc_result, task};
use crate::{HOOK, allowing_push, shop_speaking, stage};

/// The client's version, and the agent's.
const CROSSINGS: [(Version, Version); 2] = [(V1, V0_3), (V0_3, V1)];

fn extensions_header(version: Version) -> &'static str {
    version.pick("a2a-extensions", "x-a2a-extensions")
}

#[tokio::test]
async fn parts_metadata_and_extensions_survive_both_ways() {
    const EXTENSION: &str = "https://example.com/ext";
    let message = |version: Version, role: (&str, &str)| {
        let parts = version.pick(
            json!([
                {"text": "hi", "metadata": {"lang": "en"}},
                {"data": {"qty": 2}},
                {"raw": "aGk=", "mediaType": "text/plain", "filename": "hi.txt"},
            ]),
            json!([
                {"kind": "text", "text": "hi", "metadata": {"lang": "en"}},
                {"kind": "data", "data": {"qty": 2}},
                {"kind": "file", "file": {"bytes": "aGk=", "mimeType": "text/plain", "name": "hi.txt"}},
            ]),
        );
        let message = json!({
            "messageId": "m1", "role": version.pick(role.0, role.1), "parts": parts,
            "metadata": {"snake_case": [null, 1.5]}, "extensions": [EXTENSION],
        });
        version.pick(message.clone(), with(message, "kind", "message"))
    };
    let question =
        |version| json!({"message": message(version, ("ROLE_USER", "user")), "metadata": {"a": 1}});
    let answer = |version: Version| {
        let message = message(version, ("ROLE_AGENT", "agent"));
        version.pick(json!({"message": message}), message)
    };
    for (client, spoken) in CROSSINGS {
        let (agent, _gateway, alice) = shop_speaking(spoken).await;
        agent.reply_next(rpc_result(answer(spoken)).header(extensions_header(spoken), EXTENSION));

        let call = client.send("m1").id("mine").set("params", question(client));
        let got = alice.header(extensions_header(client), EXTENSION).call("/", &call).await;
        assert_eq!((got.result(), &got.json()["id"]), (answer(client), &json!("mine")));
        assert_eq!(got.header(extensions_header(client)), Some(EXTENSION));
        assert_eq!(agent.last_call().json()["params"], question(spoken));
        assert_eq!(agent.last_call().header(extensions_header(spoken)), Some(EXTENSION));
    }
}

#[tokio::test]
async fn final_is_set_for_an_older_client_and_removed_for_a_newer_one() {
    for (client, spoken) in CROSSINGS {
        let (agent, _gateway, alice) = shop_speaking(spoken).await;
        let feed = agent.stream_next();
        feed.task(State::Submitted).await;
        feed.status(State::Working).await;
        feed.status(State::InputRequired).await;
        drop(feed);

        let events = alice.stream("/", &client.stream("m1")).await.rest().await;
        let update = |event: &Value| client.pick(&event["result"]["statusUpdate"], &event["result"]).clone();
        assert_eq!(update(&events[2])["status"]["state"], client.state(State::InputRequired));
        let flags: Vec<_> = events.iter().map(|event| update(event)["final"].as_bool()).collect();
        assert_eq!(flags, client.pick([None; 3], [None, Some(false), Some(true)]));
    }
}

#[tokio::test]
async fn push_configurations_are_translated_in_all_four_calls() {
    for (client, spoken) in CROSSINGS {
        let (agent, _gateway, alice) =
            stage(MockAgent::named("shop").version(spoken).start(), allowing_push).await;
        let task = alice.call("/", &client.send("m1")).await.task_id();
        let results = |version: Version| {
            let config = version.push_calls(&task, HOOK)[0].body["params"].clone();
            let list = version.pick(json!({"configs": [config]}), json!([config]));
            [config.clone(), config, list, Value::Null]
        };

        let calls = client.push_calls(&task, HOOK).into_iter().zip(spoken.push_calls(&task, HOOK));
        for ((sent, received), (said, heard)) in calls.zip(results(spoken).into_iter().zip(results(client))) {
            agent.reply_next(rpc_result(said));
            assert_eq!(alice.call("/", &sent).await.result(), heard);
            assert_eq!(agent.last_call().json(), received.body);
        }
    }
}

#[tokio::test]
async fn an_agents_error_keeps_its_code_message_and_data() {
    for (client, spoken) in CROSSINGS {
        let (agent, _gateway, alice) = shop_speaking(spoken).await;
        let error = json!({"code": -32005, "message": "No pictures", "data": {"accepted": ["text/plain"]}});
        (0..2)
            .for_each(|_| agent.reply_next(Reply::json(&json!({"jsonrpc": "2.0", "id": 1, "error": error}))));

        assert_eq!(alice.call("/", &client.send("m1")).await.ok().json()["error"], error);
        let (path, call) = rest_send(client, "m2");
        let answer = alice.call(path, &call).await;
        assert_eq!(answer.naming("No pictures").status, client.pick(400, 415));
        assert_eq!(answer.json()["error"]["details"][1]["value"], error["data"]);
    }
}

#[tokio::test]
async fn what_an_older_agent_cannot_be_told_is_refused_by_name() {
    let (agent, _gateway, alice) = stage(rest_agent(V0_3), |policy| policy).await;
    for (call, named) in [
        (V1.send("m1").data(json!([1, 2])), "not an object"),
        (V1.send("m2").set("params.tenant", "acme"), "tenant"),
    ] {
        alice.call("/", &call).await.rpc_error(UNSUPPORTED).naming(named);
    }
    let huge = V1.send("m4").data(json!({"n": "N"})).to_string().replace("\"N\"", "123456789012345678901234");
    alice.post("/", huge).await.rpc_error(UNSUPPORTED).naming("number");
    agent.assert_calls(0);

    agent.reply_next(Reply::json(&json!({"task": task("COMPLETED")})));
    alice.call("/", &V1.send("m3").set("params.message.priority", 1)).await.result();
    assert!(agent.last_call().json()["message"]["priority"].is_null());
}

#[tokio::test]
async fn what_an_older_client_has_no_field_for_travels_in_metadata() {
    let (agent, _gateway, alice) = shop_speaking(V1).await;
    let parts = json!([{"text": "# Hi", "mediaType": "text/markdown"}, {"data": [1, 2]}]);
    agent
        .reply_next(rpc_result(json!({"message": {"messageId": "r", "role": "ROLE_AGENT", "parts": parts}})));

    let parts = &alice.call("/", &V0_3.send("m1")).await.result()["parts"];
    assert_eq!(parts[0]["metadata"], json!({"a2a-gateway/fields": {"mediaType": "text/markdown"}}));
    assert_eq!(
        parts[1],
        json!({"kind": "data", "data": {"value": [1, 2]}, "metadata": {"data_part_compat": true}})
    );
}

#[tokio::test]
async fn a_history_length_of_zero_means_what_the_clients_version_says() {
    let (agent, _gateway, alice) = shop_speaking(V0_3).await;
    let history = json!([V0_3.send("m0").body["params"]["message"]]);
    let whole = json!({"kind": "task", "id": "t1", "contextId": "c1", "status": {"state": "completed"}, "history": history});
    (0..4).for_each(|_| agent.reply_next(rpc_result(whole.clone())));

    let send = V1.send("m1").set("params.configuration.historyLength", 0);
    assert_eq!(alice.call("/", &send).await.task(), task("COMPLETED"));
    assert_eq!(alice.call("/", &V1.get("t1").set("params.historyLength", 0)).await.task(), task("COMPLETED"));
    assert_eq!(alice.get("/tasks/t1?historyLength=0").await.ok().json(), task("COMPLETED"));
    assert_eq!(alice.call("/", &V1.get("t1")).await.task()["history"][0]["messageId"], "m0");

    let (agent, _gateway, alice) = shop_speaking(V1).await;
    let id = alice.call("/", &V0_3.send("m1")).await.task_id();
    alice.call("/", &V0_3.get(&id).set("params.historyLength", 0)).await.result();
    assert_eq!(agent.last_call().json()["params"], json!({"id": id}));
}

#[tokio::test]
async fn a_retry_in_a_translated_dialect_gets_the_first_answer_with_its_own_id() {
    for (client, spoken) in CROSSINGS {
        let (agent, _gateway, alice) = shop_speaking(spoken).await;
        let first = alice.call("/", &client.send("m1")).await;
        let retry = alice.call("/", &client.send("m1").id(2)).await;
        assert_eq!((retry.result(), &retry.json()["id"]), (first.result(), &json!(2)));
        agent.assert_calls(1);
    }
}

#[tokio::test]
async fn an_answer_that_cannot_be_translated_is_an_invalid_agent_response() {
    let (agent, _gateway, alice) = shop_speaking(V0_3).await;
    agent.reply_next(rpc_result(json!({"kind": "riddle"})));
    alice.call("/", &V1.send("m1")).await.rpc_error(-32006).naming("cannot be translated");
}
