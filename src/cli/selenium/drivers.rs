//! Which drivers Selenium's settings ask for.

use serde_json::{Map, Value, json};

use super::settings::{Given, Settings, scalar};
use super::table::STOCK_NODE;
use crate::browsers::{Engine, FAMILIES, Family, Sought};

const ENTRY_KEYS: [&str; 4] = ["display-name", "stereotype", "webdriver-executable", "max-sessions"];

type Object = Map<String, Value>;

pub(super) fn positive(text: &str) -> Option<u32> {
    text.parse().ok().filter(|count| (1..=1_000_000).contains(count))
}

impl Settings {
    /// Also says whether to look for Playwright, which is only where all else is looked for too.
    pub(super) fn drivers(&self) -> Result<(Vec<Sought>, bool), String> {
        let mut sought = Vec::new();
        for Given { value, place } in self.all("driver-configuration") {
            for entry in entries(value)
                .ok_or_else(|| format!("{place} must hold tables, or words such as display-name=Chrome"))?
            {
                sought.push(self.configured(&entry, place)?);
            }
        }
        let detects = self.switch("detect-drivers")?.unwrap_or(true);
        let only = self.list("driver-implementation").into_iter().map(|(word, place)| {
            let family = FAMILIES.iter().find(|family| family.word.eq_ignore_ascii_case(&word) && detects);
            family.map(|family| family.word).ok_or_else(|| {
                format!("{place} names {word}, and must name chrome, firefox or edge, with drivers detected")
            })
        });
        let mut only = only.collect::<Result<Vec<_>, _>>()?;
        let named =
            self.in_image("SE_NODE_BROWSER_NAME", None).map(|(name, place)| (json!({"browserName": name}), place));
        let whole = self.in_image("SE_NODE_STEREOTYPE", None).map(|(text, place)| (text.into(), place));
        if let Some((stereotype, place)) = whole.or(named) {
            only = vec![family_of(&object(&stereotype, &place)?, &place)?.word];
        }
        for family in FAMILIES.iter().filter(|family| only.is_empty() || only.contains(&family.word)) {
            let is_enabled =
                self.is_variable_true(&format!("SE_NODE_ENABLE_BROWSER_{}", family.word.to_uppercase()))?;
            let detected = self.detected(family)?;
            sought.extend((is_enabled != Some(false) && (detects || detected.setting.is_some())).then_some(detected));
        }
        if sought.is_empty() && !detects {
            return Err(format!(
                "{} leaves no browser, as there is no driver-configuration",
                self.named("detect-drivers")
            ));
        }
        sought.iter_mut().for_each(|driver| self.add_arguments(driver));
        Ok((sought, detects && only.is_empty()))
    }

    /// A variable and its name. One that ends in the browser's name wins.
    fn in_image(&self, name: &str, family: Option<&Family>) -> Option<(String, String)> {
        let names =
            family.map(|family| format!("{name}_{}", family.word.to_uppercase())).into_iter().chain([name.into()]);
        names.filter(|_| self.generates_file).find_map(|name| Some((self.variable(&name)?, name)))
    }

    fn executable(&self, family: &Family) -> Option<(String, String)> {
        let name = format!("SE_{}", family.program.trim_start_matches("ms").to_uppercase());
        let property =
            format!("-Dwebdriver.{}.driver", family.program.trim_start_matches("ms").trim_end_matches("driver"));
        [name, property].into_iter().find_map(|name| Some((self.variable(&name)?, name)))
    }

    fn configured(&self, entry: &Object, place: &str) -> Result<Sought, String> {
        let text = |key| entry.get(key).and_then(scalar);
        let place = &text("display-name").map_or_else(|| place.into(), |name| format!("{place} ({name})"));
        let unknown = entry.keys().filter(|key| !ENTRY_KEYS.contains(&key.as_str()));
        self.unknown.borrow_mut().extend(unknown.map(|key| format!("{key} of {place}")));
        let stereotype = entry.get("stereotype").ok_or_else(|| format!("{place} needs a stereotype"))?;
        let stereotype = object(stereotype, &format!("the stereotype of {place}"))?;
        let family = family_of(&stereotype, place)?;
        let count = |value| {
            scalar(value)
                .as_deref()
                .and_then(positive)
                .ok_or_else(|| format!("max-sessions of {place} must be above zero"))
        };
        let own = text("webdriver-executable").map(|path| (path, format!("webdriver-executable of {place}")));
        Ok(Sought {
            family,
            setting: Some(place.clone()),
            executable: own.or_else(|| self.executable(family)),
            max_sessions: entry.get("max-sessions").map(count).transpose()?,
            stereotype: Some(stereotype),
        })
    }

    /// It has a stereotype only if some variable says what that holds.
    fn detected(&self, family: &'static Family) -> Result<Sought, String> {
        let variable = |name| self.in_image(name, Some(family));
        let whole = variable("SE_NODE_STEREOTYPE");
        let mut stereotype = Object::new();
        if let Some((text, place)) = &whole {
            stereotype = object(&text.clone().into(), place)?;
        } else {
            let version =
                variable("SE_NODE_BROWSER_VERSION").filter(|(version, _)| !version.eq_ignore_ascii_case("stable"));
            let platform =
                variable("SE_NODE_PLATFORM_NAME").filter(|(platform, _)| !platform.eq_ignore_ascii_case("linux"));
            let of_manager = || {
                self.variable(&format!("SE_{}_PATH", family.word.to_uppercase()))
                    .or_else(|| self.variable("SE_BROWSER_PATH"))
            };
            let binary = variable("SE_BROWSER_BINARY_LOCATION").map(|(path, _)| path).or_else(of_manager);
            stereotype.extend(version.map(|(version, _)| ("browserVersion".into(), version.into())));
            stereotype.extend(platform.map(|(platform, _)| ("platformName".into(), platform.into())));
            stereotype.extend(binary.map(|path| (family.options_key.into(), json!({"binary": path}))));
        }
        if let Some((text, place)) = variable("SE_NODE_STEREOTYPE_EXTRA") {
            stereotype.extend(object(&text.into(), &place)?);
        }
        // By itself, the one without a browser's name limits the whole node, and other settings win over it.
        let limit = variable("SE_NODE_MAX_SESSIONS");
        let limit = limit.filter(|(_, place)| {
            place != "SE_NODE_MAX_SESSIONS" || self.named("max-sessions") == "SE_NODE_MAX_CONCURRENCY"
        });
        let max_sessions = limit
            .map(|(text, place)| positive(&text).ok_or_else(|| format!("{place} must be above zero")))
            .transpose()?;
        let stereotype = Some(stereotype).filter(|own| !own.is_empty() || max_sessions.is_some());
        Ok(Sought {
            family,
            setting: whole.map(|(_, place)| place),
            executable: self.executable(family),
            stereotype,
            max_sessions,
        })
    }

    /// The images' wrapper of Chrome puts these in front of its arguments.
    fn add_arguments(&self, Sought { family, stereotype, .. }: &mut Sought) {
        let is_list = |name: &&String| family.engine == Engine::Chromium && name.starts_with("SE_BROWSER_ARGS");
        let names: Vec<_> = self.variables.borrow().keys().filter(is_list).cloned().collect();
        let texts: Vec<_> = names.iter().filter_map(|name| self.variable(name)).collect();
        if !texts.is_empty()
            && let Value::Object(options) =
                stereotype.get_or_insert_default().entry(family.options_key).or_insert(json!({}))
        {
            let own = options.get("args").and_then(Value::as_array).cloned().unwrap_or_default();
            options.insert(
                "args".into(),
                texts.iter().flat_map(|text| text.split_whitespace()).map(Value::from).chain(own).collect(),
            );
        }
    }
}

fn family_of(stereotype: &Object, place: &str) -> Result<&'static Family, String> {
    Family::of(stereotype)
        .ok_or_else(|| format!("{place} must be for Chrome, Firefox or Edge; for another browser, {STOCK_NODE}"))
}

/// An object, or its JSON in a string.
fn object(value: &Value, place: &str) -> Result<Object, String> {
    let parsed = value.as_str().map_or_else(|| value.as_object().cloned(), |text| serde_json::from_str(text).ok());
    let has_texts = |all: &Object| {
        ["browserName", "browserVersion", "platformName"].iter().all(|key| all.get(*key).is_none_or(Value::is_string))
    };
    parsed.filter(has_texts).ok_or_else(|| {
        format!("{place} must be a JSON object, with its browser's name, version and platform as strings")
    })
}

/// Tables, or words in which a key that comes again starts the next entry.
fn entries(value: &Value) -> Option<Vec<Object>> {
    let mut entries = Vec::<Object>::new();
    for item in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
        if let Value::Object(table) = item {
            entries.push(table.clone());
            continue;
        }
        let (key, text) = item.as_str()?.split_once('=')?;
        if entries.last().is_none_or(|entry| entry.contains_key(key)) {
            entries.push(Object::new());
        }
        entries.last_mut()?.insert(key.into(), serde_json::from_str::<String>(text).unwrap_or(text.into()).into());
    }
    Some(entries)
}
