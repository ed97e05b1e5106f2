//! The operator's console: static files that call the admin API.

mod assets;

use http::HeaderValue;
use http::header::{CONTENT_SECURITY_POLICY, LOCATION};

use super::reply::Reply;
use crate::config::Endpoint;
use crate::webdriver::Error;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; \
    media-src blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub fn serve(file: Option<&str>) -> Result<Reply, Error> {
    let file = match file {
        // Relative, so that it holds under any sub-path.
        None => return Ok(Reply::empty(308).with(LOCATION, "ui/")),
        Some("") => "index.html",
        Some(file) => file,
    };
    let asset = assets::ASSETS.iter().find(|(name, ..)| *name == file);
    let (_, content_type, content) =
        asset.ok_or_else(|| Error::new(404, "unknown command", "the console has no such file"))?;
    Ok(Reply::content(content_type, *content).with(CONTENT_SECURITY_POLICY, POLICY))
}

/// Without a `public_url` the address is relative, so that it holds under any sub-path.
pub fn lead_there(public_url: Option<&Endpoint>, depth: usize) -> Reply {
    let root = public_url.map_or_else(|| "../".repeat(depth), |url| format!("{}/", url.path));
    let location = HeaderValue::try_from(root + "ui/").ok();
    Reply { headers: Vec::from_iter(location.map(|location| (LOCATION, location))), ..Reply::empty(302) }
}
