//! Selenoid, from which Selenwright descends.

use super::kind::Kind;
use super::selenwright::SELENWRIGHT;

pub static SELENOID: Kind = Kind {
    name: "selenoid",
    needs_origin: true,
    no_wait: &["x-selenoid-no-wait"],
    has_history_settings: false,
    images: None,
    takes_only_ascii: false,
    ..SELENWRIGHT
};
