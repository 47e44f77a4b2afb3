//! `explain`: the route, rule and limits for a request.

use std::{net::IpAddr, path::PathBuf, process::ExitCode};

use serde_json::{Map, Value};

use super::{Fallible, agents, input, one_line};
use crate::{
    admin::explain::{Question, explain},
    policy,
    state::Snapshot,
};

/// 1 is an error, and 2 is a mistake on the command line.
const REFUSED: u8 = 3;

#[derive(clap::Args)]
#[command(after_help = "Fetches the agents' cards and sends nothing else.
Exits with 0 if the request would be let through, and with 3 if it would be refused.

Examples:
  a2a-gateway explain -c a2a-policy --caller client request.json
  a2a-gateway explain -c a2a-policy --caller client --path /a2a/shop/tasks
  a2a-gateway explain -c a2a-policy --caller idp:alice --claims '{\"scope\": \"buy\"}' --json request.json")]
pub struct Args {
    /// A policy file, or a folder whose *.yaml and *.yml files merge
    #[arg(short, long, value_name = "PATH", env = "A2A_CONFIG")]
    config: PathBuf,
    /// A name from `auth`, JWT_NAME:SUB, cert:SAN or anonymous
    #[arg(long, value_name = "NAME")]
    caller: String,
    #[command(flatten)]
    request: input::Request,
    /// The claims of the caller's JWT, as a JSON object
    #[arg(long, value_name = "JSON", value_parser = |text: &str| serde_json::from_str::<Map<String, Value>>(text))]
    claims: Option<Map<String, Value>>,
    /// The client's address [default: 127.0.0.1]
    #[arg(long, value_name = "IP")]
    address: Option<IpAddr>,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Fallible<ExitCode> {
    let snapshot = Snapshot::new(&policy::load(&args.config)?, "", None)?;
    let question = Question {
        caller: args.caller,
        method: Some(args.request.method().to_string()),
        body: String::from_utf8(args.request.body()?)
            .map_err(|_| "the body is not UTF-8; save it as UTF-8")?,
        path: args.request.path,
        claims: args.claims.map_or(Value::Null, Value::Object),
        address: args.address,
    };
    for (agent, outcome) in snapshot.directory.agents().iter().zip(agents::read_cards(&snapshot)?) {
        if let Err(cause) = outcome {
            eprintln!("warning: cannot read the card of `{}`: {}", agent.name, one_line(&cause));
        }
    }
    let answer = explain(&snapshot, &question);
    super::print(&if args.json { format!("{answer:#}\n") } else { in_words(&answer) })?;
    Ok(if answer["allowed"] == true { ExitCode::SUCCESS } else { REFUSED.into() })
}

fn in_words(answer: &Value) -> String {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), one_line);
    let list = |key: &str| answer[key].as_array().into_iter().flatten();
    let mut out = match answer.get("refusal") {
        Some(refusal) => format!("refused: {}: {}\n", text(&refusal["reason"]), text(&refusal["cause"])),
        None => "allowed\n".to_owned(),
    };
    let mut row = |label: &str, value: String| out.push_str(&format!("  {label:<15}{value}\n"));
    for key in ["operation", "dialect", "skill", "agent", "agent_dialect", "route", "rule"] {
        if !answer[key].is_null() {
            row(&key.replace('_', " "), text(&answer[key]));
        }
    }
    list("alternatives").for_each(|agent| row("alternative", text(agent)));
    for limit in list("limits") {
        row("limit", format!("{}: {}, burst {}", text(&limit["name"]), text(&limit["rate"]), limit["burst"]));
    }
    list("notes").for_each(|note| row("note", text(note)));
    out
}
