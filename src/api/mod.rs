//! The replies that the router makes itself.

mod call;
mod console;
mod fleet;
mod gauges;
mod ggr;
mod grid;
mod history;
mod registration;
mod reply;
mod search;
mod sessions;
mod status;
mod stored;
mod usage;

pub use call::{Call, Whose, decode, off_thread, parameter};
#[cfg(any(test, fuzzing))]
pub use grid::fuzz::{graphql as fuzz_graphql, hub_create as fuzz_hub_create};
pub use grid::{GridPage, queue_entry};
use http::Method;
pub use reply::Reply;
pub use sessions::{WATCH, end_playwright_session};
pub use stored::Files;

use crate::config::Endpoint;
use crate::runtime::Rules;
use crate::webdriver::Error;

/// Text in a variant is a path segment, still percent-encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Page<'a> {
    Ping,
    Status,
    HubStatus,
    Ready,
    /// Leads to the console from this many folders down.
    Home(usize),
    Quota,
    Config,
    Metrics,
    Host(&'a str),
    Sessions(Whose),
    Session(Whose, &'a str),
    History(Whose),
    Timeline(Whose, &'a str),
    Watch(Whose, &'a str),
    /// Every pool's.
    Files(Files),
    PutSettings,
    Usage,
    Queue,
    Pools,
    Drain(&'a str),
    Users,
    Failures,
    Registration(&'a str),
    Grid(GridPage<'a>),
    /// `None` without the slash after `/ui`.
    Console(Option<&'a str>),
}

impl Page<'_> {
    /// As an `Allow` header lists them.
    pub fn methods(self, rules: &Rules) -> &'static str {
        match self {
            Self::Session(..) | Self::Grid(GridPage::Node(_)) => "DELETE",
            Self::Drain(_) => "POST, DELETE",
            Self::PutSettings => "PUT",
            Self::Registration(_) => "PUT, DELETE",
            Self::Grid(GridPage::Query | GridPage::Drain(_)) => "POST",
            Self::Queue | Self::Grid(GridPage::Queue) => "GET, HEAD, DELETE",
            Self::Quota | Self::Host(_) if rules.ggr_pages => "GET, HEAD, POST",
            _ => "GET, HEAD",
        }
    }

    /// Whether a page that is open to all is another for some callers, where pools can register.
    pub fn depends_on_caller(self) -> bool {
        matches!(self, Self::Status | Self::HubStatus | Self::Grid(_) | Self::Registration(_))
    }

    /// Whether its work and its reply grow with the fleet or its history.
    pub fn is_costly(self) -> bool {
        !matches!(
            self,
            Self::Ping
                | Self::Ready
                | Self::Home(_)
                | Self::Console(_)
                | Self::Host(_)
                | Self::Session(..)
                | Self::Watch(..)
                | Self::Drain(_)
                | Self::Registration(_)
                | Self::Grid(GridPage::Drain(_) | GridPage::Node(_) | GridPage::Session(_) | GridPage::SessionUri(_))
        )
    }

    pub fn has_body(self) -> bool {
        matches!(self, Self::Registration(_) | Self::Grid(GridPage::Query) | Self::PutSettings)
    }

    /// What a page asks beyond its scope, before its body is read.
    pub fn admit(self, call: &Call) -> Result<(), Error> {
        match self {
            Self::Registration(_) => registration::admit(call),
            Self::Grid(page) => page.admit(call),
            Self::Console(_) | Self::Home(_) if call.snapshot.config.hides_console => {
                Err(Error::new(404, "unknown command", "the console is turned off"))
            }
            _ => Ok(()),
        }
    }

    /// The method is one of `methods`, and the caller is admitted. `address` gives the router's, as this client knows it.
    pub async fn answer(
        self,
        call: &Call<'_>,
        body: Vec<u8>,
        address: impl FnOnce() -> Endpoint,
    ) -> Result<Reply, Error> {
        let Call { router, snapshot, .. } = *call;
        Ok(match self {
            Self::Ping if snapshot.rules.ggr_pages => ggr::ping(call),
            Self::Ping => status::ping(),
            Self::Status if snapshot.rules.is_grid => status::hub(call).await?,
            Self::Status => status::rollup(call).await?,
            Self::HubStatus => status::hub(call).await?,
            Self::Ready => status::ready(router),
            Self::Home(depth) => console::lead_there(snapshot.config.public_url.as_ref(), depth),
            Self::Quota if snapshot.rules.ggr_pages => ggr::quota(call),
            Self::Quota => status::quota(call).await,
            Self::Config => Reply::json(&snapshot.config.sanitized),
            Self::Metrics => off_thread(move || gauges::render(router)).await??,
            Self::Host(id) => status::host(call, id).await?,
            Self::Sessions(whose) => sessions::list(call, whose).await?,
            Self::Session(whose, id) => sessions::end(call, whose, &decode(id)).await?,
            Self::History(whose) => history::list(call, whose).await?,
            Self::Timeline(whose, id) => history::timeline(call, whose, &decode(id)).await?,
            Self::Watch(whose, id) => sessions::ways_to_watch(call, whose, &decode(id)).await?,
            Self::Files(files) => stored::list(call, files).await?,
            Self::PutSettings => stored::put_settings(call, body).await?,
            Self::Usage => usage::answer(call).await?,
            Self::Queue if call.method == Method::DELETE => fleet::clear_queue(router).await,
            Self::Queue => fleet::queue(router).await,
            Self::Pools => fleet::pools(call).await?,
            Self::Drain(pool) => fleet::drain(call, &decode(pool)).await?,
            Self::Users => fleet::users(call).await,
            Self::Failures => Reply::json(&serde_json::json!({"failures": router.failures.newest_first()})),
            Self::Registration(id) => registration::answer(call, &decode(id), &body).await?,
            Self::Grid(page) => page.answer(call, body, address()).await?,
            Self::Console(file) => console::serve(file).await?,
        })
    }
}
