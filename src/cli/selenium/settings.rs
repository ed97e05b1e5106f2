//! The values that were given, each with where it came from.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde_json::Value;

use super::table::{ROLES, Row, Use, rows};
use crate::config::Secret;

const SECRETS: [&str; 2] = ["password", "registration-secret"];

pub struct Settings {
    pub(super) role: usize,
    /// By the name of their flag. Those that win come first.
    values: BTreeMap<&'static str, Vec<Given>>,
    /// What is no setting of this command's.
    pub(super) unknown: RefCell<Vec<String>>,
    /// The flags that have been asked for.
    read: RefCell<BTreeSet<&'static str>>,
    /// If not, a mounted file stands for the one that an image would write from its variables.
    pub(super) generates_file: bool,
    /// The images' variables, and whether each has been read.
    pub(super) variables: RefCell<BTreeMap<String, (String, bool)>>,
}

pub struct Given {
    pub value: Value,
    /// As the user wrote it.
    pub place: String,
}

impl Settings {
    pub(super) fn new(role: usize) -> Self {
        Self {
            role,
            values: BTreeMap::new(),
            unknown: RefCell::default(),
            read: RefCell::default(),
            generates_file: true,
            variables: RefCell::default(),
        }
    }

    pub(super) fn row(&self, is_it: impl Fn(&Row) -> bool) -> Option<Row> {
        rows(self.role).find(is_it)
    }

    /// What has been added before wins. An empty value is none, as a shell makes one of a variable that it lacks.
    pub(super) fn add(&mut self, flag: &'static str, given: Given) {
        if let Some(text) = given.value.as_str().filter(|_| SECRETS.contains(&flag)) {
            Secret::new(text).keep_from_programs();
        }
        if given.value != "" {
            self.values.entry(flag).or_default().push(given);
        }
    }

    /// Fails at a setting that cannot be obeyed, or that holds what it cannot.
    pub(super) fn check(&self) -> Result<(), String> {
        for (Row { flag, uses, .. }, given) in
            rows(self.role).filter_map(|row| Some((row, self.values.get(row.flag)?.first()?)))
        {
            let is_default = |defaults: &[&str]| {
                let text = scalar(&given.value).unwrap_or_default().to_lowercase();
                defaults.iter().any(|default| text.ends_with(&default.to_lowercase()))
            };
            let is_list = ["allowed-origins", "driver-implementation", "driver-configuration"].contains(&flag);
            match uses[self.role] {
                Use::Refused(defaults, advice) if !is_default(defaults) => {
                    return Err(format!("{} cannot be used: {advice}", given.place));
                }
                Use::Obeyed if !is_list && scalar(&given.value).is_none() => {
                    return Err(format!("{} must be a string, a whole number, true or false", given.place));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// For all that does nothing. It is to be called once the settings have been used.
    pub fn warning(&self) -> Option<String> {
        let is_ignored = |row: &Row| match row.uses[self.role] {
            Use::IgnoredUnless(done) => self.text(row.flag).is_some_and(|text| !text.eq_ignore_ascii_case(done)),
            Use::Obeyed => !self.read.borrow().contains(row.flag),
            used => used == Use::Ignored,
        };
        let ignored = rows(self.role).filter(is_ignored).flat_map(|row| self.all(row.flag)).map(|given| &*given.place);
        let (variables, unknown) = (self.variables.borrow(), self.unknown.borrow());
        let unread = variables.iter().filter(|(_, (_, was_read))| !was_read).map(|(name, _)| name);
        let mut names: Vec<_> = ignored.chain(unknown.iter().chain(unread).map(String::as_str)).collect();
        names.dedup();
        (!names.is_empty())
            .then(|| format!("these settings do nothing in this {}: {}", ROLES[self.role], names.join(", ")))
    }

    /// One of the images' variables, which then is not warned of.
    pub(super) fn variable(&self, name: &str) -> Option<String> {
        let mut variables = self.variables.borrow_mut();
        let (value, was_read) = variables.get_mut(name)?;
        *was_read = true;
        Some(value.clone())
    }

    pub(super) fn all(&self, name: &str) -> &[Given] {
        let Some((flag, all)) = self.values.get_key_value(name) else { return &[] };
        self.read.borrow_mut().insert(flag);
        all
    }

    /// The items of all sources, each with its place.
    pub(super) fn list(&self, name: &str) -> Vec<(String, &str)> {
        let items = self.all(name).iter().flat_map(|Given { value, place }| {
            let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            items.iter().map(move |item| (scalar(item).unwrap_or_else(|| item.to_string()), &**place))
        });
        items.collect()
    }

    pub fn text(&self, name: &str) -> Option<String> {
        scalar(&self.all(name).first()?.value).filter(|text| !text.is_empty())
    }

    /// As the user wrote it.
    pub fn named(&self, name: &str) -> String {
        self.values
            .get(name)
            .and_then(|all| all.first())
            .map_or_else(|| format!("--{name}"), |given| given.place.clone())
    }

    /// An error never repeats the value, which may be a secret.
    pub fn parsed<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, String> {
        self.text(name)
            .map(|text| parse(&text).ok_or_else(|| format!("{} must be {expected}", self.named(name))))
            .transpose()
    }

    pub fn switch(&self, name: &str) -> Result<Option<bool>, String> {
        self.parsed(name, "true or false", |text| text.to_lowercase().parse().ok())
    }

    pub fn seconds(&self, name: &str) -> Result<Option<Duration>, String> {
        let parse = |text: &str| text.parse::<u32>().ok().filter(|seconds| *seconds > 0);
        Ok(self.parsed(name, "a number of seconds", parse)?.map(|seconds| Duration::from_secs(seconds.into())))
    }
}

/// Of a list, Selenium takes the first item.
pub(super) fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        Value::Bool(is_on) => Some(is_on.to_string()),
        Value::Array(items) => scalar(items.first()?),
        _ => None,
    }
}
