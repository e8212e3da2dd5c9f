"""What an operator enters, stored as ordinary events. The same entries under the same key are stored once."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from hashlib import blake2b

import orjson
from pydantic import BaseModel, Field

from events import store
from events.envelope import AnyEvent, Json, envelope
from events.parsing import BadEvent, parse_event
from events.payloads import PAYLOADS
from events.store import Connection, Row
from projections.core.checks.overruled import fates
from projections.shared import SharedCache
from service import clock
from service.errors import Refused
from service.operations.actions import log_action
from service.operations.imports import Previewed, foresee
from service.operations.new_events import stored_rivals
from service.operations.tariffs import TariffChange, changes_by
from service.settings import Settings

SOURCE = "console"
POINTS_PREVIEWED = 5_000
_WAITED_SECONDS = 1.5


class Entry(BaseModel, extra="forbid"):
    """An event with no envelope. docs/events.md describes each type's `data`."""

    type: str = Field(json_schema_extra={"enum": list(PAYLOADS)})
    subject: str
    data: Json


class BadEntry(Refused):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def retraction_of(event: AnyEvent) -> Entry:
    return Entry(type="event.retracted", subject=event.subject, data={"source": event.source, "id": event.id})


def _row(index: int, entry: Entry, event_id: str, time: datetime, signature: Json) -> Row:
    try:
        body = orjson.dumps(envelope(SOURCE, event_id, entry.type, entry.subject, time, entry.data) | signature)
        return store.row_of(*parse_event(body, clock.today()))
    except (BadEvent, orjson.JSONEncodeError) as error:
        raise BadEntry(index, str(error)) from None


async def _rows(connection: Connection, entries: Sequence[Entry], key: str, signature: Json) -> list[Row]:
    """Each is stated after whatever it corrects, even if that has a `time` in the future."""
    digest, now = blake2b(ascii((key, entries)).encode(), digest_size=10).hexdigest(), datetime.now(UTC)
    rows = [
        _row(index, entry, f"{digest}-{index}", now + timedelta(microseconds=index), signature)
        for index, entry in enumerate(entries)
    ]
    events = [row.event for row in rows if row.event]
    rivals = await stored_rivals(connection, events)
    for event, fate in fates([*rivals, *events]).items():
        if event in events and fate.by in rivals and fate.by.time >= event.time:
            index = events.index(event)
            body = orjson.dumps(orjson.loads(rows[index].body) | {"time": fate.by.time + timedelta(microseconds=1)})
            rows[index] = store.row_of(*parse_event(body))
    return rows


async def preview(
    connection: Connection, cache: SharedCache, settings: Settings, entries: Sequence[Entry]
) -> Previewed:
    events = [row.event for row in await _rows(connection, entries, "", {}) if row.event]
    found = await foresee(connection, cache, events, settings, most_points=POINTS_PREVIEWED)
    outranked = fates([*await stored_rivals(connection, events), *events])
    found.warnings += [
        f"{e.type} of {e.subject} is overruled by {outranked[e].by.label}" for e in events if e in outranked
    ]
    return found


async def changes(connection: Connection, cache: SharedCache, entries: Sequence[Entry]) -> list[TariffChange]:
    """The values that publications among them replace, beside their own."""
    catalog, rows = await cache.catalog(connection), await _rows(connection, entries, "", {})
    return [change for row in rows if row.event and row.lane == "s" for change in changes_by(catalog, row.event)]


async def enter(connection: Connection, entries: Sequence[Entry], key: str, by: str, reason: str) -> list[str]:
    """Returns the events' labels, also if they were stored before."""
    rows = await _rows(connection, entries, key, {"by": by, "reason": reason})
    labels = [f"{row.source}/{row.id}" for row in rows]
    async with connection.transaction():
        if (await store.append(connection, rows)).stored:
            await log_action(connection, "events.entered", by, {"reason": reason, "events": labels})
    return labels


async def until_billed(connection: Connection, since: int) -> None:
    """Gives the workers a moment, so that the next page shows what was stored after a position."""
    query = """SELECT EXISTS (SELECT FROM marks WHERE bulk IN (true, false) AND position > $1)
        OR EXISTS (SELECT FROM shared_facts WHERE position > $1 AND NOT fanned_out AND state <> 'waiting')"""
    for _ in range(int(_WAITED_SECONDS / 0.03)):
        if not await connection.fetchval(query, since):
            return
        await asyncio.sleep(0.03)
