//! A place in the document, read as one type or another. A misfit is noted and reading goes on.

use std::cell::RefCell;
use std::collections::HashSet;
use std::fmt::Display;
use std::time::Duration;

use serde_json::{Map, Value};

use crate::config::{Secret, parse_duration};

/// As in Go, `null` counts as absent, an empty string as unset, and keys ignore case.
/// No message repeats a value of the wrong type, which may be a misplaced password.
pub struct Field<'a> {
    value: Option<&'a Value>,
    path: String,
    problems: &'a RefCell<Vec<String>>,
}

impl<'a> Field<'a> {
    pub fn root(value: &'a Value, problems: &'a RefCell<Vec<String>>) -> Self {
        Self { value: Some(value), path: String::new(), problems }
    }

    fn child(&self, value: Option<&'a Value>, path: String) -> Self {
        Self { value: value.filter(|value| !value.is_null()), path, problems: self.problems }
    }

    pub fn get(&self, key: &str) -> Self {
        let mut entries = self.value.and_then(Value::as_object).into_iter().flatten();
        let value = entries.find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value);
        self.child(value, child_path(&self.path, key))
    }

    pub fn report(&self, message: impl Display) {
        let path = if self.path.is_empty() { "the document" } else { self.path.as_str() };
        self.problems.borrow_mut().push(format!("{path} {message}"));
    }

    /// Notes the error of `result` against this field.
    pub fn check<T>(&self, result: Result<T, String>) -> Option<T> {
        result.map_err(|message| self.report(message)).ok()
    }

    pub fn is_present(&self) -> bool {
        self.value.is_some()
    }

    pub fn has_items(&self) -> bool {
        self.value.and_then(Value::as_array).is_some_and(|items| !items.is_empty())
    }

    pub fn required(self) -> Self {
        if !self.is_present() {
            self.report("is required");
        }
        self.not_empty()
    }

    pub fn not_empty(self) -> Self {
        if self.value.is_some_and(|value| value.as_str() == Some("") || value.as_array().is_some_and(Vec::is_empty)) {
            self.report("must not be empty");
        }
        self
    }

    fn typed<T>(&self, expected: &str, read: impl FnOnce(&'a Value) -> Option<T>) -> Option<T> {
        let value = self.value?;
        self.check(read(value).ok_or_else(|| format!("must be {expected}, not {}", type_name(value))))
    }

    /// An object with keys of the user's choosing.
    pub fn map(&self) -> Option<&'a Map<String, Value>> {
        self.typed("an object", Value::as_object)
    }

    /// An object with no keys but the `known` ones.
    pub fn object(self, known: &[&str]) -> Option<Self> {
        let mut seen = HashSet::new();
        for key in self.map()?.keys() {
            let field = self.child(None, child_path(&self.path, key));
            let key = key.to_ascii_lowercase();
            if !known.contains(&key.as_str()) {
                field.report(format_args!("is an unknown field; {}", suggest(&key, known)));
            } else if !seen.insert(key) {
                field.report("is a duplicate key");
            }
        }
        Some(self)
    }

    /// The entries of an array, each of which is required.
    pub fn items(&self) -> impl Iterator<Item = Field<'a>> {
        let items = self.typed("an array", Value::as_array).into_iter().flatten().enumerate();
        items.map(move |(index, item)| self.child(Some(item), format!("{}[{index}]", self.path)).required())
    }

    pub fn text(&self) -> Option<&'a str> {
        self.typed("a string", Value::as_str).filter(|text| !text.is_empty())
    }

    pub fn parsed<T>(&self, parse: impl FnOnce(&'a str) -> Result<T, String>) -> Option<T> {
        self.check(parse(self.text()?))
    }

    /// An array of strings, without its repeats.
    pub fn list<T: PartialEq>(&self, parse: impl Fn(&'a str) -> Result<T, String>) -> Vec<T> {
        let mut list = Vec::new();
        for item in self.items().filter_map(|item| item.parsed(&parse)) {
            if !list.contains(&item) {
                list.push(item);
            }
        }
        list
    }

    /// A string that no earlier entry has used.
    pub fn unique(&self, seen: &mut HashSet<&'a str>) -> Option<&'a str> {
        self.parsed(|text| if seen.insert(text) { Ok(text) } else { Err(format!("{text:?} is duplicated")) })
    }

    pub fn flag(&self) -> Option<bool> {
        self.typed("true or false", Value::as_bool)
    }

    pub fn integer(&self) -> Option<i64> {
        self.typed("a whole number", Value::as_i64)
    }

    /// A count above zero. One too large to matter is capped.
    pub fn positive(&self) -> Option<u32> {
        let number = self.integer()?;
        let capped = u32::try_from(number).unwrap_or(u32::MAX);
        self.check(if number > 0 { Ok(capped) } else { Err("must be greater than zero".into()) })
    }

    /// A duration above zero.
    pub fn period(&self) -> Option<Duration> {
        self.parsed(|text| match parse_duration(text) {
            Ok(period) if period.is_zero() => Err("must be greater than zero".into()),
            parsed => parsed.map_err(|error| format!("is invalid: {error}")),
        })
    }

    pub fn secret(&self) -> Option<Secret> {
        self.parsed(Secret::resolve)
    }
}

pub fn child_path(parent: &str, key: &str) -> String {
    let separator = if parent.is_empty() { "" } else { "." };
    format!("{parent}{separator}{}", key.escape_debug())
}

/// Advice for a word that is not among the `known` ones.
pub fn suggest(word: &str, known: &[&str]) -> String {
    let scored = known.iter().map(|candidate| (strsim::jaro_winkler(word, candidate), candidate));
    match scored.max_by(|one, other| one.0.total_cmp(&other.0)) {
        Some((likeness, nearest)) if likeness >= 0.7 => format!("did you mean {nearest:?}?"),
        _ => format!("expected one of: {}", known.join(", ")),
    }
}

/// The option that `word` names.
pub fn choose<T: Copy>(word: &str, options: &[T], name: fn(T) -> &'static str) -> Result<T, String> {
    options.iter().copied().find(|&option| name(option) == word).ok_or_else(|| {
        let names: Vec<&str> = options.iter().copied().map(name).collect();
        format!("has the unsupported value {word:?}; expected one of: {}", names.join(", "))
    })
}

fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "a boolean",
        Value::Number(number) if number.is_i64() => "a number",
        Value::Number(_) => "a decimal or oversized number",
        Value::String(_) => "a string",
        Value::Array(_) => "an array",
        Value::Object(_) => "an object",
    }
}
