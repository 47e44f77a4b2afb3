//! The HTTP server: routes, start and stop.

mod envelopes;
mod gateway_only;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::DefaultBodyLimit;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use crate::card::CARD_PATH;
use crate::signing::Key;
use crate::tasks::{Ids, Tasks};
use crate::{Agent, rpc};

/// Tasks keep their messages, so this and `--max-tasks` bound the agent's memory.
const MAX_BODY: usize = 64 * 1024;
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct ServeOptions {
    /// Address to serve on; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    /// URL to state in the card [default: the listening address]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// Tasks to remember; the oldest finished ones are dropped first
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    max_tasks: usize,
    /// Count task and context ids from 1, to stand in for a careless agent
    #[arg(long)]
    count_ids: bool,
    /// Serve gRPC in place of JSON-RPC
    #[arg(long)]
    grpc: bool,
    /// Refuse calls without a JWT that one of these keys has signed, such as the gateway's /.well-known/jwks.json
    #[arg(long, value_name = "URL_OR_FILE", requires = "audience")]
    gateway_keys: Option<String>,
    /// The audience that such a JWT must have
    #[arg(long, value_name = "AUD", requires = "gateway_keys")]
    audience: Option<String>,
}

/// Serves an agent: A2A 1.0 JSON-RPC at `/` or gRPC, and its card at the well-known path.
pub struct Server<A> {
    agent: Arc<A>,
    routes: Router,
}

impl<A: Agent> Server<A> {
    pub fn new(agent: A) -> Self {
        Self { agent: Arc::new(agent), routes: Router::new() }
    }

    /// Also takes envelopes at `/a2a/messages`. With a key, it verifies them and signs the answers.
    pub fn with_envelopes(mut self, key: Option<Key>) -> Self {
        let service = Arc::new(envelopes::Service { agent: self.agent.clone(), key });
        self.routes = self.routes.route("/a2a/messages", post(envelopes::handle).with_state(service));
        self
    }

    pub async fn run(self, options: ServeOptions) -> io::Result<()> {
        serve(options.listen, |address| {
            let (binding, url, path, handler) = match options.grpc {
                true => ("GRPC", address.to_string(), rpc::grpc::ROUTE, post(rpc::grpc::handle)),
                false => ("JSONRPC", format!("http://{address}/"), "/", post(rpc::handle)),
            };
            let card = Json(self.agent.card().to_json(binding, &options.public_url.unwrap_or(url)));
            let ids = if options.count_ids { Ids::counted() } else { Ids::Random };
            let service =
                Arc::new(rpc::Service { agent: self.agent, tasks: Tasks::new(options.max_tasks, ids) });
            let mut calls = self.routes.route(path, handler.with_state(service));
            if let Some((keys, audience)) = options.gateway_keys.zip(options.audience) {
                let gate = Arc::new(gateway_only::Gate::new(keys, audience));
                calls = calls.route_layer(axum::middleware::from_fn_with_state(gate, gateway_only::admit));
            }
            calls.route(CARD_PATH, get(card)).layer(DefaultBodyLimit::max(MAX_BODY))
        })
        .await
    }
}

/// Prints `listening on http://ADDR`, then serves the routes for that address until SIGTERM or SIGINT.
pub async fn serve(listen: SocketAddr, routes: impl FnOnce(SocketAddr) -> Router) -> io::Result<()> {
    let listener = TcpListener::bind(listen)
        .await
        .map_err(|error| io::Error::new(error.kind(), format!("cannot listen on {listen}: {error}")))?;
    let address = listener.local_addr()?;
    println!("listening on http://{address}");
    serve_until_signal(listener, routes(address)).await
}

async fn serve_until_signal(listener: TcpListener, routes: Router) -> io::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let (stop, stopped) = oneshot::channel::<()>();
    // Stream events are small writes, which Nagle's algorithm would hold back.
    let listener = listener.tap_io(|connection| _ = connection.set_nodelay(true));
    let server = axum::serve(listener, routes).with_graceful_shutdown(async { _ = stopped.await });
    let deadline = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        drop(stop);
        tokio::time::sleep(SHUTDOWN_GRACE).await;
    };
    tokio::select! {
        result = server => result,
        () = deadline => Ok(()),
    }
}
