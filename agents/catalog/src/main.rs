//! An MCP server over streamable HTTP. It keeps no sessions, so a lone `tools/call` is a whole exchange.

mod server;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use catalog::Inventory;
use catalog::products::products;
use clap::Parser;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};

use crate::server::Tools;

/// An example MCP server with the tools get_product, calc_shipping and reserve_stock.
#[derive(Parser)]
#[command(version)]
struct Options {
    /// Address to serve on; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    /// Units of each product in stock at the start
    #[arg(long, value_name = "N", default_value_t = 100)]
    stock: u32,
    /// A host name that clients call it by, besides the loopback ones; may be repeated
    #[arg(long = "host", value_name = "NAME")]
    hosts: Vec<String>,
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let options = Options::parse();
    let tools = Tools { inventory: Arc::new(Inventory::new(products(), options.stock)) };
    let mut config =
        StreamableHttpServerConfig::default().with_legacy_session_mode(false).with_json_response(true);
    config.allowed_hosts.extend(options.hosts);
    let sessions = Arc::new(NeverSessionManager::default());
    let service = StreamableHttpService::new(move || Ok(tools.clone()), sessions, config);
    let routes = Router::new().route_service("/", service.clone()).route_service("/mcp", service);
    agent_kit::serve(options.listen, |_| routes).await
}
