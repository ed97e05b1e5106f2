//! Measures the release binary. docs/performance.md has the method, and `scripts/bench --help` the flags.

#![forbid(unsafe_code)]

mod capacity;
mod figures;
mod history;
mod http;
mod hub;
mod meter;
mod options;
mod peers;
mod placement;
mod publish;
mod scale;
mod servers;
mod soak;
mod standalone;
mod store;
mod workers;

use std::process::ExitCode;

use clap::Parser;

use gridlane::load::machine::Machine;
use gridlane::load::{self, Result};
use options::{Bench, Options, Suite, name_of};

/// What the router's allocator stands on, so that the bare Pingora peer differs from it by our code alone.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let options = Options::parse();
    if let [listen, http, tunnels] = options.pass_through[..] {
        peers::pass_through::serve(listen, http, tunnels);
    }
    match load::block_on(run(options)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("bench: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(options: Options) -> Result<()> {
    let bench = Bench::new(options, Machine::claim()?)?;
    for &suite in &bench.options.suites {
        let tables = match suite {
            Suite::Peers => peers::run(&bench).await?,
            Suite::Scale => scale::run(&bench).await?,
            Suite::Placement => placement::run(&bench).await?,
            Suite::Hub => hub::run(&bench).await?,
            Suite::Standalone => standalone::run(&bench).await?,
            Suite::History => history::run(&bench).await?,
            Suite::Store => store::run(&bench).await?,
            Suite::Capacity => capacity::run(&bench).await?,
            Suite::Soak => soak::run(&bench).await?,
        };
        let name = name_of(&suite);
        let block = format!("Measured by `scripts/bench {name}` on {}.\n\n{tables}", bench.machine.processor);
        println!("{block}\n");
        if bench.options.write {
            publish::block(suite.page(), &name, &block)?;
        }
    }
    Ok(())
}
