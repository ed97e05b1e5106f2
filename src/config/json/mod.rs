//! router.json, alone or beside Ggr's files.

mod catalog;
mod field;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod pools;
mod registration;
mod settings;
mod syntax;
#[cfg(test)]
mod tests;
mod users;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use self::field::Field;
pub use self::registration::{OfferedBrowser, compared_part, read_registered};
use self::settings::Settings;
use super::{Config, Dialect, Problems, text};

const KEYS: &[&str] = &[
    "version",
    "users",
    "guest",
    "catalog",
    "backend_pools",
    "admin",
    "upstream_identity",
    "queue",
    "history",
    "sessions",
    "public_url",
    "cors",
    "registration",
];

/// What router.json adds to Ggr's files.
#[derive(Clone, Debug, Default)]
pub struct Supplement {
    pub settings: Settings,
    /// Session limits by user name.
    pub limits: BTreeMap<String, u32>,
    pub guest_limit: Option<u32>,
}

pub fn load(path: &Path) -> Result<Config, Problems> {
    read_file(path, compile)
}

/// For a hub, which needs no section of it, and no file at all.
pub fn load_for_hub(path: Option<&Path>) -> Result<Config, Problems> {
    let build = |root: &Field<'_>, settings| compile_as(root, settings, true);
    path.map_or_else(|| read(r#"{"version": 1}"#, build).map_err(Problems), |path| read_file(path, build))
}

pub fn load_supplement(path: &Path) -> Result<Supplement, Problems> {
    read_file(path, supplement)
}

fn read_file<T>(path: &Path, build: fn(&Field<'_>, Settings) -> T) -> Result<T, Problems> {
    let in_file = |problem: &String| format!("{}: {problem}", path.display());
    read(&text::read(path)?, build).map_err(|problems| Problems(problems.iter().map(in_file).collect()))
}

/// `build` fills the gaps that faults leave with placeholders, so its result counts only when there were none.
fn read<T>(text: &str, build: fn(&Field<'_>, Settings) -> T) -> Result<T, Vec<String>> {
    let document = syntax::parse(text).map_err(|problem| vec![problem])?;
    let problems = RefCell::new(Vec::new());
    let built = Field::root(&document, &problems).object(KEYS).map(|root| {
        let version = root.get("version").required();
        if version.integer().is_some_and(|number| number != 1) {
            version.report("must be 1");
        }
        build(&root, Settings::read(&root, &document))
    });
    let problems = problems.take();
    built.filter(|_| problems.is_empty()).ok_or(problems)
}

fn compile(root: &Field<'_>, settings: Settings) -> Config {
    compile_as(root, settings, false)
}

fn compile_as(root: &Field<'_>, settings: Settings, is_hub: bool) -> Config {
    let registration = registration::read_section(root.get("registration"), is_hub);
    let takes_members = is_hub || registration.is_some();
    let section = |key, is_needed| if is_needed { root.get(key).required() } else { root.get(key) };
    let has_pools = !takes_members || root.get("backend_pools").has_items();
    let listings = catalog::read_listings(section("catalog", has_pools));
    let (pools, shares) = pools::read_pools(section("backend_pools", has_pools), &listings);
    let catalog = Arc::new(catalog::compile(&listings, &pools, &shares));
    let pool_ids: Vec<&str> = pools.iter().map(|pool| pool.id.as_str()).collect();
    let users = users::read_users(root, &pool_ids, takes_members, &catalog);
    let guest = users::read_guest(root, &catalog);
    if users.is_empty() && guest.is_none() && !is_hub {
        root.get("users").report("must list at least one user, unless guest is set");
    }
    Config { users, guest, admin_catalog: catalog, pools, registration, ..settings.into_config(Dialect::Gridlane) }
}

fn supplement(root: &Field<'_>, settings: Settings) -> Supplement {
    for section in
        [root.get("catalog"), root.get("backend_pools"), root.get("registration")].into_iter().filter(Field::is_present)
    {
        section.report("cannot be used with -quotaDir, -timeout, -verbose or another flag of Ggr's; quota files then name the hosts");
    }
    Supplement { settings, limits: users::read_limits(root), guest_limit: users::read_guest_limit(root) }
}
