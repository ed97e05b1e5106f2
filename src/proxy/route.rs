//! The route table: what a path asks for.

use crate::api::{Page, Whose, decode};
use crate::auth::Scope;
use crate::runtime::Rules;

const HUB: &str = "/wd/hub";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route<'a> {
    Page(Page<'a>),
    /// `prefix` is the one that the client used.
    Create {
        prefix: &'static str,
    },
    Playwright {
        browser: &'a str,
        version: &'a str,
    },
    /// `rest` is what follows the ID in the path.
    Session {
        service: Service,
        id: &'a str,
        rest: &'a str,
    },
    History {
        path: &'a str,
    },
    Unknown,
}

/// What a request wants of a session's pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    WebDriver,
    Vnc,
    DevTools,
    Logs,
    Video,
    Download,
    Downloads,
    Clipboard,
}

impl Service {
    /// What goes before the ID.
    pub fn path(self) -> &'static str {
        &self.label()[..self.label().len() - ":session".len()]
    }

    fn label(self) -> &'static str {
        match self {
            Self::WebDriver => "/session/:session",
            Self::Vnc => "/vnc/:session",
            Self::DevTools => "/devtools/:session",
            Self::Logs => "/logs/:session",
            Self::Video => "/video/:session",
            Self::Download => "/download/:session",
            Self::Downloads => "/downloads/:session",
            Self::Clipboard => "/clipboard/:session",
        }
    }
}

impl<'a> Route<'a> {
    /// The route and its template. `base` is a sub-path that may stand in front.
    pub fn parse(path: &'a str, base: &str) -> (Self, &'static str) {
        let below_base = path.strip_prefix(base).filter(|rest| !base.is_empty() && rest.starts_with('/'));
        let found = below_base.and_then(Self::find).or_else(|| Self::find(path));
        found.unwrap_or((Self::Unknown, "other"))
    }

    fn find(path: &'a str) -> Option<(Self, &'static str)> {
        if let Some(below) = path.strip_prefix(HUB) {
            return match split(below)? {
                ("session", rest) => Some((Self::webdriver(HUB, rest)?, "/wd/hub/session/:session")),
                ("status", "") => Some((Self::Page(Page::HubStatus), "/wd/hub/status")),
                _ => None,
            };
        }
        let (first, rest) = split(path)?;
        let side = |service: Service| {
            let (id, rest) = split(rest).filter(|(id, _)| !id.is_empty())?;
            let id = match service {
                Service::Video => id.strip_suffix(".mp4").unwrap_or(id),
                _ => id,
            };
            Some((Self::Session { service, id, rest }, service.label()))
        };
        match first {
            "session" => Some((Self::webdriver("", rest)?, Service::WebDriver.label())),
            "vnc" => side(Service::Vnc),
            "devtools" => side(Service::DevTools),
            "logs" => side(Service::Logs),
            "video" => side(Service::Video),
            "download" => side(Service::Download),
            "downloads" => side(Service::Downloads),
            "clipboard" => side(Service::Clipboard),
            "playwright" => {
                let (browser, rest) = split(rest).filter(|(browser, _)| !browser.is_empty())?;
                Some((Self::Playwright { browser, version: last(rest)? }, "/playwright/:browser/:version"))
            }
            "history" => (split(rest)?.0 == "settings").then_some((Self::History { path }, "/history/settings")),
            _ => page(first, rest).map(|(page, label)| (Self::Page(page), label)),
        }
    }

    fn webdriver(prefix: &'static str, rest: &'a str) -> Option<Self> {
        match split(rest) {
            None | Some(("", "")) => Some(Self::Create { prefix }),
            Some(("", _)) => None,
            Some((id, rest)) => Some(Self::Session { service: Service::WebDriver, id, rest }),
        }
    }

    pub fn scope(self, rules: &Rules) -> Scope {
        match self {
            Self::Page(page) => page.scope(rules),
            Self::Create { .. } | Self::Playwright { .. } => Scope::User,
            Self::Session { service: Service::WebDriver, .. } => rules.command_scope,
            Self::Session { service: Service::Vnc | Service::DevTools, .. } => rules.screen_scope,
            Self::Session { .. } => rules.files_scope,
            Self::History { .. } => Scope::Side,
            Self::Unknown => Scope::Public,
        }
    }

    /// As an `Allow` header lists them. `None` leaves it to the pool.
    pub fn methods(self) -> Option<&'static str> {
        match self {
            Self::Page(page) => Some(page.methods()),
            Self::Create { .. } => Some("POST"),
            Self::Playwright { .. } => Some("GET"),
            Self::Session { .. } | Self::History { .. } | Self::Unknown => None,
        }
    }
}

fn page<'a>(first: &str, rest: &'a str) -> Option<(Page<'a>, &'static str)> {
    Some(match (first, rest) {
        ("ping", "") => (Page::Ping, "/ping"),
        ("status", "") => (Page::Status, "/status"),
        ("quota", "") => (Page::Quota, "/quota"),
        ("config", "") => (Page::Config, "/config"),
        ("metrics", "") => (Page::Metrics, "/metrics"),
        ("host", _) => (Page::Host(last(rest)?), "/host/:session"),
        ("sessions", "") => (Page::Sessions(Whose::Own), "/sessions"),
        ("sessions", _) => (Page::Session(Whose::Own, last(rest)?), "/sessions/:session"),
        ("ui", _) => (Page::Console(rest.strip_prefix('/')), "/ui"),
        ("admin", _) => match split(rest)? {
            ("sessions", "") => (Page::Sessions(Whose::Everyones), "/admin/sessions"),
            ("sessions", id) => (Page::Session(Whose::Everyones, last(id)?), "/admin/sessions/:session"),
            ("queue", "") => (Page::Queue, "/admin/queue"),
            ("users", "") => (Page::Users, "/admin/users"),
            ("failures", "") => (Page::Failures, "/admin/failures"),
            ("pools", "") => (Page::Pools, "/admin/pools"),
            ("pools", pool) => (Page::Drain(last(pool.strip_suffix("/drain")?)?), "/admin/pools/:pool/drain"),
            _ => return None,
        },
        _ => return None,
    })
}

/// The first segment, and the rest from its slash on.
fn split(path: &str) -> Option<(&str, &str)> {
    let path = path.strip_prefix('/')?;
    Some(path.split_at(memchr::memchr(b'/', path.as_bytes()).unwrap_or(path.len())))
}

fn last(path: &str) -> Option<&str> {
    split(path).filter(|(segment, rest)| !segment.is_empty() && rest.is_empty()).map(|(segment, _)| segment)
}

/// Whether a backend that decodes and tidies the path could be led out of the route that we checked.
pub fn has_dot_segment(path: &str) -> bool {
    // Some servers take a backslash for a slash, and drop what follows a semicolon.
    let is_dots = |segment: &str| matches!(segment.split(';').next(), Some("." | ".."));
    memchr::memchr2(b'.', b'%', path.as_bytes()).is_some() && decode(path).split(['/', '\\']).any(is_dots)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_sub_path_that_looks_like_a_route_hides_none() {
        for path in ["/wd/hub/session", "/wd/wd/hub/session"] {
            assert_eq!(Route::parse(path, "/wd").0, Route::Create { prefix: HUB });
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_commands_path_is_split_without_loss(hub: bool, base in "(/[a-z]{12})?", id in "[^/]+", rest in "(/.*)?") {
            let path = format!("{base}{}/session/{id}{rest}", if hub { HUB } else { "" });
            prop_assert_eq!(Route::parse(&path, &base).0, Route::Session { service: Service::WebDriver, id: &id, rest: &rest });
        }

        #[test]
        fn dots_are_found_in_any_encoding(before in "(/[a-z.]{3,5})*", dots in r"(\.|%2e|%2E){1,2}", after in "((/|%2f|%5C|;).*)?") {
            prop_assert!(!has_dot_segment(&before));
            let path = format!("{before}/{dots}{after}");
            prop_assert!(has_dot_segment(&path));
        }
    }

    #[test]
    fn fuzz_paths() {
        let samples = [
            "/grid/wd/hub/session/r1_a_b/element/1",
            "/video/a.mp4",
            "/playwright/chrome/1.5",
            "/admin/pools/a%2fb/drain",
            "/ui/a.js",
        ];
        crate::testing::fuzz(&samples, |bytes| {
            let path = String::from_utf8_lossy(bytes);
            if let (Route::Session { id, rest, .. }, _) = Route::parse(&path, "/grid") {
                assert!(!id.contains('/') && path.ends_with(rest) && (rest.is_empty() || rest.starts_with('/')));
            }
            // A URL parser tidies a path only where it has a dot segment.
            let is_plain = path.starts_with('/')
                && path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/.%_;".contains(&byte));
            if is_plain && !has_dot_segment(&path) {
                assert_eq!(url::Url::parse(&format!("http://pool{path}")).unwrap().path(), path);
            }
        });
    }
}
