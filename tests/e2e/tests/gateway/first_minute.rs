//! `run --agent`, `init`, `--help` and `completions`.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use e2e::Version::{V0_3, V1};
use e2e::{Client, Folder, Gateway, MockAgent, Outcome, Port, Process, Value, json, until};

const FREE_PORTS: [&str; 4] = ["--listen", "0", "--admin", "0"];

/// The process, and its welcome.
async fn front(arguments: &[&str], variables: &[(&str, &str)]) -> (Process, String) {
    let mut process = Process::start("a2a-gateway", &[&["run"], arguments].concat(), variables);
    let printed = |process: &Process| Some(process.stdout()).filter(|text| text.contains("a2a-gateway init"));
    let welcome = process.wait_for("its welcome", printed).await;
    (process, welcome)
}

fn url<'a>(welcome: &'a str, label: &str) -> &'a str {
    let line = welcome.lines().find(|line| line.starts_with(label)).unwrap();
    line.split_whitespace().nth(1).unwrap().trim_end_matches('/')
}

async fn shell(script: &str) -> Outcome {
    let outcome =
        Process::spawn(Command::new("bash").args(["-c", script]).env("no_proxy", "*")).finish().await;
    assert!(outcome.status.success(), "{script}: {outcome:?}");
    outcome
}

async fn run_printed_curl(output: &str) -> Value {
    let command = output.split("\n\n").find(|paragraph| paragraph.starts_with("  curl ")).unwrap();
    serde_json::from_str(&shell(command).await.stdout).unwrap()
}

async fn init(dir: &str, arguments: &[&str]) -> Outcome {
    Gateway::command(&[&["init", "--dir", dir], arguments].concat()).await
}

#[tokio::test]
async fn an_agent_is_fronted_with_no_files_and_the_printed_request_works() {
    for version in [V1, V0_3] {
        let agent = MockAgent::named("shop").version(version).start();
        agent.edit_card("name", "Shoe Shop!");
        let address = agent.url();
        let arguments = [&["--agent", &address][..], &FREE_PORTS].concat();
        let (_process, welcome) = front(&arguments, &[("A2A_CONFIG", "not-used.yaml")]).await;
        assert!(
            welcome.contains("quote, reserve") && url(&welcome, "Agent").ends_with("/a2a/shoe-shop"),
            "{welcome}"
        );

        let answer = run_printed_curl(&welcome).await;
        assert_eq!(answer["result"]["task"]["status"]["state"], "TASK_STATE_COMPLETED", "{answer}");
        assert_eq!(run_printed_curl(&welcome).await, answer);
        agent.assert_calls(1);

        Client::new(url(&welcome, "Gateway"))
            .bearer("for-the-agent")
            .call("/", &V1.send("m2"))
            .await
            .result();
        assert_eq!(agent.last_call().header("authorization"), Some("Bearer for-the-agent"));
        assert!(Client::new(url(&welcome, "Console")).get("/metrics").await.text().contains("shoe-shop"));
    }
}

#[tokio::test]
async fn an_agents_url_keeps_its_trailing_slash() {
    let agent = MockAgent::start("shop");
    agent.edit_card("supportedInterfaces.0.url", agent.url());
    let mounted = format!("{}/shop/", agent.url());
    let (_process, welcome) = front(&[&["--agent", &mounted][..], &FREE_PORTS].concat(), &[]).await;
    run_printed_curl(&welcome).await;
    assert_eq!(agent.last_call().path, "/shop/");
}

#[tokio::test]
async fn an_agent_that_is_down_is_named_and_served_once_it_is_up() {
    let agent = MockAgent::start("shop");
    agent.server.stop().await;
    let named = format!("late={}", agent.url());
    let (_process, welcome) = front(&[&["--agent", &named][..], &FREE_PORTS].concat(), &[]).await;
    assert!(welcome.contains("cannot read its card") && welcome.contains("refused"), "{welcome}");

    agent.server.resume();
    let client = Client::new(url(&welcome, "Gateway"));
    until("the skill", async || client.call("/skills/quote", &V1.send("m1")).await.status == 200).await;
}

#[tokio::test]
async fn a_busy_default_port_gives_way_and_a_chosen_one_is_an_error() {
    let agent = MockAgent::start("shop");
    // If this fails, something else keeps the port busy. Nothing is sent to it.
    let _default = TcpListener::bind("127.0.0.1:8080");
    let (_process, welcome) = front(&["--agent", &agent.url(), "--admin", "0"], &[]).await;
    assert!(
        welcome.contains("127.0.0.1:8080 is in use") && !url(&welcome, "Agent").contains(":8080/"),
        "{welcome}"
    );

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let outcome =
        Gateway::command(&["run", "--agent", &agent.url(), "--listen", &address, "--admin", "0"]).await;
    assert_eq!(outcome.status.code(), Some(1));
    assert!(outcome.stderr.starts_with(&format!("cannot listen on {address}")), "{outcome:?}");
}

#[tokio::test]
async fn init_writes_a_policy_that_serves_the_printed_request() {
    let (shop, replica, folder) = (MockAgent::start("shop"), MockAgent::start("shop"), Folder::default());
    shop.edit_card("skills.0.id", "quote\nversion: 2 @AGENTS@ ${UNSET}");
    let (dir, port) = (folder.path("it's new"), Port::reserve());
    let [first, second] = [&shop, &replica].map(|agent| format!("007={}", agent.url()));
    let listen = port.address().to_string();
    let written =
        init(&dir, &["--agent", &first, &second, "--client", "no", "--listen", &listen, "--admin", "0"])
            .await;
    assert!(written.status.success(), "{written:?}");
    let checked = Gateway::command(&["check", "-c", &dir]).await;
    assert!(
        checked.stdout.contains("1 agent, 0 routes, 1 access rule, 1 rate limit, 0 warnings"),
        "{checked:?}"
    );

    let mut gateway = Process::start("a2a-gateway", &["run", "-c", &dir], &[]);
    gateway.wait_for("it was ready", |it| it.stderr().contains(r#""ready""#).then_some(())).await;
    assert!(run_printed_curl(&written.stdout).await["result"]["task"].is_object());
    let calls = [shop.calls(), replica.calls()].concat();
    assert_eq!(calls.iter().map(|call| call.header("x-a2a-caller")).collect::<Vec<_>>(), [Some("no")]);

    assert!(
        folder
            .read("it's new/gateway.yaml")
            .starts_with("# yaml-language-server: $schema=policy.schema.json")
    );
    assert_eq!(folder.read("it's new/policy.schema.json"), Gateway::command(&["schema"]).await.stdout);
    let tracked = shell(&format!("cd \"{dir}\" && git init -q && git ls-files --others --exclude-standard"))
        .await
        .stdout;
    assert!(
        tracked.contains("gateway.yaml") && !tracked.contains(".key") && !tracked.contains("state/"),
        "{tracked}"
    );
}

#[tokio::test]
async fn init_overwrites_nothing_and_leaves_nothing_when_it_fails() {
    let (agent, down, folder) = (MockAgent::start("shop"), Port::reserve(), Folder::default());
    let (up, down) = (agent.url(), format!("http://{}", down.address()));
    folder.write("gateway.yaml", "mine");
    let outcome = init(&folder.path(""), &["--agent", &up]).await;
    assert!(outcome.stderr.contains("overwrites nothing") && !outcome.status.success(), "{outcome:?}");
    assert_eq!(folder.read("gateway.yaml"), "mine");

    for (arguments, cause) in [
        (&["--agent", &up, &down][..], &*down),
        (&["--agent", "localhost:1"], "http://"),
        (&["--agent", &up, "--client", "../up"], "../up"),
        (&["--agent", &up, "--client", "anonymous"], "anonymous"),
        (&["--agent", &up, "--host", "https://gw"], "no scheme"),
        (&["--agent", &up, "--listen", "9464"], "--admin"),
    ] {
        let outcome = init(&folder.path("new"), arguments).await;
        assert!(outcome.stderr.contains(cause) && !outcome.status.success(), "{outcome:?}");
        assert!(!fs::exists(folder.path("new")).unwrap(), "{arguments:?}");
    }
}

#[tokio::test]
async fn every_command_has_an_example_and_completes_in_bash() {
    let script = Gateway::command(&["completions", "bash"]).await.stdout;
    let folder = Folder::default();
    let script = folder.write("completions.bash", script);
    let complete =
        "f=$(complete -p a2a-gateway | grep -o '_a2a[^ ]*'); COMP_WORDS=(a2a-gateway ''); COMP_CWORD=1";
    let offered =
        shell(&format!("source {script}; {complete}; $f a2a-gateway '' a2a-gateway; echo ${{COMPREPLY[@]}}"))
            .await;
    let commands: Vec<_> =
        offered.stdout.split_whitespace().filter(|word| !word.starts_with('-') && *word != "help").collect();
    assert_eq!(
        json!(commands),
        json!(["run", "init", "check", "explain", "schema", "certs", "sign", "token", "completions"])
    );
    for command in commands {
        let help = Gateway::command(&[command, "--help"]).await.stdout;
        assert!(
            help.split_once("Example")
                .is_some_and(|(_, rest)| rest.contains(&format!("a2a-gateway {command}"))),
            "{help}"
        );
    }
}
