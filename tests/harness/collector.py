"""A stand-in OpenTelemetry collector, which decodes OTLP over HTTP with the official protobuf types."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import KeyValue
from opentelemetry.proto.trace.v1 import trace_pb2

from .server import Exchange, Server
from .wait import eventually


@dataclass(frozen=True)
class Span:
    """IDs are in hex, as in a `traceparent`. A root's `parent` is empty."""

    name: str
    kind: str
    trace: str
    id: str
    parent: str
    start: int
    end: int
    failed: bool
    attributes: dict[str, Any]
    resource: dict[str, Any]


def _as_dict(attributes: Iterable[KeyValue]) -> dict[str, Any]:
    return {pair.key: value for pair in attributes for _, value in pair.value.ListFields()}


def _decode(span: trace_pb2.Span, resource: dict[str, Any]) -> Span:
    return Span(
        name=span.name,
        kind=trace_pb2.Span.SpanKind.Name(span.kind).removeprefix("SPAN_KIND_").lower(),
        trace=span.trace_id.hex(),
        id=span.span_id.hex(),
        parent=span.parent_span_id.hex(),
        start=span.start_time_unix_nano,
        end=span.end_time_unix_nano,
        failed=span.status.code == trace_pb2.Status.STATUS_CODE_ERROR,
        attributes=_as_dict(span.attributes),
        resource=resource,
    )


class Collector(Server):
    def __init__(self, **options: Any) -> None:
        self._spans: list[Span] = []
        super().__init__(**options)

    @property
    def env(self) -> dict[str, str]:
        """Makes a router export here, and promptly."""
        return {"OTEL_EXPORTER_OTLP_ENDPOINT": self.url, "OTEL_BSP_SCHEDULE_DELAY": "50"}

    def handle(self, exchange: Exchange) -> None:
        for batch in ExportTraceServiceRequest.FromString(exchange.request.body).resource_spans:
            resource = _as_dict(batch.resource.attributes)
            self._spans += [_decode(span, resource) for scope in batch.scope_spans for span in scope.spans]
        exchange.reply(200, b"", {"Content-Type": "application/x-protobuf"})

    def spans(self, **fields: str) -> list[Span]:
        """The spans so far that have these fields, in the order in which they began."""
        matching = [span for span in list(self._spans) if fields.items() <= vars(span).items()]
        return sorted(matching, key=lambda span: span.start)

    def wait_for_spans(self, count: int = 1, **fields: str) -> list[Span]:
        eventually(lambda: len(self.spans(**fields)) >= count, f"{count} spans with {fields}")
        return self.spans(**fields)
