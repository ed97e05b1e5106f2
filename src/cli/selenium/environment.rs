//! Settings in the environment: Selenium's own `SECTION_OPTION`, Java's properties, and the images' `SE_*`.

use std::env::{self, VarError};

use super::settings::{Given, Settings};
use super::table::{ELSEWHERE, HUB, NODE, OTHER_BROWSERS, STOCK_NODE, rows};
use crate::config::keep_variable_from_programs;

/// The images make flags of these. Of two for one flag, the first wins.
#[rustfmt::skip]
const FOR_FLAGS: &[(&str, &str)] = &[
    ("SE_BIND_HOST", "bind-host"), ("SE_EXTERNAL_URL", "external-url"), ("SE_SUB_PATH", "sub-path"),
    ("SE_ROUTER_USERNAME", "username"), ("SE_ROUTER_PASSWORD", "password"),
    ("SE_REGISTRATION_SECRET", "registration-secret"), ("SE_RELAX_CHECKS", "relax-checks"), ("SE_DISABLE_UI", "disable-ui"),
    ("SE_LOG_LEVEL", "log-level"), ("SE_STRUCTURED_LOGS", "structured-logs"),
    ("SE_REJECT_UNSUPPORTED_CAPS", "reject-unsupported-caps"), ("SE_SESSION_REQUEST_TIMEOUT", "session-request-timeout"),
    ("SE_HEALTHCHECK_INTERVAL", "healthcheck-interval"), ("SE_DISTRIBUTOR_SLOT_SELECTOR", "slot-selector"),
    ("SE_DISTRIBUTOR_SLOT_MATCHER", "slot-matcher"), ("SE_BIND_BUS", "bind-bus"),
    ("SE_EVENT_BUS_IMPLEMENTATION", "events-implementation"), ("SE_NODE_SESSION_TIMEOUT", "session-timeout"),
    ("SE_NODE_ENABLE_MANAGED_DOWNLOADS", "enable-managed-downloads"), ("SE_NODE_ENABLE_CDP", "enable-cdp"),
    ("SE_NODE_REGISTER_PERIOD", "register-period"), ("SE_NODE_REGISTER_SHUTDOWN_ON_FAILURE", "register-shutdown-on-failure"),
];
/// And lines of the file that they generate of these.
#[rustfmt::skip]
const FOR_FILE: &[(&str, &str)] = &[
    ("SE_NODE_GRID_URL", "grid-url"), ("SE_GRID_URL", "grid-url"), ("SE_NODE_MAX_CONCURRENCY", "max-sessions"),
    ("SE_NODE_MAX_SESSIONS", "max-sessions"), ("SE_NODE_OVERRIDE_MAX_SESSIONS", "override-max-sessions"),
    ("DRAIN_AFTER_SESSION_COUNT", "drain-after-session-count"), ("SE_DRAIN_AFTER_SESSION_COUNT", "drain-after-session-count"),
];
/// In the JVM's rank.
const FOR_JAVA: [&str; 5] = ["_JAVA_OPTIONS", "JAVA_OPTS", "SE_JAVA_OPTS", "JDK_JAVA_OPTIONS", "JAVA_TOOL_OPTIONS"];
const OF_HUB: &[(&str, &str)] = &[("SE_HUB_HOST", "host"), ("SE_HUB_PORT", "port")];
const OF_NODE: &[(&str, &str)] = &[("SE_NODE_HOST", "host"), ("SE_NODE_PORT", "port")];
const TLS_FILES: [(&str, &str, &str); 2] = [
    ("SE_HTTPS_CERTIFICATE", "https-certificate", "/opt/selenium/secrets/tls.crt"),
    ("SE_HTTPS_PRIVATE_KEY", "https-private-key", "/opt/selenium/secrets/tls.key"),
];

/// An empty one counts as unset, as Compose makes one of a variable that it lacks.
pub(super) fn read(name: &str) -> Result<Option<String>, String> {
    match env::var(name) {
        Err(VarError::NotUnicode(_)) => Err(format!("{name} is not UTF-8")),
        value => Ok(value.ok().filter(|value| !value.is_empty())),
    }
}

impl Settings {
    pub(super) fn add_seleniums_variables(&mut self) -> Result<(), String> {
        for row in rows(self.role) {
            let name = row.key.to_uppercase().replace(['.', '-'], "_");
            let Some(mut value) = read(&name)? else { continue };
            // Kubernetes and Docker set such names as `DISTRIBUTOR_PORT` and `DOCKER_HOST` for their own ends.
            match row.uses[self.role] {
                OTHER_BROWSERS if !row.key.ends_with(".configs") && !row.key.starts_with("node.") => continue,
                ELSEWHERE => {
                    self.unknown.get_mut().push(name);
                    continue;
                }
                _ => {}
            }
            if let Some(other) = value.strip_prefix('$') {
                let unset = || format!("{name} starts with $, and so names another variable, which is not set");
                keep_variable_from_programs(other);
                value = read(other)?.ok_or_else(unset)?;
            }
            // It may be a URL with a password.
            keep_variable_from_programs(&name);
            self.add(row.flag, Given { value: value.into(), place: name });
        }
        Ok(())
    }

    /// Takes them in, for `variable` to give out.
    pub(super) fn note_images_variables(&mut self) -> Result<(), String> {
        let names = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        for name in names.filter(|name| name.starts_with("SE_") || name == "DRAIN_AFTER_SESSION_COUNT") {
            // Many hold passwords, and no driver reads any.
            keep_variable_from_programs(&name);
            let value = read(&name)?.filter(|_| !FOR_JAVA.contains(&&*name));
            self.variables.get_mut().extend(value.map(|value| (name, (value, false))));
        }
        Ok(())
    }

    /// Such as `-Dselenium.router.password=…`. All else there is for the JVM.
    pub(super) fn add_properties(&mut self) -> Result<(), String> {
        let prefix = if self.role == NODE { "node." } else { "selenium." };
        for variable in FOR_JAVA {
            keep_variable_from_programs(variable);
            let (text, mut has_others) = (read(variable)?.unwrap_or_default(), false);
            for word in text.split_whitespace().rev() {
                let (name, value) = word.strip_prefix("-D").and_then(|rest| rest.split_once('=')).unwrap_or_default();
                let (key, place) = (name.to_lowercase(), format!("-D{name} in {variable}"));
                let driver = key.strip_prefix("webdriver.").and_then(|rest| rest.strip_suffix(".driver"));
                match (key.strip_prefix(prefix).map(|key| self.row(|row| row.key == key)), driver) {
                    (Some(Some(row)), _) => self.add(row.flag, Given { value: value.into(), place }),
                    (Some(None), _) => self.unknown.get_mut().push(place),
                    (None, Some(_)) => {
                        _ = self.variables.get_mut().entry(format!("-D{key}")).or_insert((value.into(), false))
                    }
                    (None, None) => has_others = true,
                }
            }
            // The others are set for any Java program, and so were not given to this one.
            self.unknown.get_mut().extend((has_others && variable.ends_with("JAVA_OPTS")).then(|| variable.into()));
        }
        Ok(())
    }

    pub(super) fn add_images_variables(&mut self) -> Result<(), String> {
        let generates = self.generates_file;
        let of_role = if self.role == HUB { OF_HUB } else { &[] };
        let in_file = FOR_FILE.iter().chain(if self.role == NODE { OF_NODE } else { &[] }).filter(|_| generates);
        for (name, flag) in FOR_FLAGS.iter().chain(of_role).chain(in_file) {
            self.add_variable(name, flag, None);
        }
        if self.is_variable_true("SE_ENABLE_TLS")? == Some(true) {
            TLS_FILES.iter().for_each(|(name, flag, default)| self.add_variable(name, flag, Some(default)));
        }
        // The images' default, on which probes of 127.0.0.1 rely.
        if self.named("host").starts_with("SE_") {
            self.add_variable("SE_BIND_HOST", "bind-host", Some("false"));
        }
        match self.role != HUB && self.variable("SE_NODE_RELAY_URL").is_some() {
            true => Err(format!("SE_NODE_RELAY_URL cannot be used: {STOCK_NODE}")),
            false => Ok(()),
        }
    }

    fn add_variable(&mut self, name: &str, flag: &str, default: Option<&str>) {
        let Some(row) = self.row(|row| row.flag == flag) else { return };
        if let Some(value) = self.variable(name).or(default.map(Into::into)) {
            self.add(row.flag, Given { value: value.into(), place: name.into() });
        }
    }

    pub(super) fn is_variable_true(&self, name: &str) -> Result<Option<bool>, String> {
        let parse = |value: String| value.to_lowercase().parse().map_err(|_| format!("{name} must be true or false"));
        self.variable(name).map(parse).transpose()
    }
}
