//! How the kinds of pool differ, as data.

use std::time::Duration;

use http::HeaderName;

use crate::config::Kind;

static SELENWRIGHT_NO_WAIT: HeaderName = HeaderName::from_static("x-selenwright-no-wait");
static SELENOID_NO_WAIT: HeaderName = HeaderName::from_static("x-selenoid-no-wait");

pub struct Ways {
    /// What goes before `/session`.
    pub prefix: &'static str,
    /// The same for WebSockets, in the order to try.
    pub socket_prefixes: &'static [&'static str],
    /// The headers that make a full pool say so at once.
    pub no_wait: &'static [&'static HeaderName],
    /// It holds a create when full, and only its status tells.
    pub fills_silently: bool,
    /// Its status is worth reading for the load and the sessions.
    pub reports_load: bool,
    /// We close an idle connection before the backend would, or a POST could be lost on it.
    pub idle_timeout: Duration,
}

const HUB_PREFIX: &str = "/wd/hub";

static SELENWRIGHT: Ways = Ways {
    prefix: HUB_PREFIX,
    socket_prefixes: &[HUB_PREFIX],
    no_wait: &[&SELENWRIGHT_NO_WAIT],
    fills_silently: false,
    reports_load: true,
    idle_timeout: Duration::from_secs(30),
};
static SELENOID: Ways = Ways { no_wait: &[&SELENOID_NO_WAIT], ..SELENWRIGHT };
static GRID: Ways = Ways { prefix: "", socket_prefixes: &[""], no_wait: &[], fills_silently: true, ..SELENWRIGHT };
/// Servers built on Node.js close idle connections after five seconds.
static DRIVER: Ways = Ways { fills_silently: false, reports_load: false, idle_timeout: Duration::from_secs(4), ..GRID };
static HUB: Ways = Ways {
    socket_prefixes: &[HUB_PREFIX, ""],
    no_wait: &[&SELENOID_NO_WAIT, &SELENWRIGHT_NO_WAIT],
    idle_timeout: DRIVER.idle_timeout,
    ..SELENWRIGHT
};

impl Ways {
    pub(super) fn of(kind: Kind) -> &'static Self {
        match kind {
            Kind::Selenwright => &SELENWRIGHT,
            Kind::Selenoid => &SELENOID,
            Kind::SeleniumGrid => &GRID,
            Kind::Driver => &DRIVER,
            Kind::Hub => &HUB,
        }
    }
}
