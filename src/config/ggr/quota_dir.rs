//! The quota directory, in which each file stands or falls alone.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::hosts::Hosts;
use super::quota;
use crate::config::{Catalog, text};

#[derive(Default)]
pub struct Quotas {
    /// The last good copy of each file, by the name of its user.
    pub catalogs: BTreeMap<String, Arc<Catalog>>,
    pub warnings: Vec<String>,
    /// Where each user's file has a `permittedCount`.
    pub permitted_counts: BTreeMap<String, String>,
}

impl Quotas {
    /// The state after reading `directory` again.
    pub fn reread(&self, directory: &Path, hosts: &mut Hosts) -> Result<Self, String> {
        let files = list(directory).map_err(|error| text::unreadable(directory, &error))?;
        if files.is_empty() {
            return Err(format!("{}: holds no quota files, which are named <user>.xml", directory.display()));
        }
        let mut next = Self::default();
        for (name, path) in files {
            let catalog = match next.read(&name, &path, hosts) {
                Ok(catalog) => Some(Arc::new(catalog)),
                Err(problem) => {
                    let earlier = self.catalogs.get(&name).cloned();
                    let outcome = if earlier.is_some() { "its last good copy is kept" } else { "the file is skipped" };
                    next.warnings.push(format!("{problem}; {outcome}"));
                    earlier
                }
            };
            next.catalogs.extend(catalog.map(|catalog| (name, catalog)));
        }
        Ok(next)
    }

    fn read(&mut self, name: &str, path: &Path, hosts: &mut Hosts) -> Result<Catalog, String> {
        let bytes = text::read_bytes(path).map_err(|error| text::unreadable(path, &error))?;
        let quota::Quota { catalog, remarks, permitted_count } =
            quota::parse(&bytes, hosts).map_err(|fault| fault.in_file(path))?;
        self.warnings.extend(remarks.iter().map(|remark| remark.in_file(path)));
        self.permitted_counts
            .extend(permitted_count.map(|line| (name.to_owned(), format!("{}: line {line}", path.display()))));
        Ok(catalog)
    }

    /// The pool index of every host on offer, with repeats.
    pub fn offered_pools(&self) -> impl Iterator<Item = usize> {
        let browsers = self.catalogs.values().flat_map(|catalog| &catalog.browsers);
        browsers.flat_map(|browser| &browser.offers).flat_map(|offer| &offer.hosts).map(|host| host.pool)
    }
}

/// A broken link is listed, so that it is reported and its last good copy kept.
fn list(directory: &Path) -> io::Result<BTreeMap<String, PathBuf>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let Some(name) = owner(&path).map(str::to_owned) else { continue };
        if fs::metadata(&path).ok().is_none_or(|metadata| metadata.is_file()) {
            files.insert(name, path);
        }
    }
    Ok(files)
}

/// Editors, macOS and Kubernetes leave files whose names start with `.`, `#` or `~`.
fn owner(path: &Path) -> Option<&str> {
    let name = path.file_name()?.to_str()?.strip_suffix(".xml")?;
    (!name.is_empty() && !name.starts_with(['.', '#', '~']) && !name.contains(char::is_control)).then_some(name)
}
