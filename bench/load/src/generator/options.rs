use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, ValueEnum, value_parser};

#[derive(clap::Args)]
#[command(group(ArgGroup::new("length").required(true)))]
pub struct Options {
    /// The port on 127.0.0.1.
    #[arg(long)]
    pub port: u16,
    /// Use mTLS, with ca.pem, client.pem and client.key from this folder.
    #[arg(long, value_name = "DIR")]
    pub certs: Option<PathBuf>,
    #[arg(long, default_value = "64")]
    pub connections: NonZeroUsize,
    /// Make a new connection, with a full handshake, for every request.
    #[arg(long)]
    pub reconnect: bool,

    /// Seconds of load before the measurement.
    #[arg(long, default_value = "0", value_parser = seconds)]
    pub warmup: Duration,
    #[arg(long, group = "length", value_parser = seconds)]
    pub seconds: Option<Duration>,
    /// Send this many requests on each connection.
    #[arg(long, group = "length")]
    pub requests: Option<u64>,
    /// Open loop: send this many requests a second whatever the answers do, and report latency.
    #[arg(long, conflicts_with = "requests")]
    pub rate: Option<NonZeroU32>,

    #[arg(long, value_enum, default_value = "jwt")]
    pub auth: Auth,
    /// JWTs, one a line, dealt out to the connections; or the secret of the HMAC key `bench`.
    #[arg(long, value_name = "FILE")]
    pub credentials: PathBuf,
    #[arg(long, value_enum, default_value = "send")]
    pub call: Call,
    #[arg(long, default_value_t = 1024, value_parser = value_parser!(u32).range(..=crate::http::MAX_BODY as i64))]
    pub body_bytes: u32,
    /// Each request names one of this many skills, at random.
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    pub skills: u16,
    /// Events in each stream.
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(2..))]
    pub events: u32,
    /// How long the upstream waits before it answers a send.
    #[arg(long, default_value_t = 0)]
    pub think_ms: u32,

    /// Send this many messages on each connection before the warm-up, and from then on only repeat them.
    #[arg(long, default_value_t = 0)]
    pub duplicates: usize,
    /// After the measurement, repeat each connection's first message and insist on a replayed answer.
    #[arg(long)]
    pub recall: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Auth {
    Jwt,
    SignedRequest,
    SignedEnvelope,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Call {
    /// SendMessage
    Send,
    /// message/send of A2A 0.3, which the upstream does not speak
    LegacySend,
    /// SendStreamingMessage, read to its end
    Stream,
    /// SendStreamingMessage, left open after its first event; use with `--requests 1`
    Hold,
}

fn seconds(text: &str) -> anyhow::Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}
