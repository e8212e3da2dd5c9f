"""What events would cause if they were stored now. Nothing is written."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from events.envelope import AnyEvent
from events.payloads.incidents import RestrictionImposed
from events.payloads.operations import EventRetracted
from events.routing import is_listable, is_shared
from events.store import Connection
from projections.core.corrections.ledger import Ledger
from projections.core.facts.catalog import Catalog
from projections.dependents import Dependents, merged, sweep
from projections.passes import Pass, PointState, Result, load_states
from projections.reports import Report
from projections.shared import SharedCache

CHUNK = 200
_SCANNED = 5_000


@dataclass
class Preview:
    """`events` are new to the log, or shared facts that are not in effect. It stops after about `most_points`."""

    connection: Connection
    cache: SharedCache
    events: Sequence[AnyEvent]
    most_points: int | None = None
    is_complete: bool = True

    async def whole(self, progress: Callable[[int], None] = lambda count: None) -> Report:
        report = Report()
        direct = await self._direct_points()
        await self._add_some(report, sorted(direct), progress)
        groups = merged(await self._dependents())
        after: str | None = ""
        while after is not None and self.is_complete:
            found, after = await sweep(self.connection, groups, after, _SCANNED)
            await self._add_some(report, [name for name in found if name not in direct], progress)
        return report

    async def _add_some(self, report: Report, names: Sequence[str], progress: Callable[[int], None]) -> None:
        room = len(names) if self.most_points is None else max(0, self.most_points - report.points)
        self.is_complete &= len(names) <= room
        await self.add(report, names[:room], progress)

    async def add(
        self, report: Report, names: Sequence[str], progress: Callable[[int], None] = lambda count: None
    ) -> None:
        """What workers have yet to issue anyway is worked out first, and left out."""
        for start in range(0, len(names), CHUNK):
            async with self.connection.transaction(isolation="repeatable_read", readonly=True):
                await self._add(report, names[start : start + CHUNK])
            progress(report.points)

    async def _add(self, report: Report, names: Sequence[str]) -> None:
        catalog = await self.cache.catalog(self.connection)
        states = await load_states(self.connection, names)
        backlog: dict[str, Ledger] = {}
        async for result in Pass(self.connection, catalog).results([s for s in states if s.seen < catalog.position]):
            if result.outcome and result.outcome.entries:
                backlog[result.state.name] = result.outcome.entries
        supposed = [replace(event, position=catalog.position + n) for n, event in enumerate(self.events, 1)]
        shared = catalog.shared.with_added(catalog.position, filter(_reaches_catalog, supposed))
        own: dict[str, list[AnyEvent]] = defaultdict(list)
        for event in supposed:
            if not is_shared(event):
                own[event.subject].append(event)
        listing = [e for e in supposed if isinstance(e.data, RestrictionImposed) and e.data.points]
        extra = {}
        for state in states:
            listers = (
                e.subject for e in listing if isinstance(e.data, RestrictionImposed) and state.name in e.data.points
            )
            state.listed_by = sorted({*state.listed_by, *listers} - {state.name})
            extra[state.name] = own[state.name] + [e for s in state.listed_by for e in own[s] if is_listable(e)]
        later = Catalog(shared, catalog.position + len(supposed))
        supposing = Pass(self.connection, later, extra=extra, overlay=backlog, stored_until=catalog.position)
        await self._suppose(report, supposing, states)

    async def _suppose(self, report: Report, supposing: Pass, states: list[PointState]) -> None:
        async for result in supposing.results(states):
            report_on(report, result)

    async def _direct_points(self) -> set[str]:
        names = {event.subject for event in self.events if not is_shared(event)}
        listers = [event.subject for event in self.events if is_listable(event)]
        names.update(row[0] for row in await self.connection.fetch(_LISTED, listers))
        return names.union(*(e.data.points for e in self.events if isinstance(e.data, RestrictionImposed)))

    async def _dependents(self) -> set[Dependents]:
        shared = (await self.cache.catalog(self.connection)).shared
        return {
            Dependents.of(event, shared)
            for event in self.events
            if is_shared(event) or (isinstance(event.data, EventRetracted) and shared.has_publications(event.subject))
        }


_LISTED = "SELECT point FROM listings WHERE subject = ANY ($1)"


def report_on(report: Report, result: Result) -> None:
    if result.outcome:
        report.add(result.state.name, result.outcome.checked, result.outcome.documents)
    elif result.error:
        report.fail(result.state.name, result.error)


def _reaches_catalog(event: AnyEvent) -> bool:
    return is_shared(event) or isinstance(event.data, EventRetracted)
