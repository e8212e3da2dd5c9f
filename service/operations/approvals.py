"""Shared facts that the guard has withheld, and the decisions on them."""

from typing import Literal

import orjson
from pydantic import BaseModel

from events import store
from events.envelope import AnyEvent, Json, load_event
from events.store import Connection, Row
from projections.reports import Report
from service.errors import NotFound
from service.operations.actions import ACTIONS


class Withheld(BaseModel):
    """While `previewing`, the preview covers only the points done so far."""

    position: int
    state: Literal["previewing", "waiting"]
    event: Json
    preview: Report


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


async def withheld(connection: Connection, after: int = 0, limit: int = 100) -> list[Withheld]:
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
        )
        for position, state, preview, body in rows
    ]


async def decide(connection: Connection, position: int, approve: bool, by: str, reason: str) -> None:
    """A rejected fact stays in the log and never takes effect."""
    async with connection.transaction():
        await connection.execute("SELECT FROM log_head FOR UPDATE")
        body = await connection.fetchval(
            """SELECT (SELECT body FROM events WHERE position = fact.position) FROM shared_facts fact
            WHERE position = $1 AND state IN ('previewing', 'waiting') FOR UPDATE""",
            position,
        )
        if body is None:
            raise NotFound(f"no shared fact at position {position} waits for approval")
        verdict = decision("approved" if approve else "rejected", load_event(body, position), by, reason)
        await store.append(connection, [verdict])
