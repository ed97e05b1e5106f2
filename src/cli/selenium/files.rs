//! Selenium's TOML and JSON files. No error quotes one, as they hold secrets.

use std::path::Path;

use serde_json::{Map, Value};

use super::settings::{Given, Settings};
use super::table::{HUB, REFUSED_SECTIONS, ROLES, STOCK_NODE, rows};
use crate::config::read_text;

fn has_ending(path: &Path, endings: &[&str]) -> bool {
    path.extension().is_some_and(|end| endings.iter().any(|known| end.eq_ignore_ascii_case(known)))
}

fn is_toml(path: &Path) -> bool {
    has_ending(path, &["toml", "tml"])
}

fn keys_of(path: &Path) -> Option<Vec<String>> {
    let document = serde_json::from_str::<Map<String, Value>>(&read_text(path).ok()?).ok()?;
    Some(document.keys().map(|key| key.to_lowercase()).collect())
}

pub(super) fn is_routers(path: &Path) -> bool {
    keys_of(path).is_some_and(|keys| keys.iter().any(|key| key == "version"))
}

/// `sessions` is a section of a `router.json` too.
pub(super) fn is_seleniums(path: &Path) -> bool {
    let is_section = |key: &String| {
        key != "sessions" && (0..ROLES.len()).flat_map(rows).any(|row| row.key.split('.').next() == Some(key))
    };
    let has_sections = |keys: Vec<String>| keys.is_empty() || keys.iter().any(is_section);
    is_toml(path) || has_ending(path, &["json"]) && !is_routers(path) && keys_of(path).is_some_and(has_sections)
}

impl Settings {
    pub(super) fn add_file(&mut self, path: &Path) -> Result<(), String> {
        self.add_text(path, &read_text(path)?)
    }

    fn add_text(&mut self, path: &Path, text: &str) -> Result<(), String> {
        let in_file = |why: String| format!("{}: {why}", path.display());
        let document: Map<String, Value> = match is_toml(path) {
            true => toml::from_str(text).map_err(|error: toml::de::Error| {
                let before = text.as_bytes().iter().take(error.span().map_or(0, |span| span.start));
                let line = 1 + before.filter(|byte| **byte == b'\n').count();
                in_file(format!("line {line} is not TOML: {}", error.message()))
            })?,
            false => serde_json::from_str(text).map_err(|error| {
                in_file(format!("line {} is not what a JSON object of sections has there", error.line()))
            })?,
        };
        for (section, table) in document.into_iter().filter(|(section, _)| section != "$schema") {
            let Value::Object(table) = table else {
                return Err(in_file(format!("{section} must be one of Selenium's sections, such as server")));
            };
            if self.role != HUB && !table.is_empty() && REFUSED_SECTIONS.iter().any(|(refused, ..)| *refused == section)
            {
                return Err(in_file(format!("[{section}] cannot be used: {STOCK_NODE}")));
            }
            for (option, value) in table.into_iter().filter(|(_, value)| !value.is_null()) {
                let key = format!("{section}.{option}");
                match self.row(|row| row.key == key) {
                    Some(row) => self.add(row.flag, Given { value, place: format!("{key} in {}", path.display()) }),
                    None => self.unknown.get_mut().push(key),
                }
            }
        }
        Ok(())
    }
}

#[cfg(any(test, fuzzing))]
pub fn fuzz_files(bytes: &[u8]) {
    let Ok(text) = std::str::from_utf8(bytes) else { return };
    for (role, name) in [(HUB, "hub.toml"), (super::table::NODE, "node.toml"), (super::table::NODE, "node.json")] {
        let mut settings = Settings::new(role);
        settings.add("port", Given { value: "1".into(), place: "--port".into() });
        match settings.add_text(Path::new(name), text) {
            Ok(()) => {
                assert!(settings.check().and(settings.drivers().map(drop)).err().is_none_or(|why| !why.is_empty()))
            }
            Err(why) => assert!(why.starts_with(name)),
        }
        assert_eq!(settings.text("port").as_deref(), Some("1"));
    }
}
