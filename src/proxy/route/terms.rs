//! What each route asks of a request: whose it must be, whether a web page may send it, and how large it may be.
//!
//! No match here has a catch-all, so a new route does not compile until it has stated all three.

use http::Method;

use super::table::Route;
use crate::api::{GridPage, Page, Whose};
use crate::auth::Scope;
use crate::proxy::request::MAX_CREATE;
use crate::proxy::target::Service;
use crate::runtime::Rules;

#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub scope: Scope,
    pub effect: Effect,
    pub body: Body,
}

/// What a web page would achieve by the request, even if it cannot see the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Reads,
    /// The screen or the live log, as selenoid-ui opens them.
    Watches,
    Quits,
    Acts,
    StartsBrowser,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body {
    UpTo(usize),
    /// It goes to the pool as it comes, and is never held.
    Streams,
}

pub const MAX_FOR_PAGE: usize = 64 << 10;
const SMALL: Body = Body::UpTo(MAX_FOR_PAGE);

impl Terms {
    pub const OF_NO_ROUTE: Self = Self { scope: Scope::Public, effect: Effect::Reads, body: SMALL };
}

impl Route<'_> {
    pub fn terms(self, rules: &Rules, method: &Method) -> Terms {
        let by_method = if method.is_safe() { Effect::Reads } else { Effect::Acts };
        let (scope, effect, body) = match self {
            Self::Create { .. } => (Scope::User, Effect::StartsBrowser, Body::UpTo(MAX_CREATE)),
            Self::Playwright { .. } => (Scope::User, Effect::StartsBrowser, SMALL),
            Self::EndPlaywright { .. } => (Scope::User, Effect::Acts, SMALL),
            Self::History { .. } => (Scope::Side, by_method, Body::Streams),
            Self::Page(page) => (scope_of(page, rules, method), by_method, SMALL),
            Self::Session { service, rest, .. } => {
                let watches = if method.is_safe() { Effect::Watches } else { Effect::Acts };
                let (scope, effect) = match service {
                    Service::WebDriver if method == Method::DELETE && rest.len() <= 1 => {
                        (rules.command_scope, Effect::Quits)
                    }
                    Service::WebDriver | Service::Bidi => (rules.command_scope, Effect::Acts),
                    Service::DevTools => (rules.screen_scope, Effect::Acts),
                    Service::Vnc => (rules.screen_scope, watches),
                    Service::Logs => (rules.files_scope, watches),
                    Service::Video | Service::Download | Service::Downloads | Service::Clipboard => {
                        (rules.files_scope, by_method)
                    }
                };
                (scope, effect, Body::Streams)
            }
        };
        Terms { scope, effect, body }
    }
}

fn scope_of(page: Page, rules: &Rules, method: &Method) -> Scope {
    let overview = if method.is_safe() { rules.overview_scope } else { Scope::Admin };
    match page {
        Page::Ping | Page::Status | Page::HubStatus | Page::Ready | Page::Home(_) | Page::Console(_) => Scope::Public,
        Page::Grid(GridPage::Query | GridPage::Nodes | GridPage::Session(_) | GridPage::SessionUri(_)) => {
            rules.grid_scope
        }
        Page::Grid(GridPage::Queue) if method.is_safe() => rules.grid_scope,
        // `Page::admit` wants the registration secret.
        Page::Grid(GridPage::Queue | GridPage::Drain(_) | GridPage::Node(_)) | Page::Registration(_) => Scope::Public,
        Page::Quota => Scope::User,
        Page::Host(_) => rules.files_scope,
        Page::Sessions(Whose::Own)
        | Page::Session(Whose::Own, _)
        | Page::History(Whose::Own)
        | Page::Timeline(Whose::Own, _)
        | Page::Watch(Whose::Own, _)
        | Page::PutSettings => Scope::Side,
        Page::Sessions(Whose::Everyones)
        | Page::History(Whose::Everyones)
        | Page::Timeline(Whose::Everyones, _)
        | Page::Watch(Whose::Everyones, _)
        | Page::Usage
        | Page::Queue
        | Page::Pools
        | Page::Users
        | Page::Failures => overview,
        Page::Session(Whose::Everyones, _) | Page::Config | Page::Metrics | Page::Drain(_) | Page::Files(_) => {
            Scope::Admin
        }
    }
}
