"""Shared facts that the guard has withheld, and the decisions on them."""

from typing import Literal

import orjson
from pydantic import BaseModel, Field

from events import store
from events.envelope import AnyEvent, Json, load_event
from events.store import Connection, Row
from projections.core.exact import grosz_of
from projections.reports import Report
from projections.shared import SharedCache
from service.errors import NotFound
from service.operations.actions import ACTIONS
from service.operations.tariffs import TariffChange, changes_by
from service.settings import Settings


class Withheld(BaseModel):
    """While `previewing`, the preview covers only the points done so far. A batch's first fact has its details."""

    position: int
    state: Literal["previewing", "waiting"]
    event: Json
    preview: Report
    changes: list[TariffChange] = Field(default=[], description="Its values beside those that they replace")


def exceeds(report: Report, settings: Settings) -> bool:
    return (settings.guard_bills != "off" and report.corrections > settings.guard_bills) or (
        settings.guard_zloty != "off" and grosz_of(report.moved) > settings.guard_zloty * 100
    )


def decision(
    verdict: Literal["withheld", "escalated", "approved", "rejected"],
    fact: AnyEvent,
    by: str,
    reason: str,
    preview: Report | None = None,
) -> Row:
    data: Json = {"position": fact.position, "source": fact.source, "id": fact.id, "by": by, "reason": reason}
    data |= {"preview": preview.model_dump()} if preview else {}
    return store.record(f"fact-{fact.position}-{verdict}", f"fact.{verdict}", ACTIONS, data)


async def withheld(
    connection: Connection, after: int = 0, limit: int = 100, cache: SharedCache | None = None
) -> list[Withheld]:
    catalog = await (cache or SharedCache()).catalog(connection)
    rows = await connection.fetch(
        """SELECT position, state, preview, (SELECT body FROM events WHERE position = fact.position)
        FROM shared_facts fact WHERE state IN ('previewing', 'waiting') AND NOT fanned_out AND position > $1
        ORDER BY position LIMIT $2""",
        after,
        limit,
    )
    return [
        Withheld(
            position=position,
            state=state,
            event=orjson.loads(body),
            preview=Report.model_validate_json(preview or "{}"),
            changes=changes_by(catalog, load_event(body, position)),
        )
        for position, state, preview, body in rows
    ]


async def decide(
    connection: Connection, position: int, approve: bool, by: str, reason: str, together: bool = False
) -> None:
    """A rejected fact stays in the log and never takes effect. With `together`, it decides for the fact's batch."""
    async with connection.transaction():
        await connection.execute("SELECT FROM log_head FOR UPDATE")
        rows = await connection.fetch(
            """SELECT position, (SELECT body FROM events WHERE position = fact.position) FROM shared_facts fact
            WHERE state IN ('previewing', 'waiting') AND NOT fanned_out AND (position = $1 OR $2
                AND preview::json ->> 'batch' = (SELECT preview::json ->> 'batch' FROM shared_facts WHERE position = $1)
            ) ORDER BY position FOR UPDATE""",
            position,
            together,
        )
        if position not in [row[0] for row in rows]:
            raise NotFound(f"no shared fact at position {position} waits for approval")
        facts = [load_event(body, at) for at, body in rows]
        await store.append(connection, [decision("approved" if approve else "rejected", f, by, reason) for f in facts])
