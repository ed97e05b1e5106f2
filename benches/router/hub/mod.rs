//! `gridlane hub` with simulated Selenium nodes: beside Selenium's hub, and in a large fleet that changes.

mod beside;
mod changing;
mod link;
mod node;
mod running;
mod zmtp;

use crate::options::Bench;
use gridlane::load::Result;

pub async fn run(bench: &Bench) -> Result<String> {
    // Before anything is measured, as the run would fail only at its second half.
    changing::check_descriptors(bench)?;
    let beside = beside::table(bench).await?;
    let changing = changing::tables(bench).await?;
    Ok(format!("{beside}\n\n{changing}"))
}
