//! Both ends of the benchmark. They share a core while the proxy has the other, so they do as little as they
//! can: one thread, one write for each message, text patched in place, and no JSON parser.

mod generator;
mod http;
mod template;
mod tokens;
mod upstream;

use clap::Parser;

#[derive(Parser)]
#[command(about)]
enum Command {
    /// Send checked A2A requests to a loopback port.
    ///
    /// Connects, warms up and prints a line; starts on a line from stdin; prints its counts as JSON; and keeps
    /// its connections until stdin closes. The pauses let the caller read a proxy's CPU time and memory.
    Generate(generator::Options),
    /// Serve as an A2A agent on a free loopback port, printed as JSON, until stdin closes.
    Upstream,
    /// Write jwks.json and tokens.txt: RS256 tokens from a key that is then thrown away.
    Tokens(tokens::Options),
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    match Command::parse() {
        Command::Generate(options) => generator::run(options).await,
        Command::Upstream => upstream::run().await,
        Command::Tokens(options) => tokens::write(&options),
    }
}
