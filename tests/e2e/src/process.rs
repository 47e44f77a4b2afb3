//! Child processes that end with their test, and temporary folders for them.

use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::{env, fs, thread};

pub use rustix::process::Signal;
use rustix::process::{Pid, kill_process};
use tempfile::TempDir;

use crate::wait::eventually;

/// A temporary folder, removed with its last clone.
#[derive(Clone)]
pub struct Folder(Arc<TempDir>);

impl Default for Folder {
    fn default() -> Self {
        Self(Arc::new(TempDir::with_prefix("a2a-e2e-").unwrap()))
    }
}

impl Folder {
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    /// Replaces a file in one step, so that a watcher never reads half of it. Returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let (draft, path) = (self.path(".draft"), self.path(name));
        fs::write(&draft, content).unwrap();
        fs::rename(draft, &path).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.path(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"));
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

/// Killed on drop. Its log is shown if the test fails, and the test fails if it panicked or crashed.
pub struct Process {
    name: String,
    child: Child,
    output: Folder,
    exit_seen: bool,
}

#[derive(Debug)]
pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    /// Starts one of the workspace's programs, with nothing in its environment but `variables`.
    pub fn start(program: &str, arguments: &[&str], variables: &[(&str, &str)]) -> Self {
        Self::spawn(Command::new(binary(program)).args(arguments).env_clear().envs(variables.iter().copied()))
    }

    /// The same, with an RLIMIT_DATA that holds from the program's first allocation.
    pub fn start_capped(program: &str, arguments: &[&str], variables: &[(&str, &str)], bytes: u64) -> Self {
        let mut shell = Command::new("/bin/sh");
        shell.arg("-c").arg(format!(r#"ulimit -d {} && exec "$0" "$@""#, bytes >> 10)).arg(binary(program));
        Self::spawn(shell.args(arguments).env_clear().envs(variables.iter().copied()))
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn spawn(command: &mut Command) -> Self {
        let name = command.get_program().display().to_string();
        let output = Folder::default();
        let file = |name| fs::File::create(output.path(name)).unwrap();
        let child = command.stdout(file("stdout")).stderr(file("stderr")).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        Self { name, child, output, exit_seen: false }
    }

    pub fn stdout(&self) -> String {
        self.output.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.output.read("stderr")
    }

    /// Polls `probe`, and gives up at once if the process ends.
    pub async fn wait_for<T>(&mut self, what: &str, probe: impl Fn(&Self) -> Option<T>) -> T {
        eventually(what, async || {
            assert_eq!(self.child.try_wait().unwrap(), None, "{} ended before {what}", self.name);
            probe(self)
        })
        .await
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub async fn finish(mut self) -> Outcome {
        let status = eventually("the process to end", async || self.child.try_wait().unwrap()).await;
        self.exit_seen = true;
        Outcome { status, stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let crash = self.child.try_wait().ok().flatten().filter(|exit| !self.exit_seen && !exit.success());
        _ = self.child.kill();
        _ = self.child.wait();
        let (name, log) = (&self.name, self.stderr());
        if thread::panicking() {
            eprintln!("--- {name}, stderr\n{}\n--- stdout\n{}", tail(&log), tail(&self.stdout()));
            return;
        }
        assert!(!log.contains("panicked"), "{name} panicked:\n{log}");
        assert_eq!(crash, None, "{name} crashed:\n{log}");
    }
}

fn tail(output: &str) -> String {
    let lines: Vec<_> = output.lines().collect();
    lines[lines.len().saturating_sub(30)..].join("\n")
}

/// A program in `$A2A_BIN_DIR`, or else in the target folder that holds the running test.
fn binary(program: &str) -> PathBuf {
    let beside_test = || env::current_exe().ok()?.ancestors().nth(2).map(Path::to_owned);
    let folder = env::var_os("A2A_BIN_DIR").map(PathBuf::from).or_else(beside_test).unwrap();
    let path = folder.join(program);
    assert!(path.is_file(), "{} is missing: run `make build`, or set A2A_BIN_DIR", path.display());
    path
}
