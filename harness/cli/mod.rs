//! The command line. Results go to standard output, and progress and warnings to standard error.

mod advise;
mod check_codec;
mod compress;
mod console;
mod decompress;
mod fetch;
mod flags;
mod functions;
mod info;
mod output_name;
mod pair;
mod profile;
mod query;
mod report;
mod sample;
mod sweep;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::Result;
use crate::codec::Registry;
use crate::support::{faults, interrupt};
use crate::sweep::Job;
use console::Console;

pub use crate::support::launcher::Launcher;

/// Benchmark error-bounded lossy compressors, and put intervals on answers from compressed data
#[derive(Parser)]
#[command(
    name = "topiq",
    version,
    max_term_width = 100,
    after_help = "Example:\n  topiq sweep\n\nEach command's --help has an example of its own."
)]
enum Command {
    Sweep(sweep::Sweep),
    Report(report::Report),
    Compare(report::Compare),
    CheckCodec(check_codec::CheckCodec),
    Fetch(fetch::Fetch),
    Info(info::Info),
    Compress(compress::Compress),
    Decompress(decompress::Decompress),
    Profile(profile::Profile),
    Pair(pair::Pair),
    Query(query::Query),
    Sample(sample::Sample),
    Advise(advise::Advise),
    /// List the functions that an expression may call
    #[command(after_help = "Example:\n  topiq functions | grep AXIS")]
    Functions,
    /// Serve a folder's fields to an analysis agent, by the Model Context Protocol on standard input and output
    #[command(after_help = "Example:\n  topiq mcp --root archive")]
    Mcp {
        /// The folder to serve. Nothing outside it is read, and nothing is written
        #[arg(long, value_name = "DIR")]
        root: PathBuf,
        /// The most memory to keep decompressed fields in
        #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = flags::size)]
        cache: u64,
    },
    /// Print a script that completes topiq's commands and flags
    #[command(
        after_help = "Example:\n  topiq completions bash > ~/.local/share/bash-completion/completions/topiq"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    #[command(hide = true)]
    Worker {
        folder: PathBuf,
    },
    #[command(hide = true)]
    Broker,
}

/// Runs the command line with these compressors.
///
/// A program that adds a [`Codec`](crate::codec::Codec) calls this from its `main`. It is then its
/// own worker, so sweeps find the codec there too.
pub fn main(registry: Registry) -> ExitCode {
    execute(Command::parse(), registry)
}

/// Like [`main`], inside a program that is not the command line, such as Python. It takes that
/// process over. `arguments` are those after the command's name.
pub fn main_in(launcher: Launcher, arguments: Vec<OsString>, registry: Registry) -> ExitCode {
    launcher.install();
    execute(Command::parse_from(["topiq".into()].into_iter().chain(arguments)), registry)
}

fn execute(command: Command, registry: Registry) -> ExitCode {
    // A worker's crash is for its sweep to describe.
    if !matches!(command, Command::Worker { .. }) {
        faults::report_as_errors();
    }
    let status = match Console::open().and_then(|mut console| command.run(registry, &mut console)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if console::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            console::note(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    };
    interrupt::deliver();
    status
}

impl Command {
    fn run(self, registry: Registry, console: &mut Console) -> Result<()> {
        match self {
            Command::Sweep(command) => command.run(&registry, console),
            Command::Report(command) => command.run(console),
            Command::Compare(command) => command.run(console),
            Command::CheckCodec(command) => command.run(&registry, console),
            Command::Fetch(command) => command.run(console),
            Command::Info(command) => command.run(console),
            Command::Compress(command) => command.run(&registry, console),
            Command::Decompress(command) => command.run(&registry, console),
            Command::Profile(command) => command.run(&registry, console),
            Command::Pair(command) => command.run(&registry, console),
            Command::Query(command) => command.run(&registry, console),
            Command::Sample(command) => command.run(&registry, console),
            Command::Functions => console.line(functions::in_markdown()),
            Command::Advise(command) => command.run(&registry, console),
            Command::Mcp { root, cache } => {
                crate::mcp::serve(&root, cache as usize, registry, console.stream()?)
            }
            Command::Worker { folder } => Job::serve(&folder, &registry),
            Command::Broker => crate::codec::broker_loop::serve(&registry),
            Command::Completions { shell } => {
                let all = Command::command();
                let mut shown = clap::Command::new("topiq")
                    .version(env!("CARGO_PKG_VERSION"))
                    .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()));
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut shown, "topiq", &mut script);
                console.line(String::from_utf8_lossy(&script).trim_end())
            }
        }
    }
}
