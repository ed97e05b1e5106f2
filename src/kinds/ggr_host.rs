//! A host of a quota file, which may be of any other kind.

use super::driver::DRIVER;
use super::kind::Kind;
use super::selenoid::SELENOID;

pub static GGR_HOST: Kind = Kind {
    name: "hub",
    socket_prefixes: &["/wd/hub", ""],
    no_wait: &["x-selenoid-no-wait", "x-selenwright-no-wait"],
    idle_timeout: DRIVER.idle_timeout,
    ..SELENOID
};
