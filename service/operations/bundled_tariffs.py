"""Brings a store's bundled tariffs up to the release's. What users published stays on top of them."""

from collections.abc import Callable, Sequence

import orjson
from pydantic import BaseModel, Field

from events import bundled, store
from events.envelope import BUNDLED_SOURCE, AnyEvent, Json, load_event
from events.payloads.operations import EventRetracted
from events.payloads.publications import TariffPublished
from events.store import Connection, Row
from projections.core.facts.statements import Folded, withdrawn
from projections.preview import Preview
from projections.reports import Report
from projections.shared import SharedCache
from service.operations.actions import log_action


class Upgrade(BaseModel):
    tariffs: list[str]
    own_rules: list[str] = Field(description="Versions that users published with rules of their own, which stay")
    preview: Report
    published: bool = False


async def newer(connection: Connection) -> list[Row]:
    """The release's bundled facts that the store has in an older form, or not at all. A retracted one stays so."""
    release: list[Json] = [orjson.loads(body) for body in bundled.bundled_bodies()]
    rows = await connection.fetch(
        """SELECT body, source = $2 FROM events WHERE subject = ANY ($1) AND lane IN ('s', 'f')
        AND (source = $2 OR type = $3) ORDER BY position""",
        list({event["subject"] for event in release}),
        BUNDLED_SOURCE,
        EventRetracted.event_type,
    )
    stored = {_key(event): event for body, own in rows if own and (event := orjson.loads(body))}
    gone = withdrawn(Folded(load_event(body, 0) for body, own in rows if not own).stated(EventRetracted))

    def is_newer(event: Json) -> bool:
        if (old := stored.get(_key(event))) is None:
            return True
        retracted = (old["subject"], BUNDLED_SOURCE, old["id"]) in gone
        return old.get("revision", 1) < bundled.REVISION and old["data"] != event["data"] and not retracted

    bodies = (orjson.dumps(bundled.as_revision(event)).decode() for event in release if is_newer(event))
    return [store.row_of(load_event(body, 0), body) for body in bodies]


def _key(event: Json) -> tuple[str, str]:
    return event["subject"], event["data"]["valid_from"]


async def upgrade(connection: Connection, by: str, apply: bool, progress: Callable[[int], None]) -> Upgrade:
    rows, cache = await newer(connection), SharedCache()
    events = [row.event for row in rows if row.event]
    names = sorted({row.subject for row in rows})
    report = await Preview(connection, cache, events).whole(progress) if events else Report()
    catalog = await cache.catalog(connection)
    published = [event for name in names for event in catalog.shared.events_between(name, 0, catalog.position)]
    found = Upgrade(tariffs=names, own_rules=_with_own_rules(published), preview=report)
    if apply and rows:
        async with connection.transaction():
            await store.append(connection, rows)
            await log_action(connection, "tariffs.upgraded", by, {"tariffs": names, "revision": bundled.REVISION})
        found.published = True
    return found


def _with_own_rules(events: Sequence[AnyEvent]) -> list[str]:
    return [
        f"{event.subject} from {event.data.valid_from} ({event.label})"
        for event in Folded(events).latest(TariffPublished)
        if event.data.rules and event.source != BUNDLED_SOURCE
    ]
