//! `completions`: a shell's completion script.

use clap::CommandFactory;
use clap_complete::Shell;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  source <(a2a-gateway completions bash)
  a2a-gateway completions zsh > ~/.zfunc/_a2a-gateway
  a2a-gateway completions fish > ~/.config/fish/completions/a2a-gateway.fish")]
pub struct Args {
    shell: Shell,
}

pub fn run(args: Args) -> super::Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut super::Command::command(), "a2a-gateway", &mut script);
    super::print(&String::from_utf8(script)?)
}
