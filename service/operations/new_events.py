"""Which events of some files the store lacks, and which of those it would overrule."""

from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from events import store
from events.envelope import AnyEvent, load_event
from events.store import Connection
from projections.core.checks.overruled import fates
from service.files.reading import FileEvent
from service.files.restatements import Standing
from service.operations.dead_letters import conflict_reason

AT_ONCE = 2_000
_MOST_NAMED = 20


@dataclass
class NewEvents:
    """With `again`, a table's rows that were imported before and corrected since are stated once more."""

    connection: Connection
    again: bool = False
    read: int = 0
    superseded: int = 0
    _overruled: list[str] = field(default_factory=list)
    _overruled_count: int = 0

    async def batches(self, found: Iterable[FileEvent]) -> AsyncIterator[list[FileEvent]]:
        """A conflict with the store, or within a batch, is refused."""
        events = iter(found)
        while batch := list(islice(events, AT_ONCE)):
            self.read += len(batch)
            known = await self._stored(batch)
            rivals = await stored_rivals(
                self.connection, [one.event for one in batch if one.from_table or _key(one.event) not in known]
            )
            yield self._judged(self._lacking(batch, known, Standing(rivals)), rivals)

    def warnings(self) -> list[str]:
        more = self._overruled_count - len(self._overruled)
        return self._overruled + [f"{more} more events are overruled"] * bool(more)

    def _lacking(
        self, batch: list[FileEvent], known: dict[tuple[str, str], AnyEvent], standing: Standing
    ) -> list[FileEvent]:
        fresh = []
        for one in batch:
            earlier = known.get(_key(one.event))
            if one.from_table:
                if standing.says(one.event):
                    continue
                if earlier and not self.again:
                    self.superseded += 1
                    continue
                one = one.restated() if earlier else one
                standing.add(one.event)
            elif earlier:
                if not earlier.says_the_same(one.event):
                    raise conflict(one)
                continue
            known[_key(one.event)] = one.event
            fresh.append(one)
        return fresh

    def _judged(self, fresh: list[FileEvent], rivals: list[AnyEvent]) -> list[FileEvent]:
        """A table's row is stated after whatever it corrects, even if that has a `time` in the future."""
        events = [*rivals, *(one.event for one in fresh)]
        found, order = fates(events), {event: number for number, event in enumerate(events)}
        judged = []
        for one in fresh:
            event, fate = one.event, found.get(one.event)
            if fate and order[fate.by] < order[event]:
                if one.from_table and fate.state != "retracted" and fate.by.time >= event.time:
                    kin = (e for e in events[: order[event]] if (e.subject, e.type) == (event.subject, event.type))
                    one = one.stated_after(max(kin, key=lambda other: other.time))
                elif not fate.by.data.means(event.data):
                    self._report(one, fate.state, fate.by)
            judged.append(one)
        return judged

    def _report(self, one: FileEvent, state: str, by: AnyEvent) -> None:
        self._overruled_count += 1
        if len(self._overruled) < _MOST_NAMED:
            later = f", whose time is later ({by.time:%Y-%m-%d %H:%M %z})" if by.time > one.event.time else ""
            self._overruled.append(f"{one.path}: line {one.line}: {one.event.label} is {state} by {by.label}{later}")

    async def _stored(self, batch: Sequence[FileEvent]) -> dict[tuple[str, str], AnyEvent]:
        rows = await self.connection.fetch(
            """SELECT body FROM unnest($1::text[], $2::text[]) wanted (source, id),
            LATERAL (SELECT body FROM events WHERE id = wanted.id AND source = wanted.source OFFSET 0) found""",
            [one.event.source for one in batch],
            [one.event.id for one in batch],
        )
        return {_key(event): event for row in rows if (event := load_event(row[0], 0))}


async def stored_rivals(connection: Connection, events: Sequence[AnyEvent]) -> list[AnyEvent]:
    """The stored events that these could replace, or be overruled by."""
    rows = await connection.fetch(
        """SELECT body, position FROM events WHERE subject = ANY ($1) AND lane IN ('f', 'r', 's')
        AND type = ANY ($2) AND coalesce(relevant_until >= $3, true)
        AND (lane <> 's' OR (SELECT state <> 'rejected' FROM shared_facts WHERE position = events.position))""",
        list({event.subject for event in events}),
        list({"event.retracted", *(event.type for event in events)} - {"billing.run"}),
        Standing.first_day(events),
    )
    return [load_event(body, position) for body, position in rows]


def _key(event: AnyEvent) -> tuple[str, str]:
    return event.source, event.id


def conflict(one: FileEvent, more: str = "") -> Exception:
    return one.refused(conflict_reason(store.row_of(one.event, one.body)) + more)
