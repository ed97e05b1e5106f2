//! The error codes of WebDriver, each in one byte. A pool's own words are never kept.

/// History stores a code's place, so new ones go at the end.
#[rustfmt::skip]
const CODES: [&str; 34] = [
    "unknown error", "detached shadow root", "element click intercepted", "element not interactable",
    "insecure certificate", "invalid argument", "invalid cookie domain", "invalid element state", "invalid selector",
    "invalid session id", "javascript error", "move target out of bounds", "no such alert", "no such cookie",
    "no such element", "no such frame", "no such shadow root", "no such window", "script timeout", "session not created",
    "stale element reference", "timeout", "unable to capture screen", "unable to set cookie", "unexpected alert open",
    "unknown command", "unknown method", "unsupported operation",
    // From earlier drafts and from Chromium's driver.
    "element not selectable", "element not visible", "invalid coordinates", "no such session", "disconnected",
    "tab crashed",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u8);

impl ErrorCode {
    pub const NONE: Self = Self(0);

    pub fn of(code: &str) -> Self {
        Self(1 + CODES.iter().position(|known| *known == code).unwrap_or(0) as u8)
    }

    pub fn name(self) -> Option<&'static str> {
        Some(CODES.get(usize::from(self.0).checked_sub(1)?).unwrap_or(&CODES[0]))
    }
}
