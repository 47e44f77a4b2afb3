//! A Lua script, and the commands that run it.

use redis::{Arg, Cmd};

/// It must be safe to run twice: a command whose connection breaks is sent again.
pub struct Script {
    source: String,
    digest: String,
}

impl Script {
    /// `body` may use what `prelude.lua` defines.
    pub fn new(body: &str) -> Self {
        let source = [include_str!("prelude.lua"), body].concat();
        Self { digest: redis::Script::new(&source).get_hash().to_owned(), source }
    }

    /// The caller adds the keys, then the arguments. The last two numbers are only for allocating.
    pub fn command(&self, keys: usize, arguments: usize, bytes: usize) -> Cmd {
        let mut command = Cmd::with_capacity(3 + keys + arguments, 64 + bytes);
        command.arg("EVALSHA").arg(&self.digest).arg(keys);
        command
    }

    /// `EVAL` also loads the script, on just the server that lacks it.
    pub(super) fn in_full(&self, command: &Cmd) -> Cmd {
        let mut full = redis::cmd("EVAL");
        arguments(command).skip(2).fold(full.arg(&self.source), Cmd::arg);
        full
    }
}

pub fn first_key(command: &Cmd) -> &[u8] {
    arguments(command).nth(3).unwrap_or_default()
}

fn arguments(command: &Cmd) -> impl Iterator<Item = &[u8]> {
    command.args_iter().filter_map(|argument| match argument {
        Arg::Simple(bytes) => Some(bytes),
        _ => None,
    })
}
