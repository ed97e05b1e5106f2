//! A request's first step: what it asks for, and whether its caller may.

mod access;
mod table;

use http::{Uri, header};
use pingora_http::RequestHeader;
pub use table::Route;
#[cfg(any(test, fuzzing))]
pub use table::fuzz_path;

use super::origin::Origin;
use super::request::{ListenerKind, Request};
use super::respond::Stop;
use super::target::has_dot_segment;
use crate::api::{Page, Reply};
use crate::auth::Scope;
use crate::observe::metrics::method_label;
use crate::observe::traces::Span;
use crate::webdriver::Error;

pub async fn find<'a>(head: &RequestHeader, uri: &'a Uri, request: &mut Request) -> Result<Route<'a>, Stop> {
    let (path, config, rules) = (uri.path(), &request.snapshot.config, request.snapshot.rules);
    let (route, label) = Route::parse(&head.method, path, &config.sub_path).unzip();
    let route = match request.listener() {
        ListenerKind::Main => {
            request.route = label.unwrap_or("other");
            request.scope = route.map_or(Scope::Public, |route| route.scope(rules, &head.method));
            request.span = Span::request(method_label(&head.method), request.route, &head.headers);
            request.origin = Origin::of(&head.headers, config);
            route
        }
        ListenerKind::Metrics => route.filter(|route| *route == Route::Page(Page::Metrics)),
    };
    if has_dot_segment(path) && !matches!(route, Some(Route::Page(Page::Drain(_)))) {
        return Err(Error::invalid("the path must have no . or .. segment").into());
    }
    if config.allowed_origins.is_some()
        && let Some(reply) = request.origin.preflight(&head.method, &head.headers)
    {
        return Err(Stop::Reply(reply));
    }
    access::admit(head, route, uri.query().unwrap_or_default(), request).await?;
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
    Ok(route)
}
