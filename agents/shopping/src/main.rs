//! An agent that buys on request: it finds a seller by its cards, then quotes, reserves and orders.

mod client;
mod market;
mod retry;
mod shopper;
mod wish;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use agent_kit::signing::Key;
use agent_kit::{ServeOptions, Server};
use anyhow::Context;
use clap::Parser;
use clap::builder::NonEmptyStringValueParser;
use reqwest::{Certificate, Identity, Url, redirect};

use crate::client::Client;
use crate::market::Market;
use crate::retry::RetryPolicy;
use crate::shopper::Shopper;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(30);

/// An example A2A agent that buys from whichever agent has the skills to sell.
#[derive(Parser)]
#[command(version)]
struct Options {
    #[command(flatten)]
    serve: ServeOptions,
    /// Where to find sellers: cards are read from URL/skills/SKILL/.well-known/agent-card.json
    #[arg(long, value_name = "URL")]
    gateway: Url,
    /// Id of the key that signs requests
    #[arg(long, value_name = "ID", default_value = "shopping")]
    key_id: String,
    /// Secret that signs requests
    #[arg(long, env = "SHOPPING_SECRET", hide_env_values = true, value_parser = NonEmptyStringValueParser::new())]
    secret: String,
    /// PEM file of the only CAs to trust [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// PEM client certificate, for mTLS
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// PEM private key of the client certificate
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// How often to retry a request that failed for a passing reason
    #[arg(long, value_name = "N", default_value_t = 6)]
    retries: usize,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    anyhow::ensure!(matches!(options.gateway.scheme(), "http" | "https"), "--gateway must be an http(s) URL");
    let client = Client {
        http: http_client(&options)?,
        key: Key::new(&options.key_id, &options.secret),
        retry: RetryPolicy { retries: options.retries, first_delay: Duration::from_millis(100) },
    };
    let shopper = Shopper { market: Market { url: options.gateway, client } };
    Ok(Server::new(shopper).run(options.serve).await?)
}

fn http_client(options: &Options) -> anyhow::Result<reqwest::Client> {
    // A signature covers the path, so it would not survive a redirect.
    let mut builder = (reqwest::Client::builder().no_proxy().redirect(redirect::Policy::none()))
        .connect_timeout(CONNECT_TIMEOUT)
        .timeout(ATTEMPT_TIMEOUT);
    if let Some(path) = &options.ca {
        let authorities = Certificate::from_pem_bundle(&read(path)?).unwrap_or_default();
        anyhow::ensure!(!authorities.is_empty(), "{} holds no PEM certificate", path.display());
        builder = builder.tls_certs_only(authorities);
    }
    if let (Some(cert), Some(key)) = (&options.cert, &options.key) {
        let identity = Identity::from_pem(&[read(cert)?, read(key)?].join(&b'\n')).with_context(|| {
            format!("{} and {} are not a certificate and key", cert.display(), key.display())
        })?;
        builder = builder.identity(identity);
    }
    builder.build().context("cannot set up TLS")
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}
