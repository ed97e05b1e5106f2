//! Selenoid, from which Selenwright descends.

use super::{Kind, SELENWRIGHT};

pub static SELENOID: Kind = Kind {
    name: "selenoid",
    needs_origin: true,
    no_wait: &["x-selenoid-no-wait"],
    has_history_settings: false,
    ..SELENWRIGHT
};
