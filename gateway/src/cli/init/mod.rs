//! `init`: a commented, secure policy folder for agents that are running.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
};

use serde_json::json;

use super::{
    Outcome,
    agents::{self, Found, Given},
    certs, sample, schema,
};
use crate::{policy, state};

const IGNORED: &str = "# Private keys, secrets, and what the gateway and Prometheus store.
*.key
*.secret
/state/
/prometheus/data/
";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  a2a-gateway init --agent http://127.0.0.1:9999
  a2a-gateway init --agent shop=http://10.0.0.1:8082 --client alice bob \\
    --listen 0.0.0.0:8443 --host gateway.example.com")]
pub struct Args {
    /// A running agent, by its URL or its card's. URLs with the same NAME are replicas [default NAME: from its card]
    #[arg(long = "agent", value_name = "[NAME=]URL", num_args = 1.., required = true)]
    agents: Vec<Given>,
    /// The folder to write. It must be new or empty
    #[arg(long, default_value = "a2a-policy")]
    dir: PathBuf,
    /// A caller to admit, and to make a certificate for
    #[arg(long = "client", value_name = "NAME", num_args = 1.., default_value = "client")]
    clients: Vec<String>,
    /// A name under which clients reach the gateway, besides localhost. Served cards use the first
    #[arg(long = "host", value_name = "HOST", num_args = 1..)]
    hosts: Vec<String>,
    /// Where the gateway will serve
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8443", value_parser = sample::address)]
    listen: SocketAddr,
    /// Where it will serve the console and metrics
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9464", value_parser = sample::address)]
    admin: SocketAddr,
}

pub fn run(mut args: Args) -> Outcome {
    args.settle()?;
    let found = agents::discover(&args.agents)?;
    if let Some(cause) = found.iter().find_map(|agent| agent.card.as_ref().err()) {
        return Err(format!(
            "cannot read the agent's card, so nothing was written. {}",
            agents::advise(cause)
        )
        .into());
    }

    let dir = &args.dir;
    let hosts = [&args.hosts[..], &[sample::reachable(args.listen).ip().to_string()]].concat();
    certs::generate(&dir.join("certs"), &args.clients, &hosts)?;
    // In a folder of its own, since every YAML file beside the policy is part of it.
    fs::create_dir(dir.join("prometheus"))?;
    let scrape =
        include_str!("prometheus.yml").replace("@ADMIN@", &sample::reachable(args.admin).to_string());
    for (name, text) in [
        (".gitignore", IGNORED),
        ("gateway.yaml", &policy_text(&args, &found)),
        ("policy.schema.json", &schema::text()),
        ("prometheus/prometheus.yml", &scrape),
    ] {
        certs::create(&dir.join(name), 0o644, text)?;
        super::print(&format!("wrote {}\n", dir.join(name).display()))?;
    }
    state::check(&policy::load(dir)?)?;
    super::print(&next_steps(&args, &found))
}

impl Args {
    /// Finds what would go wrong once files are written.
    fn settle(&mut self) -> Result<(), String> {
        if fs::read_dir(&self.dir).map_or(self.dir.exists(), |mut entries| entries.next().is_some()) {
            let dir = self.dir.display();
            return Err(format!("{dir} is there already, and init overwrites nothing; choose another --dir"));
        }
        if self.listen == self.admin && self.listen.port() != 0 {
            return Err(format!("--listen and --admin are both {}; change one", self.listen));
        }
        if self.clients.iter().any(|name| name == "anonymous") {
            return Err("--client `anonymous` is kept for requests with no credential; choose another".into());
        }
        let mut seen = std::collections::HashSet::new();
        self.clients.retain(|name| seen.insert(name.clone()));
        Ok(())
    }

    fn public_url(&self) -> Option<String> {
        let host = self.hosts.iter().find(|host| !host.starts_with('*'))?.trim_matches(['[', ']']);
        let host = if host.contains(':') { format!("[{host}]") } else { host.to_owned() };
        Some(format!("https://{host}:{}", self.listen.port()))
    }
}

fn policy_text(args: &Args, found: &[Found]) -> String {
    let agents = found.iter().map(|Found { name, endpoints, card_url, card }| {
        let skills = card.as_ref().map(agents::list_skills).unwrap_or_default();
        let source =
            card_url.as_ref().map(|url| format!("\n    card: {{url: {}}}", json!(url))).unwrap_or_default();
        format!(
            "  {}:\n    # Skills on its card: {skills}\n    endpoints: {}{source}",
            json!(name),
            json!(endpoints)
        )
    });
    let callers = (args.clients.iter())
        .map(|name| format!("    - {{san: {}, caller: {}}}", json!(certs::identity(name)), json!(name)));
    let public_url = match args.public_url() {
        Some(url) => format!("public_url: {}", json!(url)),
        None => "# public_url: https://gateway.example.com".into(),
    };
    let values = [
        ("@PUBLIC_URL@", public_url),
        ("@LISTEN@", args.listen.to_string()),
        ("@ADMIN@", args.admin.to_string()),
        ("@CERTIFICATES@", callers.collect::<Vec<_>>().join("\n")),
        ("@CALLER_NAMES@", json!(args.clients).to_string()),
        ("@AGENT_NAMES@", json!(found.iter().map(|agent| &agent.name).collect::<Vec<_>>()).to_string()),
        // Last, so that nothing is filled into text from a card.
        ("@AGENTS@", agents.collect::<Vec<_>>().join("\n")),
    ];
    values
        .iter()
        .fold(include_str!("gateway.yaml.in").to_owned(), |text, (mark, value)| text.replace(mark, value))
}

fn next_steps(args: &Args, found: &[Found]) -> String {
    let word = |path: &Path| sample::shell_word(&path.to_string_lossy());
    let file = |name: &str| word(&args.dir.join(name));
    let (listen, admin) = (sample::reachable(args.listen), sample::reachable(args.admin));
    let calls = found.iter().zip(&args.clients).take(1).map(|(agent, client)| {
        let (cert, key) = (file(&format!("certs/{client}.pem")), file(&format!("certs/{client}.key")));
        let tls = format!("--cacert {} --cert {cert} --key {key}", file("certs/ca.pem"));
        sample::curl(&format!("https://{listen}/a2a/{}", agent.name), &[tls])
    });
    format!(
        "\nStart the gateway:\n\n  a2a-gateway run -c {}\n\nCall the agent through it:\n\n  {}\n\n\
         Watch it at http://{admin}/, or in Prometheus:\n\n  \
         prometheus --config.file={} \\\n    --storage.tsdb.path={} --web.listen-address=127.0.0.1:9090\n\n\
         Let only the gateway reach the agent's own port, or callers can go around it.\n",
        word(&args.dir),
        calls.collect::<String>(),
        file("prometheus/prometheus.yml"),
        file("prometheus/data"),
    )
}
