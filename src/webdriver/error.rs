//! Errors in the W3C shape.

use std::borrow::Cow;

use serde_json::json;

use super::clip;
use super::json::Object;

/// Of a backend's message. Playwright's explanations run to kilobytes.
pub const MAX_MESSAGE: usize = 16 << 10;

const LEGACY_NO_SUCH_SESSION: &str = "6";
const LEGACY_SCRIPT_ERROR: &str = "17";
const INVALID_SESSION: &str = "invalid session id";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub status: u16,
    pub code: Cow<'static, str>,
    pub message: String,
}

impl Error {
    pub fn new(status: u16, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code: code.into(), message: message.into() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(400, "invalid argument", message)
    }

    pub fn not_created(status: u16, message: impl Into<String>) -> Self {
        Self::new(status, "session not created", message)
    }

    pub fn no_session(message: impl Into<String>) -> Self {
        Self::new(404, INVALID_SESSION, message)
    }

    pub fn unknown(status: u16, message: impl Into<String>) -> Self {
        Self::new(status, "unknown error", message)
    }

    /// The error in a backend's JSON reply, W3C or JSON Wire. The latter may come with a 200.
    pub fn in_reply(status: u16, body: &[u8]) -> Option<Self> {
        let reply = Object::parse(std::str::from_utf8(body).ok()?).ok()?;
        let legacy = reply.raw("status").filter(|code| code.parse::<u32>().is_ok_and(|code| code != 0));
        if status < 400 && legacy.is_none() {
            return None;
        }
        let value = reply.object("value").ok().flatten();
        let text = |key| value.as_ref().and_then(|value| value.string(key));
        let code = match text("error") {
            Some(code) => clip(&code, 64).to_owned().into(),
            None if legacy == Some(LEGACY_NO_SUCH_SESSION) => INVALID_SESSION.into(),
            None if legacy == Some(LEGACY_SCRIPT_ERROR) => "javascript error".into(),
            None => "unknown error".into(),
        };
        let message = text("message").or_else(|| reply.string("value")).unwrap_or_default();
        Some(Self { status, code, message: clip(&message, MAX_MESSAGE).into() })
    }

    pub fn says_session_is_gone(&self) -> bool {
        // Older chromedrivers and Selenium 3's hub. A test's own text comes under other codes.
        let says = |phrase| self.message.lines().next().is_some_and(|line| line.contains(phrase));
        let is_said = || says("session deleted because of page crash") || says("] was terminated due to");
        matches!(&*self.code, INVALID_SESSION | "no such session") || self.code == "unknown error" && is_said()
    }

    /// `legacy` adds the status that JSON Wire clients look for.
    pub fn body(&self, legacy: bool) -> String {
        let mut body = json!({"value": {"error": self.code, "message": self.message, "stacktrace": ""}});
        if legacy {
            body["status"] = 13.into();
        }
        body.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_protocols_can_say_that_a_session_is_gone() {
        let gone = |status, body: &str| Error::in_reply(status, body.as_bytes()).map(|e| e.says_session_is_gone());
        assert_eq!(gone(404, r#"{"value":{"error":"invalid session id"}}"#), Some(true));
        assert_eq!(gone(200, r#"{"status":6,"value":null}"#), Some(true));
        assert_eq!(gone(404, r#"{"value":{"error":"no such element","message":"invalid session id"}}"#), Some(false));
        assert_eq!(gone(200, r#"{"value":{"error":"invalid session id"}}"#), None);
        assert_eq!(gone(502, "Bad Gateway"), None);
    }
}
