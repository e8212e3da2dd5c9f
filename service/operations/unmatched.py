"""The list of events that reach nothing."""

from dataclasses import asdict

import orjson

from events.envelope import Json
from events.store import Connection
from projections import unmatched
from projections.shared import SharedCache
from service import clock
from service.errors import Refused
from service.operations.entries import Entry, retraction_of
from service.operations.paging import Page, checked_limit, cursor_of, key_of
from service.operations.retractions import find_event

RENAMED = ("no_contract", "near_miss", "unknown_tariff", "unknown_contract")


async def page(
    connection: Connection,
    cache: SharedCache,
    after: str | None = None,
    limit: int = 100,
    reason: str | None = None,
    subject: str | None = None,
    text: str = "",
) -> Page:
    """Publications first, then the points' events."""
    shown, last_subject, last_number = key_of(after, 0, "", 0)
    published = await unmatched.of_publications(connection, await cache.catalog(connection), clock.today())
    published = [one for one in published if reason in (None, one.reason) and subject in (None, one.subject)]
    published = [one for one in published if text.lower() in one.subject.lower()]
    first = published[shown : shown + checked_limit(limit)]
    own = await unmatched.of_points(connection, (last_subject, last_number), limit - len(first), reason, subject, text)
    found = [*first, *await unmatched.explained(connection, [one for _, one in own])]
    last = (own[-1][1].subject, own[-1][0]) if own else (last_subject, last_number)
    following = cursor_of(shown + len(first), *last) if len(found) == limit else None
    return Page(items=[asdict(one) for one in found if one], next=following)


async def renaming(connection: Connection, one: Json, name: str | None = None) -> list[Entry]:
    """The entries that retract an item's events, and state them again under another name; by default the nearest."""
    if one["reason"] not in RENAMED or not (name := name or one["nearest"]):
        raise Refused(f"there is no other name to give the events of {one['subject']}; correct or retract them")
    entries = []
    for event in [await find_event(connection, label) for label in one["events"]]:
        if event.subject != one["subject"]:
            raise Refused(f"{event.label} lists {one['subject']} among its points; send it again with the right one")
        body = await connection.fetchval("SELECT body FROM events WHERE position = $1", event.position)
        data, subject = orjson.loads(body)["data"], name
        if one["reason"] == "unknown_contract":
            data, subject = data | {"contract": name}, event.subject
        entries += [retraction_of(event), Entry(type=event.type, subject=subject, data=data)]
    return entries
