"""A preview for a person: also what the next run would issue, what is unmatched, and what looks mistyped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta

from pydantic import Field

from events.envelope import OPERATOR_SOURCE, Event, Json
from events.payloads.operations import ALL_POINTS, BillingRun
from events.routing import is_shared
from projections.core.calendar import EARLIEST
from projections.core.checks.publications import unmatched_publications
from projections.core.checks.typos import doubts_about
from projections.core.checks.unmatched import Unmatched
from projections.core.checks.uses import Uses, add_uses
from projections.dependents import Dependents
from projections.findings import in_use
from projections.passes import Pass, PointState
from projections.preview import Preview, report_on
from projections.reports import SHOWN, Report
from projections.unmatched import explained


class Outlook(Report):
    next_run: Report = Field(default_factory=Report, description="What a run would add, at the points concerned")
    next_run_through: date | None = None
    first_bills_from: date | None = Field(default=None, description="How far back new bills and holds reach")
    unmatched: list[Unmatched] = Field(default_factory=list)


@dataclass
class Foresight(Preview):
    today: date = EARLIEST
    through: date = EARLIEST
    _found: Outlook = field(default_factory=Outlook)
    _uses: Uses = field(default_factory=dict)

    async def outlook(self, progress: Callable[[int], None] = lambda count: None) -> Outlook:
        found = self._found
        for name, value in await self.whole(progress):
            setattr(found, name, value)
        found.next_run_through = self.through
        found.unmatched = list(filter(None, await explained(self.connection, found.unmatched, self.events)))
        if facts := [event for event in self.events if is_shared(event)]:
            catalog = await self.cache.catalog(self.connection)
            add_uses(self._uses, await in_use(self.connection))
            found.doubts = [one for own in doubts_about(facts, catalog, self._uses).values() for one in own][:SHOWN]
            supposed = catalog.shared.with_added(
                catalog.position, (replace(e, position=catalog.position) for e in facts)
            )
            subjects = {event.subject for event in facts}
            published = unmatched_publications(supposed.at(catalog.position), self._uses, self.today)
            found.unmatched += [one for one in published if one.subject in subjects]
        return found

    async def _dependents(self) -> set[Dependents]:
        return {replace(one, through=max(one.through, self.through)) for one in await super()._dependents()}

    async def _suppose(self, report: Report, supposing: Pass, states: list[PointState]) -> None:
        found, overlay, due = self._found, dict(supposing.overlay), []
        async for result in supposing.results(states):
            report_on(report, result)
            name = result.state.name
            if result.outcome:
                overlay[name] = overlay.get(name, {}) | result.outcome.entries
                add_uses(self._uses, result.outcome.uses)
                self._note_reach(result.outcome.documents, is_new=not result.state.known_since)
                due += [name] if result.outcome.next_due <= self.through else []
            if supposing.extra[name] and len(found.unmatched) < SHOWN:
                found.unmatched += result.unmatched or ()
        position = supposing.catalog.position + 1
        run = BillingRun.model_construct(through=self.through)
        event = Event(OPERATOR_SOURCE, "next-run", ALL_POINTS, datetime.now(UTC), run, position)
        running = replace(supposing, catalog=supposing.catalog.shared.with_added(position, [event]).at(position))
        running.overlay = overlay
        async for result in running.results([state for state in states if state.name in due]):
            report_on(found.next_run, result)
            if result.outcome:
                self._note_reach(result.outcome.documents, is_new=not result.state.known_since)

    def _note_reach(self, documents: Iterable[Json], is_new: bool) -> None:
        """At a known point, a yearly bill that has just ended is nothing to warn of."""
        for data in (one["data"] for one in documents if one["type"] in ("bill.issued", "bill.held")):
            start, end = (date.fromisoformat(data["period"][side][:10]) for side in ("start", "end"))
            day = start if is_new else max(start, end - timedelta(31))
            self._found.first_bills_from = min(day, self._found.first_bills_from or day)
