//! What every reader of capabilities shares.

use crate::webdriver::clip;
use crate::webdriver::json;

pub const MAX_TEXT: usize = 256;
pub const SELENWRIGHT: &str = "selenwright:options";
pub const SELENOID: &str = "selenoid:options";
/// The members that say which browser is wanted.
pub const BROWSER_KEYS: [&str; 7] =
    ["browserName", "deviceName", "appium:deviceName", "browserVersion", "version", "platformName", "platform"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    #[default]
    W3c,
    /// Any vendor's options win over W3C's half, and that over the legacy one. A value of the wrong type is unset.
    Ggr,
}

/// A string, number or boolean as text of a bounded size.
pub fn scalar(raw: &str) -> Option<String> {
    /// A pair of surrogates, as JSON escapes it.
    const LONGEST_ESCAPE: usize = 12;
    const ENOUGH: usize = 6 * MAX_TEXT + 2 * LONGEST_ESCAPE;
    let text = match raw.as_bytes().first()? {
        b'"' if raw.len() <= ENOUGH => json::string(raw),
        b'"' => (0..LONGEST_ESCAPE).find_map(|less| json::string(&format!("{}\"", raw.get(..ENOUGH - less)?))),
        b'{' | b'[' | b'n' => None,
        _ => return Some(clip(raw, MAX_TEXT).into()),
    };
    text.map(|text| clip(&text, MAX_TEXT).into())
}

/// Whether a program in Go takes `key` for `known`: it ignores case, also that of two letters outside ASCII.
pub fn reads_as(key: &str, known: &str) -> bool {
    let fold = |letter: char| match letter {
        '\u{17f}' => 's',
        '\u{212a}' => 'k',
        _ => letter.to_ascii_lowercase(),
    };
    key.eq_ignore_ascii_case(known) || !key.is_ascii() && key.chars().map(fold).eq(known.chars().map(fold))
}
