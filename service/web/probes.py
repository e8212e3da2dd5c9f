"""Health, readiness and Prometheus metrics."""

import asyncio
from collections.abc import Iterator

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from service import kafka
from service.operations.status import Status, status
from service.runtime import Runtime
from service.web import shapes
from service.web.access import api_role
from service.web.dependencies import Database, Service

router = APIRouter(tags=["probes"])
_PROBE_SECONDS = 2


@router.get("/healthz", operation_id="get_health", response_model=shapes.Alive)
async def healthz() -> dict[str, str]:
    """The process is alive. An outage does not show here, as a restart would not cure it."""
    return {"status": "alive"}


async def _database(runtime: Runtime) -> None:
    await runtime.pool.execute("SELECT 1")


async def _kafka(runtime: Runtime) -> None:
    async with kafka.admin(runtime.settings) as client:
        await client.list_topics()


@router.get(
    "/readyz",
    operation_id="get_readiness",
    response_model=shapes.Readiness,
    responses={503: {"model": shapes.Readiness, "description": "Something is down; `troubles` names it"}},
)
async def readyz(request: Request, runtime: Service) -> JSONResponse:
    """PostgreSQL and Kafka answer, and no role is backing off."""
    probes = {"database": _database} | ({"kafka": _kafka} if request.app.state.uses_kafka else {})
    results = await asyncio.gather(
        *(asyncio.wait_for(probe(runtime), _PROBE_SECONDS) for probe in probes.values()), return_exceptions=True
    )
    # It needs no token, so it names the kind of error and leaves the details to the log.
    troubles = {part: cause.partition(":")[0] for part, cause in runtime.troubles.items()}
    troubles |= {name: type(result).__name__ for name, result in zip(probes, results, strict=True) if result}
    if runtime.stopping.is_set():
        troubles["process"] = "stopping"
    return JSONResponse({"ready": not troubles, "troubles": troubles}, 503 if troubles else 200)


class _Gauges(Collector):
    def __init__(self, found: Status) -> None:
        self.found = found

    def collect(self) -> Iterator[Metric]:
        found = self.found
        for name, meaning, value in (
            ("consumer_lag", "Records in Kafka that are not stored yet", found.consumer_lag),
            ("backlog", "Marks that wait for a worker", found.backlog),
            ("backlog_age_seconds", "Age of the oldest event that waits for a worker", found.backlog_age_seconds),
            ("outbox", "Documents that are not published yet", found.outbox),
            ("outbox_age_seconds", "Age of the oldest unpublished document", found.outbox_age_seconds),
            ("holds", "Bills that are held", sum(found.holds.values())),
            ("dead_letters", "Open dead letters", found.dead_letters),
            ("gaps", "Spans of records lost in Kafka that nobody has acknowledged", len(found.gaps)),
            ("barred", "1 while the store issues nothing", int(bool(found.barred))),
            ("refused_by_kafka", "1 while the broker refuses part of the outbox", int(bool(found.refused_by_kafka))),
            ("awaiting_approval", "Shared facts that wait for an operator", found.awaiting_approval),
            ("unmatched", "Events that reach nothing", sum(found.unmatched.values())),
            ("ending_tariffs", "Tariffs in use that end within a month, or have ended", len(found.ending_tariffs)),
            ("parked_points", "Points whose calculation raised an error", found.parked),
            ("log_position", "The position of the last input", found.log_position),
        ):
            yield GaugeMetricFamily(f"gasbill_{name}", meaning, float("nan") if value is None else value)
        for name, meaning, counts in (
            ("holds", "Bills that are held", found.holds),
            ("unmatched", "Events that reach nothing", found.unmatched),
        ):
            by_reason = GaugeMetricFamily(f"gasbill_{name}_by_reason", meaning, labels=["reason"])
            for reason, count in counts.items():
                by_reason.add_metric([reason], count)
            yield by_reason


@router.get(
    "/metrics",
    dependencies=[Depends(api_role)],
    response_class=Response,
    operation_id="get_metrics",
    responses=shapes.files("text/plain") | shapes.problems(401, 403, 503),
)
async def metrics(runtime: Service, connection: Database) -> Response:
    gauges = _Gauges(await status(connection, runtime.settings, runtime.shared))
    return Response(generate_latest(gauges) + generate_latest(REGISTRY), media_type=CONTENT_TYPE_LATEST)
