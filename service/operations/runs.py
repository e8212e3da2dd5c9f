"""Billing runs that gasbill itself stores."""

import asyncio
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import orjson
from aiokafka.errors import KafkaError

from events import limits, store
from events.envelope import OPERATOR_SOURCE, envelope, load_event
from events.payloads.operations import ALL_POINTS, BillingRun
from events.store import Connection, Row
from projections.core.checks.publications import ending_tariffs
from projections.findings import in_use
from projections.reports import Report
from projections.shared import SharedCache
from service import clock, kafka
from service.errors import Refused, Unreachable
from service.operations import entries
from service.operations.actions import log_action
from service.operations.entries import Entry
from service.operations.history import require_point
from service.operations.imports import Previewed
from service.settings import Settings


def run_row(run_id: str, subject: str, through: date, at: datetime) -> Row:
    event = envelope(OPERATOR_SOURCE, run_id, BillingRun.event_type, subject, at, {"through": through.isoformat()})
    body = orjson.dumps(event).decode()
    return store.row_of(load_event(body, 0), body)


async def request_run(
    connection: Connection, settings: Settings, through: date, point: str | None, by: str, now: bool = False
) -> str:
    """Returns the run's id. Unless `now`, it waits for what is still in Kafka, as the daily run does."""
    if through > clock.today() + timedelta(limits.RUN_DAYS_AHEAD):
        raise Refused(f"through {through} is more than {limits.RUN_DAYS_AHEAD} days in the future")
    if settings.kafka and not now:
        try:
            async with asyncio.timeout(settings.stall_seconds):
                await kafka.wait_until_stored(settings, connection)
        except (KafkaError, OSError) as error:
            cause = "events still wait in Kafka" if isinstance(error, TimeoutError) else "Kafka does not answer"
            raise Unreachable(f"{cause}, and a run could overtake readings; try again, or use --now") from None
    if point:
        await require_point(connection, point)
    row = run_row(f"run-{uuid4()}", point or ALL_POINTS, through, datetime.now(UTC))
    async with connection.transaction():
        await log_action(connection, "run.requested", by, {"run": row.id, "through": through, "subject": row.subject})
        await store.append(connection, [row])
    return row.id


async def tariff_warnings(connection: Connection, cache: SharedCache, today: date) -> list[str]:
    ending = ending_tariffs(await cache.catalog(connection), await in_use(connection), today)
    return [ending_text(name, day) for name, day in ending.items()]


def ending_text(tariff: str, day: date) -> str:
    return f"tariff {tariff} is in use and has no version from {day}; bills from then are held until one is published"


async def preview_run(
    connection: Connection, cache: SharedCache, settings: Settings, through: date, point: str | None = None
) -> Previewed:
    run = Entry(type=BillingRun.event_type, subject=point or ALL_POINTS, data={"through": through.isoformat()})
    found = await entries.preview(connection, cache, settings, [run])
    found.next_run, found.warnings = (
        Report(),
        [*found.warnings, *await tariff_warnings(connection, cache, clock.today())],
    )
    return found
