"""Events from files into the store."""

from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from itertools import islice

from events import store
from events.envelope import AnyEvent, load_event
from events.store import Connection
from projections.preview import Preview
from projections.reports import Report
from projections.shared import SharedCache
from service.errors import Refused
from service.files.reading import FileEvent, Files
from service.files.restatements import Standing
from service.operations.actions import log_action
from service.operations.dead_letters import conflict_reason

_AT_ONCE = 2_000
_MOST_PREVIEWED = 100_000


@dataclass
class Imported:
    """`superseded` counts table rows that were imported before and have been corrected since."""

    read: int = 0
    stored: int = 0
    superseded: int = 0


async def _new(
    connection: Connection, found: Iterable[FileEvent], counts: Imported, again: bool = False
) -> AsyncIterator[list[FileEvent]]:
    """In batches, what the store lacks. A conflict with it, or within the files, is refused."""
    events = iter(found)
    while batch := list(islice(events, _AT_ONCE)):
        counts.read += len(batch)
        known = await _stored(connection, batch)
        standing = await _standing(connection, [one.event for one in batch if one.from_table])
        fresh = []
        for one in batch:
            earlier = known.get((one.event.source, one.event.id))
            if one.from_table:
                if standing.says(one.event):
                    continue
                if earlier and not again:
                    counts.superseded += 1
                    continue
                one = one.restated() if earlier else one
                standing.add(one.event)
            elif earlier:
                if not earlier.says_the_same(one.event):
                    raise one.refused(conflict_reason(store.row_of(one.event, one.body)))
                continue
            known[one.event.source, one.event.id] = one.event
            fresh.append(one)
        yield fresh


async def _stored(connection: Connection, batch: Sequence[FileEvent]) -> dict[tuple[str, str], AnyEvent]:
    rows = await connection.fetch(
        """SELECT body FROM unnest($1::text[], $2::text[]) wanted (source, id),
        LATERAL (SELECT body FROM events WHERE id = wanted.id AND source = wanted.source OFFSET 0) found""",
        [one.event.source for one in batch],
        [one.event.id for one in batch],
    )
    return {(event.source, event.id): event for row in rows if (event := load_event(row[0], 0))}


async def _standing(connection: Connection, events: Sequence[AnyEvent]) -> Standing:
    if not events:
        return Standing([])
    rows = await connection.fetch(
        """SELECT body, position FROM events WHERE subject = ANY ($1) AND lane IN ('f', 'r', 's') AND type = ANY ($2)
        AND coalesce(relevant_until >= $3, true)""",
        list({event.subject for event in events}),
        ["event.retracted", *{event.type for event in events}],
        Standing.first_day(events),
    )
    return Standing([load_event(body, position) for body, position in rows])


async def ingest(
    connection: Connection,
    files: Files,
    by: str,
    again: bool = False,
    progress: Callable[[int], None] = lambda count: None,
) -> Imported:
    """The files are read twice, so that a bad line stores nothing and the log is never locked for long."""
    seen: dict[int, int] = {}
    async for batch in _new(connection, files.events(), Imported()):
        for one in batch:
            # Digests, not events, so that memory stays small; they find a conflict between far-apart lines.
            content = hash((one.event.subject, one.event.time, repr(sorted(vars(one.event.data).items()))))
            if not one.from_table and seen.setdefault(hash((one.event.source, one.event.id)), content) != content:
                raise one.refused(conflict_reason(store.row_of(one.event, one.body)))
    counts = Imported()
    async for batch in _new(connection, files.events(), counts, again):
        appended = await store.append(connection, [store.row_of(one.event, one.body) for one in batch])
        counts.stored += appended.stored
        for one in (batch[index] for index in appended.conflicts if not batch[index].from_table):
            raise one.refused(
                f"{conflict_reason(store.row_of(one.event, one.body))}; {counts.stored} events were stored"
            )
        progress(counts.read)
    if counts.stored:
        names = [path.encode(errors="replace").decode() for path, _ in files.sources]
        await log_action(connection, "files.ingested", by, {"files": names, **asdict(counts)})
    return counts


async def preview(
    connection: Connection,
    cache: SharedCache,
    found: Iterable[FileEvent],
    progress: Callable[[int], None] = lambda count: None,
) -> Report:
    fresh: dict[tuple[str, str], AnyEvent] = {}
    async for batch in _new(connection, found, Imported()):
        for one in batch:
            earlier = fresh.setdefault((one.event.source, one.event.id), one.event)
            if not (one.from_table or earlier.says_the_same(one.event)):
                raise one.refused(conflict_reason(store.row_of(one.event, one.body)))
        if len(fresh) > _MOST_PREVIEWED:
            raise Refused(f"a preview takes at most {_MOST_PREVIEWED} new events; split the files by point")
    return await Preview(connection, cache, list(fresh.values())).whole(progress)
