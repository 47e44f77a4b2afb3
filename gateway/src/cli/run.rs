//! `run`: serves a policy, or fronts agents with no files.

use std::{
    env, io,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::{Path, PathBuf},
};

use serde_json::{Map, json};

use super::{
    Outcome,
    agents::{self, Found, Given},
    sample,
};
use crate::{policy, server, state::Snapshot, telemetry};

const USUAL_PORT: u16 = 8080;

#[derive(clap::Args)]
#[command(
    after_help = "With --agent, every caller is `anonymous`, its credentials pass to the agent, and state is in memory.
Logs are readable on a terminal and JSON otherwise. A2A_LOG=debug shows more.

Examples:
  a2a-gateway run --agent http://127.0.0.1:9999
  a2a-gateway run --agent shop=http://10.0.0.1:8082 shop=http://10.0.0.2:8082 --listen 9000
  a2a-gateway run -c a2a-policy"
)]
pub struct Args {
    /// A policy file, or a folder whose *.yaml and *.yml files merge [env: A2A_CONFIG]
    // Not clap's `env`, which would make the variable conflict with --agent.
    #[arg(short, long, value_name = "PATH", conflicts_with_all = ["agents", "listen", "admin"])]
    config: Option<PathBuf>,
    /// An agent to front, by its URL or its card's. URLs with the same NAME are replicas [default NAME: from its card]
    #[arg(long = "agent", value_name = "[NAME=]URL", num_args = 1..)]
    agents: Vec<Given>,
    /// Where to serve [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDR", requires = "agents", value_parser = sample::address)]
    listen: Option<SocketAddr>,
    /// Where to serve the console and metrics [default: 127.0.0.1:9464, or a free port]
    #[arg(long, value_name = "ADDR", requires = "agents", value_parser = sample::address)]
    admin: Option<SocketAddr>,
}

pub fn run(args: Args) -> Outcome {
    #[cfg(target_os = "linux")]
    server::huge_pages::defer();
    if !args.agents.is_empty() {
        return front(&args);
    }
    let config =
        args.config.or_else(|| env::var_os("A2A_CONFIG").filter(|it| !it.is_empty()).map(Into::into));
    serve(&config.ok_or("say what to serve: `run --agent URL` for an agent, or `run -c PATH` for a policy")?)
}

fn serve(config: &Path) -> Outcome {
    let loaded = policy::load(config)?;
    telemetry::init_logging();
    server::serve(loaded, Some(config), |_, urls| {
        tracing::info!(gateway = urls.gateway, admin = urls.admin, "ready")
    })
}

fn front(args: &Args) -> Outcome {
    let found = agents::discover(&args.agents)?;
    let mut remarks = String::new();
    let mut usual_or_free = |flag: &str, mut address: SocketAddr, other: Option<SocketAddr>| {
        if other == Some(address)
            || TcpListener::bind(address).is_err_and(|it| it.kind() == io::ErrorKind::AddrInUse)
        {
            remarks += &format!("{address} is in use, so a free port was taken; choose one with {flag}\n");
            address.set_port(0);
        }
        address
    };
    let listen = (args.listen)
        .unwrap_or_else(|| usual_or_free("--listen", (Ipv4Addr::LOCALHOST, USUAL_PORT).into(), args.admin));
    let admin =
        args.admin.unwrap_or_else(|| usual_or_free("--admin", policy::Admin::default().address, args.listen));

    let settings = |agent: &Found| {
        let mut settings = json!({"endpoints": agent.endpoints, "forward_credentials": true});
        agent.card_url.iter().for_each(|url| settings["card"] = json!({"url": url}));
        settings
    };
    let text = json!({
        "version": 1,
        "listeners": [{"address": listen}],
        "admin": {"address": admin},
        "auth": {"anonymous": true},
        "agents": Map::from_iter(found.iter().map(|agent| (agent.name.clone(), settings(agent)))),
    });
    // There is no file for a message to point at.
    let unplaced = |error: &dyn ToString| error.to_string().replace("--agent:1: ", "");
    let loaded = policy::from_text("--agent", &text.to_string()).map_err(|problems| unplaced(&problems))?;
    telemetry::init_logging();
    let served = server::serve(loaded, None, |snapshot, urls| {
        // A closed standard output is no reason to stop serving.
        let _ =
            super::print(&format!("\n{remarks}{}\n", welcome(snapshot, &urls.gateway, &urls.admin, &found)));
    });
    served.map_err(|error| unplaced(&error).into())
}

fn welcome(snapshot: &Snapshot, gateway: &str, admin: &str, found: &[Found]) -> String {
    let (gateway, admin) = (gateway.trim_end_matches('/'), admin.trim_end_matches('/'));
    let mut text = format!(
        "Gateway  {gateway}/\nCard     {gateway}/.well-known/agent-card.json\nConsole  {admin}/\nMetrics  {admin}/metrics\n"
    );
    let mut example = None;
    for Found { name, endpoints, card, .. } in found {
        let url = format!("{gateway}/a2a/{name}");
        text += &format!("\nAgent    {url} -> {}\n", endpoints.join(", "));
        let profile = snapshot.directory.agent(name).and_then(|agent| agent.profile().clone());
        match profile.as_ref().map(|profile| &profile.card).or(card.as_ref().ok()) {
            Some(card) => {
                text += &format!("Skills   {}\n", agents::list_skills(card));
                example.get_or_insert_with(|| sample::curl(&url, &[]));
            }
            None => {
                let cause = card.as_ref().err().map_or("", String::as_str);
                text += &format!(
                    "         cannot read its card, and will keep trying. {}\n",
                    agents::advise(cause)
                );
            }
        }
    }
    let example =
        example.or_else(|| Some(sample::curl(&format!("{gateway}/a2a/{}", found.first()?.name), &[])));
    format!(
        "{text}\nTry this. A repeat gets the first answer, so give each new message a new id:\n\n  {}\n\n\
         Callers are not authenticated. `a2a-gateway init` writes a policy with mTLS and a rate limit.\n",
        example.unwrap_or_default()
    )
}
