//! The route table: what a path asks for.

use http::Method;

use crate::api::{Files, GridPage, Page, Whose};
use crate::proxy::target::Service;
use crate::runtime::Rules;

const HUB: &str = "/wd/hub";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route<'a> {
    Page(Page<'a>),
    /// `prefix` is the one that the client used.
    Create {
        prefix: &'static str,
    },
    /// Either is empty if the path leaves it out.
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
    EndPlaywright {
        id: &'a str,
    },
}

impl<'a> Route<'a> {
    /// The route and its template. `base` is a sub-path that may stand in front.
    pub fn parse(method: &Method, path: &'a str, base: &str) -> Option<(Self, &'static str)> {
        let below_base =
            path.strip_prefix(base).filter(|rest| !base.is_empty() && !rest.starts_with(|next| next != '/'));
        below_base.and_then(|path| Self::find(method, path)).or_else(|| Self::find(method, path))
    }

    fn find(method: &Method, path: &'a str) -> Option<(Self, &'static str)> {
        // Clients join a path to whatever base URL they were given: with a slash at its end, or with /wd/hub already.
        let (mut prefix, (mut first, mut rest)) = ("", split_loosely(path));
        while let ("wd", ("hub", below)) = (first, split_loosely(rest)) {
            (prefix, (first, rest)) = (HUB, split_loosely(below));
        }
        let (is_under_hub, is_bare) = (!prefix.is_empty(), rest.bytes().all(|byte| byte == b'/'));
        let side = |service: Service| {
            let (id, rest) = split(rest).filter(|(id, _)| !id.is_empty())?;
            let id = match service {
                Service::Video => id.strip_suffix(".mp4").unwrap_or(id),
                _ => id,
            };
            Some((Self::Session { service, id, rest }, service.label()))
        };
        match first {
            "session" => {
                let route = match split_loosely(rest) {
                    ("", _) => Self::Create { prefix },
                    (id, rest) => Self::Session { service: Service::WebDriver, id, rest },
                };
                Some((route, if is_under_hub { "/wd/hub/session/:session" } else { Service::WebDriver.label() }))
            }
            "playwright" => match split(rest).unwrap_or_default() {
                ("session", id) => Some((Self::EndPlaywright { id: last(id)? }, "/playwright/session/:session")),
                ("", rest) if !rest.is_empty() => None,
                (browser, rest) => {
                    let version = if matches!(rest, "" | "/") { "" } else { last(rest)? };
                    Some((Self::Playwright { browser, version }, "/playwright/:browser/:version"))
                }
            },
            "" => Some((Self::Page(Page::Home(path.matches('/').count().saturating_sub(1))), "/")),
            "status" if is_bare && is_under_hub => Some((Self::Page(Page::HubStatus), "/wd/hub/status")),
            "readyz" if is_bare => Some((Self::Page(Page::Ready), "/readyz")),
            "se" => grid_page(rest.strip_prefix("/grid")?).map(|(page, label)| (Self::Page(Page::Grid(page)), label)),
            _ if is_under_hub => None,
            "grid" if rest.trim_end_matches('/') == "/console" => {
                Some((Self::Page(Page::Home(rest.matches('/').count())), "/grid/console"))
            }
            "status" if is_bare => Some((Self::Page(Page::Status), "/status")),
            "ping" if is_bare => Some((Self::Page(Page::Ping), "/ping")),
            "bidi" => side(Service::Bidi),
            "vnc" => side(Service::Vnc),
            "devtools" => side(Service::DevTools),
            "logs" if is_bare => Some((Self::Page(Page::Files(Files::Logs)), "/logs")),
            "video" if is_bare => Some((Self::Page(Page::Files(Files::Videos)), "/video")),
            "downloads" if is_bare => Some((Self::Page(Page::Files(Files::Downloads)), "/downloads")),
            "logs" => side(Service::Logs),
            "video" => side(Service::Video),
            "download" => side(Service::Download),
            "downloads" => side(Service::Downloads),
            "clipboard" => side(Service::Clipboard),
            "history" if rest == "/sessions" => Some((Self::Page(Page::History(Whose::Own)), "/history/sessions")),
            "history" => match split(rest)? {
                ("settings", "" | "/") if method == Method::PUT => Some(Self::Page(Page::PutSettings)),
                ("settings", _) => Some(Self::History { path }),
                _ => None,
            }
            .map(|route| (route, "/history/settings")),
            _ => page(first, rest).map(|(page, label)| (Self::Page(page), label)),
        }
    }

    /// As an `Allow` header lists them. `None` leaves it to the pool.
    pub fn methods(self, rules: &Rules) -> Option<&'static str> {
        match self {
            Self::Page(page) => Some(page.methods(rules)),
            Self::Create { .. } => Some("POST"),
            Self::Playwright { .. } => Some("GET"),
            Self::Session { .. } | Self::History { .. } => None,
            Self::EndPlaywright { .. } => Some("DELETE"),
        }
    }
}

fn page<'a>(first: &str, rest: &'a str) -> Option<(Page<'a>, &'static str)> {
    Some(match (first, rest) {
        ("quota", "") => (Page::Quota, "/quota"),
        ("config", "") => (Page::Config, "/config"),
        ("metrics", "") => (Page::Metrics, "/metrics"),
        ("host", _) => (Page::Host(last(rest)?), "/host/:session"),
        ("sessions", "") => (Page::Sessions(Whose::Own), "/sessions"),
        ("sessions", _) => session_page(
            Whose::Own,
            rest,
            ["/sessions/:session", "/sessions/:session/timeline", "/sessions/:session/watch"],
        )?,
        ("ui", _) => (Page::Console(rest.strip_prefix('/')), "/ui"),
        ("graphql", "" | "/") => (Page::Grid(GridPage::Query), "/graphql"),
        ("fleet", _) => (Page::Registration(last(rest.strip_prefix("/pools")?)?), "/fleet/pools/:pool"),
        ("admin", _) => match split(rest)? {
            ("sessions", "") => (Page::Sessions(Whose::Everyones), "/admin/sessions"),
            ("sessions", rest) => session_page(
                Whose::Everyones,
                rest,
                ["/admin/sessions/:session", "/admin/sessions/:session/timeline", "/admin/sessions/:session/watch"],
            )?,
            ("history", "") => (Page::History(Whose::Everyones), "/admin/history"),
            ("usage", "") => (Page::Usage, "/admin/usage"),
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

fn grid_page(path: &str) -> Option<(GridPage<'_>, &'static str)> {
    Some(match split(path)? {
        ("newsessionqueue", "/queue") => (GridPage::Queue, "/se/grid/newsessionqueue/queue"),
        ("distributor", "/status") => (GridPage::Nodes, "/se/grid/distributor/status"),
        ("distributor", rest) => match split(rest.strip_prefix("/node")?)? {
            (id, "/drain") => (GridPage::Drain(id), "/se/grid/distributor/node/:node/drain"),
            (id, "") => (GridPage::Node(id), "/se/grid/distributor/node/:node"),
            _ => return None,
        },
        ("session", rest) => match split(rest)? {
            (id, "") => (GridPage::Session(id), "/se/grid/session/:session"),
            (id, "/uri") => (GridPage::SessionUri(id), "/se/grid/session/:session/uri"),
            _ => return None,
        },
        _ => return None,
    })
}

fn session_page<'a>(whose: Whose, path: &'a str, labels: [&'static str; 3]) -> Option<(Page<'a>, &'static str)> {
    match split(path).filter(|(id, _)| !id.is_empty())? {
        (id, "") => Some((Page::Session(whose, id), labels[0])),
        (id, "/timeline") => Some((Page::Timeline(whose, id), labels[1])),
        (id, "/watch") => Some((Page::Watch(whose, id), labels[2])),
        _ => None,
    }
}

/// The first segment, and the rest from its slash on.
fn split(path: &str) -> Option<(&str, &str)> {
    let path = path.strip_prefix('/')?;
    Some(path.split_at(memchr::memchr(b'/', path.as_bytes()).unwrap_or(path.len())))
}

/// The same, past any number of slashes. The segment is empty at the end of the path.
fn split_loosely(path: &str) -> (&str, &str) {
    let path = path.trim_start_matches('/');
    path.split_at(memchr::memchr(b'/', path.as_bytes()).unwrap_or(path.len()))
}

fn last(path: &str) -> Option<&str> {
    split(path).filter(|(segment, rest)| !segment.is_empty() && rest.is_empty()).map(|(segment, _)| segment)
}

#[cfg(any(test, fuzzing))]
pub fn fuzz_path(path: &str) {
    if let Some((Route::Session { id, rest, .. }, _)) = Route::parse(&Method::GET, path, "/grid") {
        assert!(!id.contains('/') && path.ends_with(rest) && (rest.is_empty() || rest.starts_with('/')));
        crate::fleet::session_id::fuzz(id);
    }
    // A URL parser tidies a path only where it has a dot segment.
    let is_plain =
        path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/.%_;".contains(&byte));
    if !crate::proxy::target::has_dot_segment(path) && is_plain {
        assert_eq!(url::Url::parse(&format!("http://pool{path}")).unwrap().path(), path);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::proxy::target::has_dot_segment;

    #[test]
    fn a_sub_path_that_looks_like_a_route_hides_none() {
        for path in ["/wd/hub/session", "/wd/wd/hub/session"] {
            assert_eq!(Route::parse(&Method::GET, path, "/wd").unwrap().0, Route::Create { prefix: HUB });
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_commands_path_is_split_without_loss(hub: bool, base in "(/[a-z]{12})?", id in "[^/]+", rest in "(/.*)?") {
            let path = format!("{base}{}/session/{id}{rest}", if hub { HUB } else { "" });
            prop_assert_eq!(Route::parse(&Method::GET, &path, &base).unwrap().0, Route::Session { service: Service::WebDriver, id: &id, rest: &rest });
        }

        #[test]
        fn dots_are_found_in_any_encoding(before in "(/[a-z.]{3,5})*", dots in r"(\.|%2e|%2E){1,2}", after in "((/|%2f|%5C|;).*)?") {
            prop_assert!(!has_dot_segment(&before));
            let path = format!("{before}/{dots}{after}");
            prop_assert!(has_dot_segment(&path));
        }
    }
}
