//! An agent that sells from a small catalog. It runs every message it gets, repeated or not.

mod execution_log;
mod mcp;
mod merchant;
mod orders;
mod skills;
mod stock;

use std::path::PathBuf;
use std::time::Duration;

use agent_kit::signing::Key;
use agent_kit::{ServeOptions, Server};
use anyhow::Context;
use catalog::Inventory;
use catalog::products::products;
use clap::Parser;
use clap::builder::NonEmptyStringValueParser;

use crate::execution_log::ExecutionLog;
use crate::mcp::CatalogClient;
use crate::merchant::Merchant;
use crate::orders::Orders;
use crate::stock::Stock;

/// An example agent that quotes, reserves and sells, over A2A 1.0 and envelopes.
#[derive(Parser)]
#[command(version)]
struct Options {
    #[command(flatten)]
    serve: ServeOptions,
    /// Units of each product in stock at the start
    #[arg(long, value_name = "N", default_value_t = 100)]
    stock: u32,
    /// Take products, stock and shipping fees from this MCP server, so that replicas share one stock
    #[arg(long, value_name = "URL", conflicts_with = "stock")]
    catalog: Option<reqwest::Url>,
    /// Append one JSON line for each message, before it runs
    #[arg(long, value_name = "FILE")]
    execution_log: Option<PathBuf>,
    /// Append one JSON line for each request to cancel a task
    #[arg(long, value_name = "FILE")]
    cancel_log: Option<PathBuf>,
    /// Run this skill for a message that names none
    #[arg(long, value_name = "ID")]
    default_skill: Option<String>,
    /// Hold each message, once it is logged, for as long as this file exists
    #[arg(long, value_name = "FILE")]
    hold_while: Option<PathBuf>,
    /// Wait this long before running each message, to stand in for a slow agent
    #[arg(long, value_name = "MS", default_value_t = 0)]
    delay_ms: u64,
    /// Require envelopes to be signed with this secret, and sign the answers
    #[arg(long, env = "MERCHANT_SECRET", hide_env_values = true, value_parser = NonEmptyStringValueParser::new())]
    secret: Option<String>,
    /// Key id to state in signed answers
    #[arg(long, value_name = "ID", default_value = "merchant")]
    key_id: String,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    let open = |path: PathBuf| {
        ExecutionLog::open(&path).with_context(|| format!("cannot open the log {}", path.display()))
    };
    let merchant = Merchant {
        stock: match options.catalog {
            Some(url) => Stock::Shared(CatalogClient::new(url)?),
            None => Stock::Own(Inventory::new(products(), options.stock)),
        },
        orders: Orders::default(),
        log: options.execution_log.map(open).transpose()?,
        cancel_log: options.cancel_log.map(open).transpose()?,
        hold_while: options.hold_while,
        default_skill: options.default_skill,
        delay: Duration::from_millis(options.delay_ms),
    };
    let key = options.secret.map(|secret| Key::new(&options.key_id, &secret));
    Ok(Server::new(merchant).with_envelopes(key).run(options.serve).await?)
}
