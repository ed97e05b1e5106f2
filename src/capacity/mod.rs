//! `gridlane capacity`: measures one core of this machine under a workload, and sizes a deployment from that.

mod args;
mod html;
mod measure;
mod model;
mod report;

use std::io::Write;

pub use args::Args;

use crate::load::{self, Result};
use report::Report;

pub fn run(args: &Args) -> std::result::Result<(), String> {
    plan_and_report(args).map_err(|error| error.to_string())
}

fn plan_and_report(args: &Args) -> Result<()> {
    let measured = load::block_on(measure::measure(args))?;
    let report = Report::new(args, measured)?;
    let text = if args.json { format!("{:#}\n", report.json()) } else { report.table() };
    std::io::stdout().write_all(text.as_bytes())?;
    if let Some(path) = &args.html {
        std::fs::write(path, html::page(&report)).map_err(|error| format!("writing {}: {error}", path.display()))?;
    }
    Ok(())
}
