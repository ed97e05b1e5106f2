//! What a pool says that it can start, where it serves two protocols and its status does not tell them apart.

use std::time::Duration;

#[derive(Debug, Default, PartialEq)]
pub struct Images {
    pub all: Vec<Image>,
    /// After this silence it ends a session. Zero if it never does, and `None` if it does not say.
    pub idle_timeout: Option<Duration>,
    /// It turns a create away when it is full, even one that would wait.
    pub never_queues: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    pub name: String,
    pub version: String,
    pub is_playwright: bool,
    /// What it looks up for a request that has this name and no version.
    pub default_version: String,
}

/// Where a kind of pool tells of its images.
#[derive(Clone, Copy, Debug)]
pub struct ImagesRoute {
    pub path: &'static str,
    /// `None` if the body is no such list.
    pub read: fn(&[u8]) -> Option<Images>,
}
