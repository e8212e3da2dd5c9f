"""Sends issued documents to Kafka again, byte for byte, for a consumer that lost them."""

from datetime import UTC, datetime

from pydantic import AwareDatetime, BaseModel, Field

from events.store import CHANNEL, Connection
from events.values import Name
from projections.core.corrections.documents import HOLD_UPDATED
from service.errors import Refused
from service.operations.actions import log_action
from service.operations.history import END_OF_TIME, require_point

_POSITIONS_AT_ONCE = 200_000


class Range(BaseModel, extra="forbid"):
    """Issued at or after `since` and before `until`, at log positions `first` to `last`."""

    since: AwareDatetime | None = None
    until: AwareDatetime | None = None
    first: int | None = Field(default=None, ge=0, lt=2**62)
    last: int | None = Field(default=None, ge=0, lt=2**62)
    point: Name | None = None


async def republish(connection: Connection, wanted: Range, by: str) -> int:
    """Returns how many documents were queued."""
    if wanted == Range():
        raise Refused("give a range: since, until, first, last or point; first 1 means everything")
    if wanted.point:
        await require_point(connection, wanted.point)
    logged = await log_action(
        connection, "documents.republished", by, wanted.model_dump(mode="json", exclude_none=True)
    )
    last, count = logged if wanted.last is None else min(wanted.last, logged), 0
    step = last + 1 if wanted.point else _POSITIONS_AT_ONCE
    for start in range(wanted.first or 0, last + 1, step):
        count += await connection.fetchval(
            f"""WITH found AS (
                SELECT position FROM events WHERE position BETWEEN $1 AND $2 AND lane = 'd' AND type <> '{HOLD_UPDATED}'
                AND stored_at >= $3 AND stored_at < $4 AND {"subject = $5" if wanted.point else "$5::text IS NULL"}
            ), queued AS (
                INSERT INTO outbox (position, document) SELECT position, true FROM found ON CONFLICT DO NOTHING
            )
            SELECT count(*), pg_notify('{CHANNEL}', 'outbox') FROM found""",
            start, min(last, start + step - 1), wanted.since or datetime(1, 1, 2, tzinfo=UTC),
            wanted.until or END_OF_TIME, wanted.point,
        )  # fmt: skip
    return count
