//! The replies that the router makes itself.

mod call;
mod console;
mod fleet;
mod gauges;
mod ggr;
mod reply;
mod sessions;
mod status;

pub use call::{Call, Whose, decode, off_thread, parameter};
use http::Method;
pub use reply::Reply;
pub use sessions::end_playwright_session;

use crate::auth::Scope;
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
    Queue,
    Pools,
    Drain(&'a str),
    Users,
    Failures,
    /// `None` without the slash after `/ui`.
    Console(Option<&'a str>),
}

impl Page<'_> {
    pub fn scope(self, rules: &Rules) -> Scope {
        match self {
            Self::Ping | Self::Status | Self::HubStatus | Self::Ready | Self::Home(_) | Self::Console(_) => {
                Scope::Public
            }
            Self::Quota => Scope::User,
            Self::Host(_) => rules.files_scope,
            Self::Sessions(Whose::Own) | Self::Session(Whose::Own, _) => Scope::Side,
            Self::Sessions(Whose::Everyones) | Self::Session(Whose::Everyones, _) => Scope::Admin,
            Self::Config
            | Self::Metrics
            | Self::Queue
            | Self::Pools
            | Self::Drain(_)
            | Self::Users
            | Self::Failures => Scope::Admin,
        }
    }

    /// As an `Allow` header lists them.
    pub fn methods(self, rules: &Rules) -> &'static str {
        match self {
            Self::Session(..) => "DELETE",
            Self::Drain(_) => "POST, DELETE",
            Self::Queue => "GET, HEAD, DELETE",
            Self::Quota | Self::Host(_) if rules.ggr_pages => "GET, HEAD, POST",
            _ => "GET, HEAD",
        }
    }

    /// The method is one of `methods`, and the caller has the page's scope.
    pub async fn answer(self, call: &Call<'_>) -> Result<Reply, Error> {
        let Call { router, snapshot, .. } = *call;
        Ok(match self {
            Self::Ping if snapshot.rules.ggr_pages => ggr::ping(call),
            Self::Ping => status::ping(),
            Self::Status => status::rollup(call),
            Self::HubStatus => status::hub(call),
            Self::Ready => status::ready(router),
            Self::Home(depth) => console::lead_there(snapshot.config.public_url.as_ref(), depth),
            Self::Quota if snapshot.rules.ggr_pages => ggr::quota(call),
            Self::Quota => status::quota(call).await,
            Self::Config => Reply::json(&snapshot.config.sanitized),
            Self::Metrics => off_thread(move || gauges::render(router)).await??,
            Self::Host(id) => status::host(snapshot, id)?,
            Self::Sessions(whose) => sessions::list(call, whose).await?,
            Self::Session(whose, id) => sessions::end(call, whose, &decode(id)).await?,
            Self::Queue if call.method == Method::DELETE => fleet::clear_queue(router).await,
            Self::Queue => fleet::queue(router).await,
            Self::Pools => fleet::pools(call).await,
            Self::Drain(pool) => fleet::drain(call, &decode(pool)).await?,
            Self::Users => fleet::users(call).await,
            Self::Failures => Reply::json(&serde_json::json!({"failures": router.failures.newest_first()})),
            Self::Console(file) => console::serve(file)?,
        })
    }
}
