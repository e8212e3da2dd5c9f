"""How far behind the service is, and what needs an operator."""

import asyncio
from datetime import date

from aiokafka.errors import KafkaError
from pydantic import BaseModel, Field

from events import positions
from events.store import Connection
from projections import unmatched
from projections.core.checks.publications import ending_tariffs, unmatched_publications
from projections.findings import in_use
from projections.shared import SharedCache
from service import clock, kafka
from service.cancellation import unless_cancelled
from service.custody import standing
from service.operations import bundled_tariffs, dead_letters
from service.operations.gaps import Gap, open_gaps
from service.operations.history import hold_counts
from service.settings import Settings

_KAFKA_SECONDS = 5


class Status(BaseModel):
    log_position: int
    consumer_lag: int | None = Field(description="Records in Kafka that are not stored yet; null if not known")
    kafka_error: str | None = None
    backlog: int = Field(description="Marks that wait for a worker")
    backlog_age_seconds: float
    facts_in_progress: int = Field(description="Shared facts that are being screened, previewed or fanned out")
    replays_in_progress: int
    outbox: int
    outbox_age_seconds: float
    holds: dict[str, int]
    dead_letters: int
    awaiting_approval: int
    parked: int
    parked_points: dict[str, str] = Field(description="The first 20, each with its error")
    outdated_tariffs: list[str] = Field([], description="Bundled tariffs that this release has in a newer form")
    gaps: list[Gap] = Field([], description="Records lost in Kafka, until an operator acknowledges them")
    store: str = Field("", description="The store's identity")
    barred: str | None = Field(None, description="Why the store issues nothing")
    refused_by_kafka: dict[str, str] = Field(
        {}, description="The first 20 documents and dead letters that are set aside"
    )
    unmatched: dict[str, int] = Field({}, description="Events that reach nothing, by reason")
    ending_tariffs: dict[str, date] = Field({}, description="Tariffs in use that end within a month, or have ended")

    @property
    def needs_operator(self) -> bool:
        return bool(self.parked or self.kafka_error or self.gaps or self.barred or self.refused_by_kafka)

    @property
    def is_settled(self) -> bool:
        return not (self.consumer_lag or self.backlog or self.facts_in_progress or self.outbox or self.barred)


async def status(connection: Connection, settings: Settings, cache: SharedCache | None = None) -> Status:
    """Kafka is asked first: what leaves it meanwhile then shows in the backlog."""
    lag, error, custody = None, None, await standing.load(connection)
    if settings.kafka:
        stored = await positions.load(connection)
        try:
            async with asyncio.timeout(_KAFKA_SECONDS):
                waiting = await unless_cancelled(kafka.unread(settings, stored))
            lag = sum(span.end - span.first for span in waiting.values())
        except (KafkaError, OSError) as failure:
            error = f"{type(failure).__name__}: {failure}"
    row = await connection.fetchrow(
        """SELECT (SELECT position FROM log_head) AS log_position,
            (SELECT count(*) FROM marks) AS backlog,
            (SELECT count(*) FROM shared_facts WHERE NOT fanned_out AND state <> 'waiting') AS facts_in_progress,
            (SELECT count(*) FROM shared_facts WHERE NOT fanned_out AND state = 'waiting') AS awaiting_approval,
            (SELECT count(*) FROM replays WHERE NOT finished) AS replays_in_progress,
            (SELECT count(*) FROM outbox) AS outbox,
            (SELECT count(*) FROM points WHERE parked IS NOT NULL) AS parked,
            coalesce((SELECT extract(epoch FROM clock_timestamp() - stored_at) FROM events WHERE position = least(
                (SELECT min(position) FROM marks WHERE bulk AND position > 0),
                (SELECT min(position) FROM marks WHERE NOT bulk),
                (SELECT min(position) FROM shared_facts WHERE state = 'pending' AND NOT fanned_out)
            )), 0) AS backlog_age_seconds,
            coalesce((SELECT extract(epoch FROM clock_timestamp() - queued_at) FROM outbox
            ORDER BY position LIMIT 1), 0)
                AS outbox_age_seconds"""
    )
    assert row
    parked = await connection.fetch("SELECT point, parked FROM points WHERE parked IS NOT NULL ORDER BY point LIMIT 20")
    refused = await connection.fetch(
        """SELECT id, refused FROM outbox JOIN events USING (position) WHERE retry_at IS NOT NULL
        ORDER BY retry_at LIMIT 20"""
    )
    catalog, uses, today = await (cache or SharedCache()).catalog(connection), await in_use(connection), clock.today()
    return Status(
        unmatched=await unmatched.counts(connection, unmatched_publications(catalog, uses, today)),
        ending_tariffs=ending_tariffs(catalog, uses, today),
        store=custody.identity,
        barred=custody.obstacle,
        refused_by_kafka={row[0]: row[1] for row in refused},
        dead_letters=await dead_letters.count_open(connection),
        consumer_lag=lag,
        kafka_error=error,
        holds=await hold_counts(connection),
        parked_points={row[0]: row[1] for row in parked},
        outdated_tariffs=sorted({fact.subject for fact in await bundled_tariffs.newer(connection)}),
        gaps=await open_gaps(connection),
        **row,
    )
