//! A directory of Ggr's files as it changes between loads.

use std::fs;

use tempfile::TempDir;

use crate::config::{Config, GgrSource, Loader, Source};

struct Destination(TempDir);

impl Destination {
    fn new() -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.write("users", "alice:one, user\nbob:two, user\n");
        site.quota("alice", "a");
        site
    }

    fn write(&self, name: &str, content: &str) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn quota(&self, user: &str, host: &str) {
        let version = format!("<version><region><host name='{host}' port='1' count='1'/></region></version>");
        self.write(&format!("{user}.xml"), &format!("<browsers><browser name='x'>{version}</browser></browsers>"));
    }

    fn loader(&self) -> Loader {
        let ggr = GgrSource {
            quota_dir: self.0.path().to_owned(),
            users: self.0.path().join("users"),
            guests_allowed: false,
            guests_quota: "guest".into(),
            root_token: None,
        };
        Loader::new(Source { ggr: Some(ggr), ..Source::default() })
    }
}

/// Each user's name, whether they can log in, and how many browsers they have.
fn users(config: &Config) -> Vec<(&str, bool, usize)> {
    config.users.iter().map(|user| (user.name.as_str(), user.password.is_some(), user.catalog.browsers.len())).collect()
}

fn pools(config: &Config) -> Vec<(&str, bool)> {
    config.pools.iter().map(|pool| (pool.id.as_str(), pool.drain)).collect()
}

#[test]
fn users_and_quota_files_need_not_pair_up() {
    let site = Destination::new();
    site.quota("ci", "a");
    for stray in [".#alice.xml", "._alice.xml", "alice.xml~", "alice.xml.bak"] {
        site.write(stray, "not XML");
    }
    let config = site.loader().load().unwrap();
    assert_eq!(users(&config), [("alice", true, 1), ("bob", true, 0), ("ci", false, 1)]);
    assert_eq!(pools(&config), [("a:1", false)]);
    assert!(config.warnings.is_empty());
}

#[test]
fn a_bad_file_keeps_its_last_good_copy_while_the_others_load() {
    let site = Destination::new();
    let mut loader = site.loader();
    loader.load().unwrap();
    site.write("alice.xml", "<browsers>\n<browser>\n</browsers>");
    site.quota("bob", "b");
    let config = loader.load().unwrap();
    assert_eq!(users(&config), [("alice", true, 1), ("bob", true, 1)]);
    assert!(config.warnings[0].contains("alice.xml: line 3: "), "{:?}", config.warnings);
}

#[test]
fn a_removed_host_drains_here_and_in_a_successor() {
    let site = Destination::new();
    let mut loader = site.loader();
    loader.load().unwrap();
    site.quota("alice", "b");
    assert_eq!(pools(&loader.load().unwrap()), [("a:1", true), ("b:1", false)]);

    let mut successor = site.loader();
    successor.load().unwrap();
    successor.remember_hosts(loader.known_hosts());
    assert_eq!(pools(&successor.load().unwrap()), [("b:1", false), ("a:1", true)]);
}

#[test]
fn a_users_file_is_believed_once_it_holds_still() {
    let site = Destination::new();
    let mut loader = site.loader();
    loader.load().unwrap();
    let mut looks_until_change = || (1..20).find(|_| loader.reload_changed_users().is_some());
    assert_eq!(looks_until_change(), None);
    fs::remove_file(site.0.path().join("users")).unwrap();
    assert_eq!(looks_until_change(), None);
    for (content, looks) in [("alice:new, user", 2), ("alice:ne", 10), ("", 10)] {
        site.write("users", content);
        assert_eq!(looks_until_change(), Some(looks), "{content}");
    }
}
