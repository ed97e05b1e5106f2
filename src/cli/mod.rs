//! The command line, and what each command does.

mod flags;
mod hub;
mod node;
mod ping;
mod process;
mod selenium;
mod serving;
mod standalone;
mod syntax;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use flags::{Command, Flags};
use process::{catch_signals, print, summary};
#[cfg(any(test, fuzzing))]
pub use selenium::fuzz_files;

use crate::browsers::keeper;
use crate::config::Loader;
use crate::observe::logging;
use crate::server::Options;

pub fn run() -> ExitCode {
    if keeper::is_this_process() {
        return keeper::run();
    }
    let (flags, warnings) = read_flags();
    let _ = crate::config::crypto().install_default();
    let outcome = match flags.command {
        Some(Command::Capacity(args)) => crate::capacity::run(&args),
        Some(Command::Ping(args)) => block_on(ping::run(args)),
        Some(Command::Standalone(args)) => block_on(standalone::run(*args)),
        Some(Command::Hub(args)) => block_on(hub::run(*args)),
        Some(Command::Node(args)) => block_on(node::run(*args)),
        None if flags.version => print(env!("CARGO_PKG_VERSION")),
        None if flags.lacks_config() => {
            Err("there is no router.json here; name one with -config, or run `gridlane standalone`".into())
        }
        None if flags.check => check(&flags, warnings),
        None => block_on(serve(&flags, warnings)),
    };
    logging::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(problems) => {
            let _ = problems.lines().try_for_each(|problem| writeln!(std::io::stderr(), "gridlane: {problem}"));
            ExitCode::FAILURE
        }
    }
}

/// Ggr starts in spite of a stray word, as in `-guests-allowed true`, so with its flags that is only a warning.
fn read_flags() -> (Flags, Vec<String>) {
    let words = syntax::with_two_dashes(&Flags::command(), std::env::args_os());
    Flags::try_parse_from(&words).map(|flags| (flags, Vec::new())).unwrap_or_else(|error| {
        let (flags, warnings) = syntax::without_stray_words(&words);
        match Flags::try_parse_from(flags) {
            Ok(flags) if flags.is_ggr() => (flags, warnings),
            _ => error.exit(),
        }
    })
}

fn block_on(work: impl Future<Output = Result<(), String>>) -> Result<(), String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| format!("cannot start: {error}"))?;
    // Dropping it would wait for a stuck read of a file, and pull the workers' timers and sockets from under them.
    std::mem::ManuallyDrop::new(runtime).block_on(work)
}

async fn serve(flags: &Flags, warnings: Vec<String>) -> Result<(), String> {
    let signals = catch_signals()?;
    let (options, settings) = flags.resolve()?;
    process::serve(signals, Options { warnings, ..options }, settings, Loader::new(flags.source())).await
}

fn check(flags: &Flags, mut warnings: Vec<String>) -> Result<(), String> {
    flags.resolve()?;
    let config = Loader::new(flags.source()).load().map_err(|problems| problems.to_string())?;
    warnings.extend_from_slice(&config.warnings);
    if warnings.is_empty() { print(&summary(&config)) } else { Err(warnings.join("\n")) }
}
