//! Writes results into the manual.

use std::fs;
use std::path::{Path, PathBuf};

use gridlane::load::Result;

pub fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Replaces what stands between a suite's two markers.
pub fn block(file: &str, suite: &str, markdown: &str) -> Result<()> {
    let path = in_checkout(file);
    let page = fs::read_to_string(&path)?;
    let (open, close) = (format!("<!-- bench:{suite} -->"), format!("<!-- /bench:{suite} -->"));
    let missing = || format!("{} lacks {open} and {close}", path.display());
    let (before, rest) = page.split_once(&open).ok_or_else(missing)?;
    let (_, after) = rest.split_once(&close).ok_or_else(missing)?;
    Ok(fs::write(&path, format!("{before}{open}\n{markdown}\n{close}{after}"))?)
}
