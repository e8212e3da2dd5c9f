"""An operator withdraws events, named as the commands display them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from uuid import uuid4

import orjson

from events import store
from events.envelope import OPERATOR_SOURCE, AnyEvent, envelope, load_event
from events.payloads.operations import EventRetracted
from events.store import Connection, Row
from projections.core.checks.overruled import fates
from service.errors import NotFound, Refused
from service.operations.actions import log_action


async def find_event(connection: Connection, name: str) -> AnyEvent:
    """By `source/id`, either of which may hold a slash; by its id alone; or by its position in the log."""
    name = name.strip().replace("\0", "")
    splits = [(name[:at], name[at + 1 :]) for at, character in enumerate(name[:600]) if character == "/"]
    rows = await connection.fetch(
        """SELECT position, lane::text, source || '/' || id AS label, body FROM events
        WHERE id = ANY ($1) OR position = $2 ORDER BY position LIMIT 100""",
        [name, *(event_id for _, event_id in splits)],
        int(name) if name.isascii() and name.isdecimal() and len(name) < 19 else None,
    )
    exact = [row for row in rows if row["label"] == name]
    if not (found := exact or [row for row in rows if row["label"].endswith(f"/{name}") or name.isdecimal()]):
        others = f"; did you mean {rows[0]['label']}?" if rows else "; `gasbill history POINT` lists them"
        raise NotFound(f"no event {name!r}{others}")
    if len(found) > 1:
        raise Refused(f"{name!r} can mean {' or '.join(row['label'] for row in found[:5])}; give one of those")
    if found[0]["lane"] in "do":
        raise Refused(f"{found[0]['label']} is gasbill's own record; correct or retract the events behind it")
    return load_event(found[0]["body"], found[0]["position"])


async def retractions_of(connection: Connection, targets: Sequence[AnyEvent]) -> list[Row]:
    """None for an event that is retracted already."""
    stored = await connection.fetch(
        """SELECT body, position FROM events WHERE subject = ANY ($1) AND lane = 'f' AND type = $2
        AND (SELECT state FROM shared_facts WHERE position = events.position) IS DISTINCT FROM 'rejected'""",
        [target.subject for target in targets],
        EventRetracted.event_type,
    )
    events = {event.position: event for event in [*(load_event(*row) for row in stored), *targets]}
    gone = {event.position for event, fate in fates(list(events.values())).items() if fate.state == "retracted"}
    rows = []
    for target in {target.position: target for target in targets if target.position not in gone}.values():
        head = OPERATOR_SOURCE, f"retraction-{uuid4()}", EventRetracted.event_type, target.subject, datetime.now(UTC)
        body = orjson.dumps(envelope(*head, {"source": target.source, "id": target.id})).decode()
        rows.append(store.row_of(load_event(body, 0), body))
    return rows


async def retract(connection: Connection, rows: Sequence[Row], by: str, reason: str) -> None:
    async with connection.transaction():
        details = {"reason": reason, "retractions": [row.id for row in rows]}
        await log_action(connection, "events.retracted", by, details)
        await store.append(connection, rows)
