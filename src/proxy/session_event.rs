//! A test's own event at a pool that has registered over HTTP. That has no event bus, so the hub publishes for it.

use bytes::Bytes;
use http::Method;
use pingora_proxy::Session;
use serde_json::json;

use super::page::read_body;
use super::request::Request;
use super::respond::{self, Stop};
use super::target::{Service, Target};
use crate::api::Reply;
use crate::discovery::EventBus;
use crate::webdriver::session_event::{MAX_BODY, ROUTE, for_bus};

pub fn is_one(session: &Session, target: &Target, rest: &str) -> bool {
    rest == ROUTE
        && session.req_header().method == Method::POST
        && target.service == Service::WebDriver
        && target.backend.pool.source() == "registration"
        && EventBus::of_process().is_some()
}

pub async fn pass_on(session: &mut Session, request: &mut Request, mut target: Target) -> Result<Reply, Stop> {
    let (body, backend) = (Bytes::from(read_body(session, request, MAX_BODY).await?), target.backend.clone());
    let path = [backend.pool.kind().prefix, "/session/", &target.id_in_path(), ROUTE];
    let mut reply =
        backend.send((Method::POST, &path), Some(body.clone()), request.caller(), request.time_limit).await?;
    request.status = reply.head.status.as_u16();
    let (node, url) = (backend.pool.node_id(), backend.destination.endpoint.url());
    let origin = json!({"nodeId": node, "nodeUri": url, "sessionId": target.ids().upstream});
    if let Some((bus, data)) = EventBus::of_process().zip(for_bus(&body, &reply.body, origin)) {
        bus.publish_for_pool("session-event", data.as_bytes());
    }
    let body = target.conclude(request, request.status, &reply.body).map_or(reply.body, Into::into);
    target.note_command(session.req_header(), request);
    respond::mark_as_webdriver(&mut reply.head);
    Ok(Reply { status: request.status, headers: respond::relayed_headers(&reply.head), body })
}
