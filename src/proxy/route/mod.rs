//! A request's first step: what it asks for, and whether its caller may.

mod access;
mod form;
mod table;
mod terms;
mod web_pages;

use http::{Uri, header};
use pingora_proxy::Session;
pub use table::Route;
#[cfg(any(test, fuzzing))]
pub use table::fuzz_path;
pub use terms::MAX_FOR_PAGE;
use terms::{Body, Terms};

use super::origin::Origin;
use super::request::{ListenerKind, Request};
use super::respond::{self, Stop};
use super::target::has_dot_segment;
use crate::api::{Page, Reply};
use crate::observe::metrics::method_label;
use crate::observe::traces::Span;
use crate::webdriver::Error;

pub async fn find<'a>(session: &mut Session, uri: &'a Uri, request: &mut Request) -> Result<Route<'a>, Stop> {
    let (form, head) = (form::check(session), session.req_header());
    let (path, config, rules) = (uri.path(), &request.snapshot.config, request.snapshot.rules);
    let (route, label) = Route::parse(&head.method, path, &config.sub_path).unzip();
    let mut terms = Terms::OF_NO_ROUTE;
    let route = match request.listener() {
        ListenerKind::Main => {
            request.route = label.unwrap_or("other");
            terms = route.map_or(terms, |route| route.terms(rules, &head.method));
            request.scope = terms.scope;
            request.span = Span::request(method_label(&head.method), request.route, &head.headers);
            request.origin = Origin::of(&head.headers, config);
            route
        }
        ListenerKind::Metrics => route.filter(|route| *route == Route::Page(Page::Metrics)),
    };
    form?;
    if has_dot_segment(path) && !matches!(route, Some(Route::Page(Page::Drain(_)))) {
        return Err(Error::invalid("the path must have no . or .. segment").into());
    }
    if config.allowed_origins.is_some()
        && let Some(reply) = request.origin.preflight(&head.method, &head.headers)
    {
        return Err(Stop::Reply(reply));
    }
    access::admit(head, (route, terms.effect), uri.query().unwrap_or_default(), request).await?;
    let route = route.ok_or_else(|| {
        Error::new(
            404,
            "unknown command",
            "no such route; sessions start at /wd/hub/session, and the console is at /ui/",
        )
    })?;
    if let Some(allowed) =
        route.methods(rules).filter(|allowed| !allowed.split(", ").any(|method| head.method == method))
    {
        let error = Error::new(405, "unknown method", format!("this route takes {allowed}"));
        return Err(Stop::Reply(Reply::error(&error, rules).with(header::ALLOW, allowed)));
    }
    // A create's refusal is counted, so it is made where the body is read.
    if let Body::UpTo(limit) = terms.body
        && !matches!(route, Route::Create { .. })
        && respond::content_length(&head.headers).is_some_and(|length| length > limit)
    {
        return Err(too_large(limit).into());
    }
    Ok(route)
}

pub fn too_large(limit: usize) -> Error {
    Error { status: 413, ..Error::invalid(format!("the body is over {} KiB", limit >> 10)) }
}
