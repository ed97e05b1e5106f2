//! The operator's console: static files that call the admin API.

mod assets;

use http::HeaderValue;
use http::header::{CONTENT_SECURITY_POLICY, LOCATION};

use super::call::off_thread;
use super::reply::Reply;
use crate::config::Endpoint;
use crate::webdriver::Error;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; \
    media-src blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub async fn serve(file: Option<&str>) -> Result<Reply, Error> {
    let file = match file {
        // Relative, so that it holds under any sub-path.
        None => return Ok(Reply::empty(308).with(LOCATION, "ui/")),
        Some("") => "index.html",
        Some("history") => "history.html",
        Some("usage") => "usage.html",
        Some(file) if file.strip_prefix("sessions/").is_some_and(|id| !id.is_empty() && !id.contains('/')) => {
            "session.html"
        }
        Some(file) if file.starts_with("novnc/") => return novnc(file.to_owned()).await,
        Some(file) => file,
    };
    let asset = assets::ASSETS.iter().find(|(name, ..)| *name == file);
    let (_, content_type, content) = asset.ok_or_else(no_such_file)?;
    Ok(Reply::content(content_type, *content).with(CONTENT_SECURITY_POLICY, POLICY))
}

fn no_such_file() -> Error {
    Error::new(404, "unknown command", "the console has no such file")
}

/// A script of the noVNC that this machine has installed.
async fn novnc(file: String) -> Result<Reply, Error> {
    let is_plain = |segment: &str| {
        !segment.is_empty()
            && !segment.starts_with('.')
            && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let is_library = ["novnc/core/", "novnc/vendor/"].iter().any(|folder| file.starts_with(folder));
    if !(is_library && file.ends_with(".js") && file.split('/').all(is_plain)) {
        return Err(no_such_file());
    }
    let read = move || {
        let folders = std::env::var_os("XDG_DATA_DIRS").filter(|folders| !folders.is_empty());
        let folders = folders.unwrap_or_else(|| "/usr/local/share:/usr/share".into());
        std::env::split_paths(&folders).find_map(|folder| std::fs::read(folder.join(&file)).ok())
    };
    let script = off_thread(read).await?.ok_or_else(no_such_file)?;
    Ok(Reply::content("text/javascript; charset=utf-8", script).with(CONTENT_SECURITY_POLICY, POLICY))
}

/// Without a `public_url` the address is relative, so that it holds under any sub-path.
pub fn lead_there(public_url: Option<&Endpoint>, depth: usize) -> Reply {
    let root = public_url.map_or_else(|| "../".repeat(depth), |url| format!("{}/", url.path));
    let location = HeaderValue::try_from(root + "ui/").ok();
    Reply { headers: Vec::from_iter(location.map(|location| (LOCATION, location))), ..Reply::empty(302) }
}
