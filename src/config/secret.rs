//! Values that must never be printed, and the references that name them.

use std::collections::BTreeSet;
use std::env::{self, VarError};
use std::ffi::OsString;
use std::fmt;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use super::text;

static ENVIRONMENT: LazyLock<Vec<(OsString, String)>> =
    LazyLock::new(|| env::vars_os().map(|(name, value)| (name, value.to_string_lossy().into())).collect());
static HOLDERS: Mutex<BTreeSet<&OsString>> = Mutex::new(BTreeSet::new());

#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Arc<str>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Credentials {
    pub username: Secret,
    pub password: Secret,
}

impl Secret {
    pub fn new(value: impl Into<String>) -> Self {
        let value: String = value.into();
        Self(Arc::from(value))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// In constant time.
    pub fn is(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    /// Reads `env:NAME` or `file:/path`. Anything else may be a pasted password, so the error does not repeat it.
    pub fn resolve(reference: &str) -> Result<Self, String> {
        let value = match reference.split_once(':') {
            Some(("env", name)) if !name.is_empty() => from_environment(name)?,
            Some(("file", path)) => from_file(path)?,
            _ => return Err("must use env: or file: to name a secret, as in env:NAME or file:/absolute/path".into()),
        };
        match value.trim() {
            "" => Err(format!("names {reference}, which is empty")),
            value => Ok(Self::new(value)),
        }
        .inspect(Self::keep_from_programs)
    }

    /// Notes the variables that hold it, whatever their names.
    pub fn keep_from_programs(&self) {
        // A short one, such as a user's name, may be part of much that is no secret.
        let holds = |value: &str| value.trim() == &*self.0 || self.0.len() >= 16 && value.contains(&*self.0);
        let holders = ENVIRONMENT.iter().filter(|(_, value)| !self.0.is_empty() && holds(value));
        HOLDERS.lock().extend(holders.map(|(name, _)| name));
    }

    pub fn resolve_for_header(reference: &str) -> Result<Self, String> {
        let secret = Self::resolve(reference)?;
        if http::HeaderValue::from_bytes(secret.expose().as_bytes()).is_err() {
            return Err("names a secret with a line break or control character, which a header cannot carry".into());
        }
        Ok(secret)
    }
}

/// For a variable that holds a secret among other things.
pub fn keep_variable_from_programs(name: &str) {
    HOLDERS.lock().extend(ENVIRONMENT.iter().map(|(known, _)| known).filter(|known| *known == name));
}

/// The variables that no program which we start may inherit.
pub fn secret_variables() -> Vec<&'static OsString> {
    let is_for_collector = |name: &str| name.starts_with("OTEL_EXPORTER_OTLP_") && name.ends_with("HEADERS");
    let names = ENVIRONMENT.iter().map(|(name, _)| name);
    names.filter(|name| HOLDERS.lock().contains(name) || name.to_str().is_some_and(is_for_collector)).collect()
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}

fn from_environment(name: &str) -> Result<String, String> {
    if name.contains('=') {
        return Err("must give only the variable's name after env:".into());
    }
    env::var(name).map_err(|error| match error {
        VarError::NotPresent => format!("names the environment variable {name}, which is not set"),
        VarError::NotUnicode(_) => format!("names the environment variable {name}, which is not UTF-8"),
    })
}

fn from_file(path: &str) -> Result<String, String> {
    let Some(below_root) = path.strip_prefix('/') else {
        return Err("must give an absolute path after file:".into());
    };
    if below_root.split('/').any(|part| matches!(part, "" | "." | "..")) {
        return Err("must give a clean path after file:, with no ., .., doubled slash or trailing slash".into());
    }
    text::read(Path::new(path)).map_err(|error| format!("names the file {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve_file(content: &[u8]) -> Result<Secret, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), content).unwrap();
        Secret::resolve(&format!("file:{}", file.path().display()))
    }

    #[test]
    fn a_file_is_decoded_and_trimmed() {
        assert_eq!(resolve_file(b"\xef\xbb\xbf  a: b\r\n").unwrap().expose(), "a: b");
        assert_eq!(resolve_file(b"\xff\xfep\0w\0\r\0\n\0").unwrap().expose(), "pw");
        assert!(resolve_file(b" \n").unwrap_err().contains("empty"));
    }

    #[test]
    fn a_pasted_password_is_not_repeated() {
        for pasted in ["hunter2", "pass:hunter2", "file:hunter2", "env:PASSWORD=hunter2", "file:/a/../hunter2"] {
            assert!(!Secret::resolve(pasted).unwrap_err().contains("hunter2"), "{pasted}");
        }
        assert!(!format!("{:?}", Secret::new("hunter2")).contains("hunter2"));
    }
}
