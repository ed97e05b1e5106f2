//! Where a pool has what a request asks for.

use std::borrow::Cow;

use http::Uri;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::api::decode;
use crate::proxy::request::{Request, query_for_pool};
use crate::proxy::target::{CommandKind, Service, Target};
use crate::sessions::Key;
use crate::webdriver::Error;

const IN_FILE_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub fn at_pool(request: &Request, target: &Target, rest: &str, query: &str) -> Result<Uri, Error> {
    let (kind, service, id) = (target.backend.pool.kind(), target.service, target.id_in_path());
    let (prefix, name, rest): (_, Cow<str>, _) = match service {
        // Selenwright frees a slot only for a quit with no slash at its end.
        Service::WebDriver if target.kind == CommandKind::Quit => (kind.prefix, id, ""),
        Service::WebDriver if rest == "/se/file" => (kind.prefix, id, kind.upload_path),
        Service::WebDriver => (kind.prefix, id, rest),
        Service::Video | Service::Logs if rest.is_empty() => ("", file_name(request, target, id), ""),
        _ => ("", id, rest),
    };
    let dropped: &[&str] = if !query.is_empty() && could_list_all(service, rest) { &["json"] } else { &[] };
    target.backend.destination.target(&[prefix, service.path(), &name, rest, &query_for_pool(query, dropped)])
}

/// With `json` in its query, any path of a pool's stored files lists everyone's.
fn could_list_all(service: Service, rest: &str) -> bool {
    match service {
        Service::Video | Service::Logs | Service::Downloads => true,
        // The pool passes `/session/<id>/aerokube/<route>/…` on to its own `/<route>/<id>/…`.
        Service::WebDriver => {
            let rest = decode(rest);
            let mut segments = rest.split('/').filter(|segment| !segment.is_empty());
            segments.next() == Some("aerokube") && segments.next() != Some("download")
        }
        _ => false,
    }
}

fn file_name<'a>(request: &Request, target: &Target, id: Cow<'a, str>) -> Cow<'a, str> {
    let key = target.key(request);
    let key = Key::new(key.pool(), key.upstream().strip_suffix(".log").unwrap_or(key.upstream()));
    let names = request.router.ledger.file_names(&key).unwrap_or_default();
    let (own, suffix) = match target.service {
        Service::Video => (names.video, ".mp4"),
        _ => (names.log, ".log"),
    };
    match own.is_empty() {
        true if id.ends_with(suffix) => id,
        true => [&*id, suffix].concat().into(),
        false => utf8_percent_encode(&own, IN_FILE_NAME).to_string().into(),
    }
}
