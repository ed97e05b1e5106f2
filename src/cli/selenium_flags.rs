//! The flags of `selenium-server hub`, and the TOML files that hold the same settings.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;

use clap::{Arg, ArgMatches, Command};

/// What becomes of a setting.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Use {
    /// With its help.
    Value(&'static str),
    Switch(&'static str),
    /// It only tunes the Java hub.
    Ignored,
    /// Unless its value ends with one of these, which are Selenium's defaults.
    Refused(&'static [&'static str]),
}
use Use::{Ignored, Refused, Switch, Value};

/// Each flag, and its place in TOML.
#[rustfmt::skip]
const SETTINGS: &[(&str, &str, Use)] = &[
    ("port", "server.port", Value("The port to serve on [default: 4444]")),
    ("host", "server.host", Value("The address to serve on [default: every interface]")),
    ("bind-host", "server.bind-host", Switch("With false, serve on every interface whatever the host")),
    ("external-url", "server.external-url", Value("The address in links")),
    ("sub-path", "network.sub-path", Value("A path that may stand in front of every route")),
    ("publish-events", "events.publish", Value("Where nodes listen to the event bus [default: tcp://*:4442]")),
    ("subscribe-events", "events.subscribe", Value("Where nodes speak on the event bus [default: tcp://*:4443]")),
    ("registration-secret", "server.registration-secret", Value("What nodes must send")),
    ("session-request-timeout", "sessionqueue.session-request-timeout", Value("Seconds in the queue [default: 300]")),
    ("reject-unsupported-caps", "distributor.reject-unsupported-caps", Switch("Refuse at once what no node offers")),
    ("healthcheck-interval", "distributor.healthcheck-interval", Value("Seconds between reads of a node [default: 120]")),
    ("username", "router.username", Value("The one user")),
    ("password", "router.password", Value("That user's password")),
    ("https-certificate", "server.https-certificate", Value("As -tls-cert")),
    ("https-private-key", "server.https-private-key", Value("As -tls-key")),
    ("allow-cors", "server.allow-cors", Switch("Allow web pages of any origin")),
    ("disable-ui", "router.disable-ui", Switch("Turn the console off")),
    ("log", "logging.log-file", Value("A file to add the log to")),
    ("structured-logs", "logging.structured-logs", Switch("As -log-format json")),
    ("max-threads", "server.max-threads", Ignored),
    ("tcp-tunnel", "router.tcp-tunnel", Ignored),
    ("relax-checks", "network.relax-checks", Switch("Let web pages of any origin start browsers and send commands")),
    ("http-logs", "logging.http-logs", Ignored),
    ("plain-logs", "logging.plain-logs", Ignored),
    ("tracing", "logging.tracing", Ignored),
    ("log-encoding", "logging.log-encoding", Ignored),
    ("log-timestamp-format", "logging.log-timestamp-format", Ignored),
    ("eventbus-heartbeat-period", "events.eventbus-heartbeat-period", Ignored),
    ("session-request-timeout-period", "sessionqueue.session-request-timeout-period", Ignored),
    ("session-retry-interval", "sessionqueue.session-retry-interval", Ignored),
    ("sessionqueue-batch-size", "sessionqueue.sessionqueue-batch-size", Ignored),
    ("newsession-threadpool-size", "distributor.newsession-threadpool-size", Ignored),
    ("purge-nodes-interval", "distributor.purge-nodes-interval", Ignored),
    ("bind-bus", "events.bind", Refused(&["true"])),
    ("slot-matcher", "distributor.slot-matcher", Refused(&[".DefaultSlotMatcher"])),
    ("slot-selector", "distributor.slot-selector", Refused(&[".DefaultSlotSelector"])),
    ("events-implementation", "events.implementation", Refused(&[".ZeroMqEventBus"])),
    ("distributor-implementation", "distributor.implementation", Refused(&[".LocalDistributor"])),
    ("sessionqueue-implementation", "sessionqueue.implementation", Refused(&[".LocalNewSessionQueue"])),
    ("distributor", "distributor.host", Refused(&[])),
    ("distributor-host", "distributor.hostname", Refused(&[])),
    ("distributor-port", "distributor.port", Refused(&[])),
    ("distributor-backend-url", "distributor.backend-url", Refused(&[])),
    ("sessionqueue", "sessionqueue.host", Refused(&[])),
    ("sessionqueue-host", "sessionqueue.hostname", Refused(&[])),
    ("sessionqueue-port", "sessionqueue.port", Refused(&[])),
    ("sessionqueue-backend-url", "sessionqueue.backend-url", Refused(&[])),
];

/// Gridlane has a flag of this name itself.
pub const LOG_LEVEL: (&str, &str) = ("log-level", "logging.log-level");

/// Values by the name of their flag.
#[derive(Default)]
pub struct SeleniumFlags {
    values: BTreeMap<&'static str, String>,
    /// Keys of a TOML file that are no setting of a hub's.
    unknown: Vec<String>,
    /// The file and the key of each value that came from one.
    places: BTreeMap<&'static str, String>,
}

impl clap::Args for SeleniumFlags {
    fn augment_args(command: Command) -> Command {
        command.next_help_heading("Selenium's flags").args(SETTINGS.iter().map(|&(name, _, usage)| {
            let flag = Arg::new(name).long(name).value_name("VALUE");
            let flag = match name {
                "port" => flag.short('p'),
                "distributor" => flag.short('d'),
                "sessionqueue" => flag.alias("sq"),
                _ => flag,
            };
            match usage {
                Value(help) => flag.help(help),
                Switch(help) => flag.help(help).value_name("BOOL").num_args(0..=1).default_missing_value("true"),
                Ignored | Refused(_) => flag.hide(true).num_args(0..=1).default_missing_value("true"),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for SeleniumFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = SETTINGS.iter().filter_map(|&(name, ..)| Some((name, matches.get_one::<String>(name)?.clone())));
        Ok(Self { values: given.collect(), ..Self::default() })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| self.values.extend(given.values))
    }
}

impl SeleniumFlags {
    /// What is set already wins. No error quotes the file, which holds secrets.
    pub fn add_toml(&mut self, path: &Path) -> Result<(), String> {
        self.add_toml_text(path, &crate::config::read_text(path)?)
    }

    fn add_toml_text(&mut self, path: &Path, text: &str) -> Result<(), String> {
        let in_file = |why: &str| format!("{}: {why}", path.display());
        let document: toml::Table = toml::from_str(text).map_err(|error: toml::de::Error| {
            let before = text.as_bytes().iter().take(error.span().map_or(0, |span| span.start));
            in_file(&format!(
                "line {} is not TOML: {}",
                1 + before.filter(|byte| **byte == b'\n').count(),
                error.message()
            ))
        })?;
        for (section, table) in &document {
            let table =
                table.as_table().ok_or_else(|| in_file(&format!("{section} must be a section, as in [server]")))?;
            for (key, value) in table {
                let place = format!("{section}.{key}");
                let mut known = SETTINGS.iter().map(|&(name, place, _)| (name, place)).chain([LOG_LEVEL]);
                let Some((name, _)) = known.find(|(_, known)| *known == place) else {
                    self.unknown.push(place);
                    continue;
                };
                let text = match value {
                    toml::Value::String(text) => text.clone(),
                    toml::Value::Integer(number) => number.to_string(),
                    toml::Value::Boolean(is_on) => is_on.to_string(),
                    _ => return Err(in_file(&format!("{place} must be a string, a whole number, true or false"))),
                };
                if let Entry::Vacant(unset) = self.values.entry(name) {
                    unset.insert(text);
                    self.places.insert(name, format!("{place} in {}", path.display()));
                }
            }
        }
        Ok(())
    }

    /// Fails at a setting that cannot be honoured, and gives a warning for those that do nothing.
    pub fn check(&self) -> Result<Option<String>, String> {
        let mut ignored = Vec::new();
        for (name, value, usage) in SETTINGS.iter().filter_map(|(name, _, usage)| Some((name, self.text(name)?, usage)))
        {
            match usage {
                Ignored => ignored.push(format!("--{name}")),
                Refused(defaults) if !defaults.iter().any(|default| value.ends_with(default)) => {
                    return Err(format!(
                        "--{name} cannot be used: this hub loads no Java class, and has all its parts in one process"
                    ));
                }
                _ => {}
            }
        }
        ignored.extend_from_slice(&self.unknown);
        Ok((!ignored.is_empty()).then(|| format!("these settings do nothing in this hub: {}", ignored.join(", "))))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str).filter(|text| !text.is_empty())
    }

    /// As the user wrote it.
    pub fn named(&self, name: &str) -> String {
        self.places.get(name).cloned().unwrap_or_else(|| format!("--{name}"))
    }

    pub fn parsed<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        self.text(name)
            .map(|text| parse(text).ok_or_else(|| format!("{} must be {expected}", self.named(name))))
            .transpose()
    }

    pub fn switch(&self, name: &str) -> Result<Option<bool>, String> {
        self.parsed(name, "true or false", |text| text.to_lowercase().parse().ok())
    }
}

#[cfg(any(test, fuzzing))]
pub fn fuzz_toml(bytes: &[u8]) {
    let Ok(text) = std::str::from_utf8(bytes) else { return };
    let mut flags = SeleniumFlags { values: [("port", "1".to_owned())].into(), ..SeleniumFlags::default() };
    match flags.add_toml_text(Path::new("hub.toml"), text) {
        Ok(()) => assert!(flags.check().err().is_none_or(|why| !why.is_empty())),
        Err(why) => assert!(why.starts_with("hub.toml: ")),
    }
    assert_eq!(flags.text("port"), Some("1"));
}
