//! OpenTelemetry spans, which cost one branch while tracing is off.

use std::sync::OnceLock;
use std::time::Duration;

use http::HeaderMap;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanKind, Status, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue, Value};
use opentelemetry_http::{HeaderExtractor, HeaderInjector, HttpClient};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};

static TRACING: OnceLock<(SdkTracerProvider, SdkTracer)> = OnceLock::new();

fn setting(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Turns tracing on if the standard settings ask for it.
pub fn start(client: impl HttpClient + 'static) -> Result<(), String> {
    let endpoint = setting("OTEL_EXPORTER_OTLP_ENDPOINT").or_else(|| setting("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"));
    let is = |name, value: &str| setting(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
    if endpoint.is_none() || is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none") {
        return Ok(());
    }
    let exporter = SpanExporter::builder().with_http().with_http_client(client).build();
    let exporter = exporter.map_err(|error| format!("the OTEL_* settings cannot be used: {error}"))?;
    let mut resource = Resource::builder();
    let named = setting("OTEL_SERVICE_NAME").is_some()
        || setting("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|attributes| attributes.contains("service.name="));
    if !named {
        resource = resource.with_service_name("gridlane");
    }
    let provider = SdkTracerProvider::builder().with_resource(resource.build()).with_batch_exporter(exporter).build();
    let tracer = provider.tracer("gridlane");
    TRACING.get_or_init(|| (provider, tracer));
    Ok(())
}

/// Sends the last spans. It blocks, and a dead collector gets two seconds.
pub fn stop() {
    if let Some((provider, _)) = TRACING.get() {
        let _ = provider.shutdown_with_timeout(Duration::from_secs(2));
    }
}

/// Ends when its last clone is dropped.
#[derive(Clone, Default)]
pub struct Span(Option<Box<Context>>);

impl Span {
    /// Continues the caller's trace.
    pub fn request(method: &str, route: &str, headers: &HeaderMap) -> Self {
        if TRACING.get().is_none() {
            return Self(None);
        }
        let caller = TraceContextPropagator::new().extract(&HeaderExtractor(headers));
        let span = Self::under(&caller, format!("{method} {route}"), SpanKind::Server);
        span.set("http.request.method", || method.to_owned());
        span.set("http.route", || route.to_owned());
        span
    }

    pub fn queue_wait(&self) -> Self {
        self.child("queue wait", SpanKind::Internal)
    }

    pub fn attempt(&self, pool: &str) -> Self {
        let span = self.child("attempt", SpanKind::Client);
        span.set("gridlane.backend", || pool.to_owned());
        span
    }

    fn child(&self, name: &str, kind: SpanKind) -> Self {
        self.0.as_ref().map_or(Self(None), |parent| Self::under(parent, name.into(), kind))
    }

    fn under(parent: &Context, name: String, kind: SpanKind) -> Self {
        Self(TRACING.get().map(|(_, tracer)| {
            Box::new(parent.with_span(tracer.span_builder(name).with_kind(kind).start_with_context(tracer, parent)))
        }))
    }

    pub fn set<V: Into<Value>>(&self, key: &'static str, value: impl FnOnce() -> V) {
        if let Some(context) = &self.0 {
            context.span().set_attribute(KeyValue::new(key, value()));
        }
    }

    pub fn status(&self, status: u16) {
        self.set("http.response.status_code", || i64::from(status));
        if status >= 500 {
            self.fail("");
        }
    }

    pub fn fail(&self, why: &str) {
        if let Some(context) = &self.0 {
            context.span().set_status(Status::error(why.to_owned()));
        }
    }

    /// Ends it even though a clone lives on.
    pub fn end(&self) {
        if let Some(context) = &self.0 {
            context.span().end();
        }
    }

    /// Makes this span the parent of the backend's.
    pub fn pass_on(&self, headers: &mut HeaderMap) {
        if let Some(context) = &self.0 {
            TraceContextPropagator::new().inject_context(context, &mut HeaderInjector(headers));
        }
    }
}
