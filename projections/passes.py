"""A pass: load what new events can reach at some points, and run the core on it. It writes nothing."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from operator import attrgetter
from time import monotonic

from events.envelope import AnyEvent, Json, load_event
from events.routing import LISTABLE_TYPES
from events.store import Connection
from events.values import parse_day
from projections import bills
from projections.core.calendar import EARLIEST, LATEST
from projections.core.checks.unmatched import Unmatched, may_have_unmatched, unmatched_at
from projections.core.corrections import scope
from projections.core.corrections.ledger import Ledger
from projections.core.facts.catalog import Catalog
from projections.core.facts.point import Point
from projections.core.holds import NeedsHistory
from projections.core.reconcile import Outcome, reconcile

_RECORDINGS_AT_ONCE = 2_000  # bounds memory when a batch has many hourly points
_SECONDS_WITHOUT_YIELDING = 0.002
_KEEPALIVE_SECONDS = 0.5
_position = attrgetter("position")
GiveWay = Callable[[], Awaitable[None]]


async def next_turn() -> None:
    await asyncio.sleep(0)


@dataclass(slots=True)
class PointState:
    """A row of `points`, with the subjects that list it."""

    name: str
    seen: int = 0
    known_since: int = 0
    recorders: list[str] = field(default_factory=list)
    subjects: list[str] = field(default_factory=list)
    listed_by: list[str] = field(default_factory=list)
    readings_from: date = EARLIEST
    uses: int = 0


@dataclass(slots=True)
class Result:
    """With an `error` the point could not be calculated. `unmatched` is None where the pass cannot have changed it."""

    state: PointState
    first_day: date = EARLIEST
    point: Point | None = None
    outcome: Outcome | None = None
    error: Exception | None = None
    events: list[AnyEvent] = field(default_factory=list)
    unmatched: list[Unmatched] | None = None


async def load_states(connection: Connection, names: Sequence[str]) -> list[PointState]:
    rows = await connection.fetch(
        """SELECT name, coalesce(seen, 0), coalesce(known_since, 0), coalesce(recorders, '{}'),
            coalesce(subjects, '{}'), ARRAY(SELECT subject FROM listings WHERE point = name),
            coalesce(readings_from, $2), coalesce(uses, 0)
        FROM unnest($1::text[]) name
        LEFT JOIN LATERAL (SELECT * FROM points WHERE point = name OFFSET 0) found ON true""",
        names,
        EARLIEST,
    )
    return [PointState(*row) for row in rows]


@dataclass
class Pass:
    """`since` widens it to the bills that end after that day. `extra` and `overlay` suppose events and documents."""

    connection: Connection
    catalog: Catalog
    since: date = LATEST
    because: Sequence[Json] = ()
    extra: Mapping[str, Sequence[AnyEvent]] = field(default_factory=dict)
    overlay: Mapping[str, Ledger] = field(default_factory=dict)
    stored_until: int | None = None
    time: str = field(default_factory=lambda: datetime.now(UTC).isoformat())
    give_way: GiveWay = next_turn
    _yielded_at: float = 0
    _spoke_at: float = field(default_factory=monotonic)

    async def results(self, states: Sequence[PointState]) -> AsyncIterator[Result]:
        """One for each point, in no set order."""
        pending = await self.scoped(states)
        while pending:
            ledgers = await bills.load(self.connection, *_names_and_days(pending))
            again = []
            async for result in self.with_recordings(pending):
                await self._let_others_run()
                name = result.state.name
                try:
                    if not result.error:
                        ledger = ledgers[name] | self.overlay[name] if name in self.overlay else ledgers[name]
                        result.point = point = result.point or self.point(result)
                        if result.first_day == EARLIEST:
                            result.unmatched = unmatched_at(point, parse_day(self.time))
                        elif may_have_unmatched(point, result.state.seen):
                            raise NeedsHistory
                        result.outcome = reconcile(point, ledger, self.time, result.first_day, self.because)
                except NeedsHistory:
                    again.append(replace(result.state, seen=0, readings_from=EARLIEST))
                    continue
                except Exception as error:
                    result.error = error
                yield result
                result.point, result.outcome, result.events = None, None, []
            pending = await self.scoped(again) if again else []

    def point(self, result: Result) -> Point:
        state = result.state
        known_since = state.known_since or next((e.position for e in result.events if e.subject == state.name), 0)
        recorders = state.recorders if result.first_day > EARLIEST else ()
        return Point(
            state.name, result.events, self.catalog, known_since, result.first_day, recorders, state.readings_from
        )

    async def scoped(self, states: Sequence[PointState]) -> list[Result]:
        """Each point's facts and new recordings, and from them the first day that needs calculating."""
        if self.since < LATEST:
            states = [replace(state, readings_from=EARLIEST) for state in states]
        rows = await self.connection.fetch(
            """SELECT n, position, body FROM unnest($1::text[], $2::bigint[], $4::date[])
                WITH ORDINALITY wanted (name, seen, readings_from, n),
            LATERAL (
                SELECT CASE WHEN type = ANY ($5) THEN counts_from(position) ELSE position END AS position, body
                FROM events WHERE subject = name AND lane = 'f' AND position <= $3
                AND (relevant_until IS NULL OR relevant_until >= readings_from OR position > seen)
                UNION ALL
                SELECT position, body FROM events
                WHERE subject = name AND lane = 'r' AND seen > 0 AND position > seen AND position <= $3
                OFFSET 0
            ) found WHERE position <= $3""",
            [state.name for state in states],
            [state.seen for state in states],
            self._stored_until(),
            [state.readings_from for state in states],
            LISTABLE_TYPES,
        )
        bodies: list[list[tuple[str, int]]] = [[] for _ in states]
        for number, position, body in rows:
            bodies[number - 1].append((body, position))
        listing = await self._listing_events(states)
        results, wider = [], []
        for state, stored in zip(states, bodies, strict=True):
            await self._let_others_run()
            result = Result(state)
            try:
                events = [load_event(body, position) for body, position in stored]
                events += [event for subject in state.listed_by for event in listing[subject]]
                result.events = sorted([*events, *self.extra.get(state.name, ())], key=_position)
                if state.seen and self.since > EARLIEST:
                    window = LATEST, state.recorders, state.readings_from
                    point = Point(state.name, result.events, self.catalog, state.known_since, *window)
                    result.first_day = scope.first_day(point, state.seen, state.recorders, self.since)
                    if result.first_day < state.readings_from:
                        wider.append(replace(state, readings_from=EARLIEST))
                        continue
                    if not point.recorders and state.known_since:  # nothing more to load, so keep the work done
                        point.known_from, result.point = result.first_day, point
            except Exception as error:
                result.error = error
            results.append(result)
        return results + (await self.scoped(wider) if wider else [])

    async def with_recordings(self, results: list[Result]) -> AsyncIterator[Result]:
        recorded = [result for result in results if result.point is None]
        wanted: dict[str, list[int]] = defaultdict(list)
        if recorded:
            for name, positions in await self.connection.fetch(
                """SELECT name, ARRAY(SELECT position FROM events
                    WHERE subject = name AND lane = 'r' AND position <= $3 AND relevant_until >= first_day)
                FROM unnest($1::text[], $2::date[]) wanted (name, first_day)""",
                *_names_and_days(recorded),
                self._stored_until(),
            ):
                wanted[name] = positions
        for group in _groups(results, wanted):
            positions = [position for result in group for position in wanted[result.state.name]]
            query = "SELECT position, body FROM events WHERE position = ANY ($1)"
            bodies = {row[0]: row[1] for row in await self.connection.fetch(query, positions)} if positions else {}
            for result in group:
                if missing := set(wanted[result.state.name]).difference(map(_position, result.events)):
                    try:
                        loaded = [load_event(bodies.pop(position), position) for position in missing]
                        result.events = sorted(result.events + loaded, key=_position)
                    except Exception as error:
                        result.error = error
                yield result

    def _stored_until(self) -> int:
        """Supposed events take the positions after the log's, so stored ones must stop before them."""
        return self.catalog.position if self.stored_until is None else self.stored_until

    async def _listing_events(self, states: Sequence[PointState]) -> dict[str, list[AnyEvent]]:
        found: dict[str, list[AnyEvent]] = defaultdict(list)
        if subjects := list({subject for state in states for subject in state.listed_by}):
            for subject, position, body in await self.connection.fetch(
                """SELECT subject, counts_from(position), body FROM events
                WHERE subject = ANY ($1) AND lane = 'f' AND type = ANY ($2) AND counts_from(position) <= $3""",
                subjects,
                LISTABLE_TYPES,
                self._stored_until(),
            ):
                found[subject].append(load_event(body, position))
        return found

    async def _let_others_run(self) -> None:
        """A long batch must not starve live work and heartbeats in the same process."""
        if monotonic() - self._yielded_at > _SECONDS_WITHOUT_YIELDING:
            await self.give_way()
            self._yielded_at = monotonic()
            if self._yielded_at - self._spoke_at > _KEEPALIVE_SECONDS:
                await self.connection.execute("SELECT")  # or a long calculation would pass for a frozen process
                self._spoke_at = self._yielded_at


def _names_and_days(results: list[Result]) -> tuple[list[str], list[date]]:
    return [result.state.name for result in results], [result.first_day for result in results]


def _groups(results: list[Result], wanted: dict[str, list[int]]) -> Iterator[list[Result]]:
    group: list[Result] = []
    count = 0
    for result in results:
        group.append(result)
        count += len(wanted[result.state.name])
        if count >= _RECORDINGS_AT_ONCE:
            yield group
            group, count = [], 0
    yield group
