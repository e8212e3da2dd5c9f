"""A pass: load what new events can reach at some points, and run the core on it. It writes nothing."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from operator import attrgetter
from time import monotonic

from events.envelope import AnyEvent, Json, load_event
from events.routing import LISTABLE_TYPES
from events.store import Connection
from events.values import parse_day
from projections import bills
from projections.core.attempt import Attempt
from projections.core.calendar import EARLIEST, LATEST
from projections.core.checks.unmatched import Unmatched, unmatched_at
from projections.core.corrections.checkpoints import Checkpoints
from projections.core.corrections.ledger import Ledger
from projections.core.facts.catalog import Catalog
from projections.core.facts.point import Point
from projections.core.holds import NeedsHistory
from projections.core.reconcile import Outcome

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
    readings_from: date = EARLIEST  # no longer used
    uses: int = 0
    checkpoints: bytes | None = None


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
    attempt: Attempt | None = None


async def load_states(connection: Connection, names: Sequence[str]) -> list[PointState]:
    rows = await connection.fetch(
        """SELECT name, coalesce(seen, 0), coalesce(known_since, 0), coalesce(recorders, '{}'),
            coalesce(subjects, '{}'), ARRAY(SELECT subject FROM listings WHERE point = name),
            $2::date, coalesce(uses, 0), checkpoints
        FROM unnest($1::text[]) name
        LEFT JOIN LATERAL (SELECT * FROM points WHERE point = name OFFSET 0) found ON true""",
        names,
        EARLIEST,
    )
    return [PointState(*row) for row in rows]


@dataclass
class Pass:
    """With `since` it trusts no checkpoint, and covers the bills that end after that day.

    `extra` and `overlay` suppose events and documents.
    """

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
            names = [result.state.name for result in pending]
            ledgers = await bills.load(self.connection, names, [result.first_day for result in pending])
            again = []
            async for result in self.with_recordings(pending):
                await self._let_others_run()
                try:
                    if not result.error:
                        self._finish(result, ledgers[result.state.name])
                except NeedsHistory:
                    again.append((result.state, self._attempt_of(result).wider()))
                    continue
                except Exception as error:
                    result.error = error
                yield result
                result.point, result.outcome, result.events, result.attempt = None, None, [], None
            pending = await self._planned(again) if again else []

    def _finish(self, result: Result, ledger: Ledger) -> None:
        name, since = result.state.name, self.since if self.since < LATEST else EARLIEST
        result.point = point = self.point(result)
        if result.first_day == EARLIEST:
            result.unmatched = unmatched_at(point, parse_day(self.time))
        if name in self.overlay:
            ledger = ledger | {bill: e for bill, e in self.overlay[name].items() if e.starts_on >= result.first_day}
        result.outcome = self._attempt_of(result).finish(point, ledger, self.time, self.because, since)

    def point(self, result: Result) -> Point:
        return self._attempt_of(result).loaded(result.events)

    def _attempt_of(self, result: Result) -> Attempt:
        return result.attempt or Attempt(result.state.name, self.catalog, known_since=result.state.known_since)

    async def scoped(self, states: Sequence[PointState]) -> list[Result]:
        """Each point's facts and new recordings, and from them the first day that needs calculating."""
        return await self._planned([(state, self._first_attempt(state)) for state in states])

    def _first_attempt(self, state: PointState) -> Attempt:
        saved = Checkpoints.read(state.checkpoints, state.seen) if self.since == LATEST else None
        return Attempt(state.name, self.catalog, state.seen, state.known_since, state.recorders, saved)

    async def _planned(self, attempts: Sequence[tuple[PointState, Attempt]]) -> list[Result]:
        bodies = await self._facts([attempt for _, attempt in attempts])
        listing = await self._listing_events([state for state, _ in attempts])
        results, wider = [], []
        for (state, attempt), stored in zip(attempts, bodies, strict=True):
            await self._let_others_run()
            result = Result(state, attempt=attempt)
            try:
                events = [load_event(body, position) for body, position in stored]
                events += [event for subject in state.listed_by for event in listing[subject]]
                result.events = sorted([*events, *self.extra.get(state.name, ())], key=_position)
                attempt.plan(result.events)
                result.first_day = attempt.first_day
            except NeedsHistory:
                wider.append((state, attempt.wider()))
                continue
            except Exception as error:
                result.error = error
            results.append(result)
        return results + (await self._planned(wider) if wider else [])

    async def _facts(self, attempts: Sequence[Attempt]) -> list[list[tuple[str, int]]]:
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
            [attempt.name for attempt in attempts],
            [attempt.seen if attempt.saved else 0 for attempt in attempts],
            self._stored_until(),
            [attempt.readings_from for attempt in attempts],
            LISTABLE_TYPES,
        )
        bodies: list[list[tuple[str, int]]] = [[] for _ in attempts]
        for number, position, body in rows:
            bodies[number - 1].append((body, position))
        return bodies

    async def with_recordings(self, results: list[Result]) -> AsyncIterator[Result]:
        attempts = [attempt for attempt in map(self._attempt_of, results) if attempt.recordings_from < LATEST]
        wanted: dict[str, list[int]] = defaultdict(list)
        if attempts:
            for name, positions in await self.connection.fetch(
                """SELECT name, ARRAY(SELECT position FROM events
                    WHERE subject = name AND lane = 'r' AND position <= $3 AND relevant_until >= first_day)
                FROM unnest($1::text[], $2::date[]) wanted (name, first_day)""",
                [attempt.name for attempt in attempts],
                [attempt.recordings_from for attempt in attempts],
                self._stored_until(),
            ):
                wanted[name] = positions
        for group in _groups(results, wanted):
            positions = [position for result in group for position in wanted[result.state.name]]
            query = "SELECT position, body FROM events WHERE position = ANY ($1)"
            bodies = {row[0]: row[1] for row in await self.connection.fetch(query, positions)} if positions else {}
            for result in group:
                own = wanted[result.state.name]
                if own and (missing := set(own).difference(map(_position, result.events))):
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
