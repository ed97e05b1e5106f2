//! A host of a quota file, which may be of any other kind.

use super::driver::DRIVER;
use super::kind::Kind;
use super::selenwright::SELENWRIGHT;

pub static GGR_HOST: Kind = Kind {
    name: "hub",
    socket_prefixes: &["/wd/hub", ""],
    needs_origin: true,
    no_wait: &["x-selenoid-no-wait", "x-selenwright-no-wait"],
    has_history_settings: false,
    idle_timeout: DRIVER.idle_timeout,
    ..SELENWRIGHT
};
