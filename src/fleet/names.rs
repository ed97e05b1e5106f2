//! The ways in which people write a browser's name and version.

/// The first of each is the one that its driver takes.
const ALIASES: [&[&str]; 5] = [
    &["chrome", "googlechrome", "google-chrome", "google chrome", "chromium"],
    &["MicrosoftEdge", "msedge", "edge", "microsoft edge"],
    &["firefox", "ff"],
    &["internet explorer", "ie", "iexplore"],
    &["safari"],
];

pub fn same_but_for_case(one: &str, other: &str) -> bool {
    let lower = |name| str::chars(name).flat_map(char::to_lowercase);
    one == other || lower(one).eq(lower(other))
}

/// The name that the browser's driver goes by, if we know it.
pub fn standard_name(name: &str) -> Option<&'static str> {
    let group = ALIASES.iter().find(|group| group.iter().any(|alias| alias.eq_ignore_ascii_case(name)))?;
    Some(group[0])
}

pub fn same_browser(one: &str, other: &str) -> bool {
    same_but_for_case(one, other) || standard_name(one).is_some_and(|name| standard_name(other) == Some(name))
}

/// Whether a version stands for whichever there is.
pub fn is_any_version(version: &str) -> bool {
    ["", "stable", "latest", "any", "*"].iter().any(|word| word.eq_ignore_ascii_case(version))
}

/// Whether `text` is `base`, or `base` and then more that starts at a word boundary. Everything extends nothing.
pub fn extends(text: &str, base: &str) -> bool {
    let parts = text.split_at_checked(base.len());
    base.is_empty()
        || parts
            .is_some_and(|(start, rest)| start.eq_ignore_ascii_case(base) && !rest.starts_with(char::is_alphanumeric))
}

pub fn agree(one: &str, other: &str) -> bool {
    extends(one, other) || extends(other, one)
}

/// Playwright's client and server work together across patch releases.
pub fn same_minor(one: &str, other: &str) -> bool {
    one.contains('.') && one.split('.').take(2).eq(other.split('.').take(2))
}
