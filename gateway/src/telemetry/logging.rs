//! The gateway's own log, on standard error.

use std::{
    env, fmt,
    io::{self, IsTerminal, Write},
    sync::OnceLock,
    thread,
    time::SystemTime,
};

use serde_json::{Value, json};
use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
    level_filters::LevelFilter,
};
use tracing_subscriber::{
    field::MakeExt,
    filter::Targets,
    fmt::{
        FmtContext, FormatEvent, FormatFields,
        format::{Writer, debug_fn},
    },
    layer::SubscriberExt,
    registry::LookupSpan,
    util::SubscriberInitExt,
};

use super::{entry::Time, spool::Spool};

const OWN_TARGET: &str = env!("CARGO_CRATE_NAME");

static SPOOL: OnceLock<Option<Spool>> = OnceLock::new();

/// Logs readable lines to a terminal and JSON lines to anything else, as much as `A2A_LOG` asks for.
pub fn init_logging() {
    let setting = env::var("A2A_LOG").unwrap_or_default();
    let wanted = filter(&setting);
    let targets = wanted.clone().unwrap_or_else(default_filter);
    let registry = tracing_subscriber::registry().with(targets);
    let layer = tracing_subscriber::fmt::layer().with_writer(|| Stderr);
    // This fails only when a logger is installed already, which then stays.
    let _ = if io::stderr().is_terminal() {
        registry.with(layer.with_target(false).fmt_fields(debug_fn(readable_field).delimited(" "))).try_init()
    } else {
        registry.with(layer.event_format(FlatJson)).try_init()
    };
    if wanted.is_none() {
        tracing::warn!(setting, "A2A_LOG is ignored; write it like `debug` or `info,rustls=debug`");
    }
}

pub(super) fn spool() -> Option<&'static Spool> {
    SPOOL.get()?.as_ref()
}

fn default_filter() -> Targets {
    Targets::new().with_target(OWN_TARGET, LevelFilter::INFO)
}

/// A bare level is the gateway's own. Libraries may quote requests, so each must be asked for by name.
fn filter(setting: &str) -> Option<Targets> {
    let mut directives = setting.split(',').map(str::trim).filter(|directive| !directive.is_empty());
    directives.try_fold(default_filter(), |targets, directive| {
        let (target, level) = directive.split_once('=').unwrap_or((OWN_TARGET, directive));
        Some(targets.with_target(target, level.parse::<LevelFilter>().ok()?))
    })
}

/// Spools the lines of workers, which a full pipe must not stop. The main thread writes at once, since
/// its line may be the last before an exit.
struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let start = || Spool::start("log", |lines| io::stderr().write_all(lines)).ok();
        if thread::current().name() != Some("main")
            && let Some(spool) = SPOOL.get_or_init(start)
        {
            spool.push(|buffer| buffer.write_all(line));
        } else {
            // There is nowhere left to report this failure.
            let _ = io::stderr().write_all(line);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Escapes control characters, so that text from a request can neither forge a line nor drive the terminal.
fn readable_field(out: &mut Writer<'_>, field: &Field, value: &dyn fmt::Debug) -> fmt::Result {
    if field.name() != "message" {
        write!(out, "{field}=")?;
    }
    let text = format!("{value:?}");
    text.chars().try_for_each(|c| {
        if c.is_control() { write!(out, "{}", c.escape_debug()) } else { out.write_char(c) }
    })
}

/// The library's JSON format cannot name its time `time`, as the access log does.
struct FlatJson;

impl<S, N> FormatEvent<S, N> for FlatJson
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<'_, S, N>, mut out: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let level = event.metadata().level().as_str().to_ascii_lowercase();
        let mut line = Line(json!({"time": Time(SystemTime::now()), "level": level, "message": ""}));
        event.record(&mut line);
        writeln!(out, "{}", line.0)
    }
}

struct Line(Value);

macro_rules! record_as_json {
    ($($method:ident: $kind:ty),*) => {$(
        fn $method(&mut self, field: &Field, value: $kind) {
            self.0[field.name()] = value.into();
        }
    )*};
}

impl Visit for Line {
    record_as_json!(record_str: &str, record_bool: bool, record_i64: i64, record_u64: u64, record_f64: f64);

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

#[cfg(test)]
mod tests {
    use tracing::Level;

    use super::*;

    #[test]
    fn libraries_log_only_when_named() {
        let targets = filter("debug, rustls=warn").unwrap();
        assert!(targets.would_enable(module_path!(), &Level::DEBUG));
        assert!(targets.would_enable("rustls::server", &Level::WARN));
        assert!(!targets.would_enable("pingora_core", &Level::ERROR));
        assert!(!filter("").unwrap().would_enable(module_path!(), &Level::DEBUG));
        assert!(!filter("warn").unwrap().would_enable(module_path!(), &Level::INFO));
        assert!(filter("verbose").is_none());
    }
}
