//! How the dialects differ, as data, so that the request path never asks which one it serves.

use crate::auth::Scope;
use crate::config::{Dialect, Overview};
use crate::fleet::matching::Matching;
use crate::fleet::session_id::Form;
use crate::webdriver::capabilities::Reading;

pub struct Rules {
    pub id_form: Form,
    pub matching: Matching,
    pub reading: Reading,

    pub command_scope: Scope,
    /// Of `/vnc` and `/devtools`.
    pub screen_scope: Scope,
    /// Of the other side routes.
    pub files_scope: Scope,
    /// Of what Selenium Grid lets one read.
    pub grid_scope: Scope,
    /// Of reading the admin API.
    pub overview_scope: Scope,
    pub wrong_password_is_guest: bool,
    pub forwards_authorization: bool,
    /// A page of another site may send what only reads. It cannot see the reply, but can play a video.
    pub lets_pages_read: bool,
    /// `/vnc` and `/logs` open for a foreign origin that a proxy has passed on, as selenoid-ui's does.
    pub relays_screens: bool,
    /// The same for a quit.
    pub relays_quits: bool,
    /// No route tells a guest the ID of a session, so a page whose name points here has none to use.
    pub hides_ids_from_guests: bool,
    /// Only this machine can connect: it needs no credentials, and must name the router by a loopback address.
    pub is_local: bool,

    pub unknown_browser_status: u16,
    pub malformed_id_status: u16,
    /// Stands in for the last pool's status when every attempt has failed.
    pub failure_status: Option<u16>,
    /// Errors carry the status that JSON Wire clients look for.
    pub legacy_errors: bool,
    pub ggr_pages: bool,
    /// `/status` has Grid's form alone, and a create that finds no browser gets Grid's 500.
    pub is_grid: bool,
    /// It is the end of the line, and so refuses every create that the W3C calls invalid.
    pub is_strict: bool,
}

/// Every guard is on here. A dialect names those that it turns off.
static STRICT: Rules = Rules {
    id_form: Form::Keyed,
    matching: Matching::Lenient,
    reading: Reading::W3c,
    command_scope: Scope::User,
    screen_scope: Scope::Side,
    files_scope: Scope::Side,
    grid_scope: Scope::Admin,
    overview_scope: Scope::Admin,
    wrong_password_is_guest: true,
    forwards_authorization: false,
    lets_pages_read: false,
    relays_screens: false,
    relays_quits: false,
    hides_ids_from_guests: false,
    is_local: false,
    unknown_browser_status: 400,
    malformed_id_status: 400,
    failure_status: None,
    legacy_errors: false,
    ggr_pages: false,
    is_grid: false,
    is_strict: false,
};
static GRIDLANE: Rules = Rules { lets_pages_read: true, relays_screens: true, hides_ids_from_guests: true, ..STRICT };
static HUB: Rules =
    Rules { lets_pages_read: true, grid_scope: Scope::User, malformed_id_status: 404, is_grid: true, ..STRICT };
static OPEN_HUB: Rules = Rules { overview_scope: Scope::User, ..HUB };
static STANDALONE: Rules = Rules { is_strict: true, malformed_id_status: 404, ..STRICT };
static STANDALONE_WITH_USER: Rules = Rules { overview_scope: Scope::User, ..STANDALONE };
static LOCAL_STANDALONE: Rules = Rules { is_local: true, ..STANDALONE };
static GGR: Rules = Rules {
    id_form: Form::Ggr,
    matching: Matching::Ggr,
    reading: Reading::Ggr,
    command_scope: Scope::Public,
    screen_scope: Scope::Public,
    files_scope: Scope::User,
    wrong_password_is_guest: false,
    forwards_authorization: true,
    relays_quits: true,
    unknown_browser_status: 404,
    malformed_id_status: 404,
    failure_status: Some(500),
    legacy_errors: true,
    ggr_pages: true,
    ..GRIDLANE
};

impl Rules {
    pub fn of(dialect: Dialect) -> &'static Self {
        match dialect {
            Dialect::Gridlane => &GRIDLANE,
            Dialect::Ggr => &GGR,
            Dialect::Standalone { overview: Overview::Admin } => &STANDALONE,
            Dialect::Standalone { overview: Overview::Users } => &STANDALONE_WITH_USER,
            Dialect::Standalone { overview: Overview::ThisMachine } => &LOCAL_STANDALONE,
            Dialect::Hub { overview: Overview::Users } => &OPEN_HUB,
            Dialect::Hub { .. } => &HUB,
        }
    }
}
