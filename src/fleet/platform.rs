//! Platforms by family and release, with the names that Selenium knows.

use super::names::agree;

/// Each family's other names. Whatever follows one is the release.
const FAMILIES: [(&str, &[&str]); 5] = [
    ("windows", &["microsoft windows", "windows", "win"]),
    ("mac", &["mac os x", "mac os", "macos", "os x", "osx", "darwin", "mac"]),
    ("linux", &["linux"]),
    ("android", &["android", "dalvik"]),
    ("ios", &["ios"]),
];
const RELEASES: [(&str, &str, &str); 22] = [
    ("windows", "xp", "xp"),
    ("windows", "nt", "xp"),
    ("windows", "server 2003", "xp"),
    ("windows", "vista", "vista"),
    ("windows", "server 2008", "vista"),
    ("windows", "server 2012", "8"),
    ("windows", "8 1", "8.1"),
    ("windows", "32", ""),
    ("mac", "snow leopard", "10.6"),
    ("mac", "mountain lion", "10.8"),
    ("mac", "mavericks", "10.9"),
    ("mac", "yosemite", "10.10"),
    ("mac", "el capitan", "10.11"),
    ("mac", "sierra", "10.12"),
    ("mac", "high sierra", "10.13"),
    ("mac", "mojave", "10.14"),
    ("mac", "catalina", "10.15"),
    ("mac", "big sur", "11"),
    ("mac", "monterey", "12"),
    ("mac", "ventura", "13"),
    ("mac", "sonoma", "14"),
    ("mac", "sequoia", "15"),
];

#[derive(Debug, PartialEq, Eq)]
pub struct Platform {
    /// As W3C writes it.
    pub family: &'static str,
    /// Empty for the whole family.
    pub release: String,
}

impl Platform {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_lowercase().replace('_', " ");
        let named = |text: &str| RELEASES.iter().find(|(_, name, _)| *name == text);
        if let Some(&(family, _, release)) = named(&text).filter(|_| text.starts_with(char::is_alphabetic)) {
            return Some(Self { family, release: release.into() });
        }
        FAMILIES.iter().find_map(|&(family, names)| {
            let rest = names.iter().find_map(|name| text.strip_prefix(name))?;
            let release = match named(rest.trim()) {
                Some((.., release)) => release,
                None if rest.starts_with(char::is_alphabetic) => return None,
                None => rest.trim_matches([' ', '-']).trim_end_matches(".0"),
            };
            Some(Self { family, release: release.into() })
        })
    }

    pub fn is_mobile(&self) -> bool {
        matches!(self.family, "android" | "ios")
    }
}

pub fn is_any(platform: &str) -> bool {
    platform.is_empty() || platform == "*" || platform.eq_ignore_ascii_case("any")
}

/// Either may be the more precise one.
pub fn fit(one: &str, other: &str) -> bool {
    if is_any(one) || is_any(other) || agree(one, other) {
        return true;
    }
    let is_unix = |text: &str| text.eq_ignore_ascii_case("unix");
    match (Platform::parse(one), Platform::parse(other)) {
        (Some(one), Some(other)) => {
            one.family == other.family && (one == other || one.release.is_empty() || other.release.is_empty())
        }
        (Some(known), None) | (None, Some(known)) => known.family == "linux" && (is_unix(one) || is_unix(other)),
        (None, None) => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_release_fits_its_family_and_no_other_release() {
        let same = [("win10", "WINDOWS"), ("Windows 10", "win10"), ("WIN8_1", "windows 8.1"), ("XP", "windows")];
        let more = [("sonoma", "macOS 14.0"), ("darwin", "mac"), ("EL_CAPITAN", "OS X"), ("unix", "linux")];
        for (one, other) in same.into_iter().chain(more) {
            assert!(fit(one, other) && fit(other, one), "{one} {other}");
        }
        for (one, other) in
            [("win10", "win11"), ("wine", "windows"), ("android", "linux"), ("ios", "mac"), ("32", "win")]
        {
            assert!(!fit(one, other) && !fit(other, one), "{one} {other}");
        }
    }
}
