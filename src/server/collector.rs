//! Carries the trace exporter's requests, over the client that reaches the pools.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::{Request, Response, header};
use opentelemetry_http::{HttpClient, HttpError};
use tokio::runtime::Handle;
use tokio::time::timeout;

use crate::backend::{Destination, ROUTER, assemble, fetch};
use crate::config::parse_endpoint;
use crate::observe::clock::{AtomicMoment, Moment};

const DEFAULT_TIMEOUT_MS: u64 = 10_000;
const COMPLAIN_EVERY: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Collector {
    /// The exporter has a thread of its own, with no runtime.
    runtime: Handle,
    timeout: Duration,
    complained: AtomicMoment,
}

impl Collector {
    pub fn new() -> Self {
        let settings = ["OTEL_EXPORTER_OTLP_TRACES_TIMEOUT", "OTEL_EXPORTER_OTLP_TIMEOUT"];
        let millis = settings.into_iter().find_map(|name| std::env::var(name).ok()?.parse().ok());
        let timeout = Duration::from_millis(millis.unwrap_or(DEFAULT_TIMEOUT_MS));
        Self { runtime: Handle::current(), timeout, complained: AtomicMoment::never() }
    }
}

#[async_trait]
impl HttpClient for Collector {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let limit = self.timeout;
        let sent = self.runtime.spawn(async move { timeout(limit, send(request)).await }).await?;
        let sent = sent.unwrap_or_else(|_| Err("the collector did not answer in time".into()));
        let complaint = match &sent {
            Ok(reply) if reply.status().is_success() => None,
            Ok(reply) => Some(format!("the collector answered {}", reply.status())),
            Err(error) => Some(error.to_string()),
        };
        if let Some(why) = complaint.filter(|_| self.complained.get().elapsed() > COMPLAIN_EVERY) {
            self.complained.advance(Moment::now());
            log::warn!(error = &*why; "trace export failed");
        }
        sent
    }
}

async fn send(request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
    let (mut parts, body) = request.into_parts();
    let endpoint = parse_endpoint(&parts.uri.to_string()).map_err(|why| format!("the endpoint {why}"))?;
    let destination = Destination::new(&endpoint, None, None);
    parts.headers.insert(header::HOST, destination.host_header.clone());
    let target = parts.uri.path_and_query().cloned().map(Into::into).unwrap_or_default();
    let reply =
        fetch((&destination, &ROUTER), assemble(parts.method, target, parts.headers), vec![body], Default::default())
            .await;
    let reply = reply.map_err(|unanswered| unanswered.why)?;
    Ok(Response::from_parts(reply.head.into(), reply.body))
}
