"""A point's past as the limit on under-billing sees it: with no slips, and under the contracts as now known."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import date, timedelta

from events.envelope import BUNDLED_SOURCE, AnyEvent
from events.payloads.contracts import AllocationDeclared, ContractEvent
from events.payloads.metering import MeterRecorded
from projections.core.bills.pricing import period_draft
from projections.core.calendar import first_of_month_from
from projections.core.corrections.slips import recording_slips, slips_among
from projections.core.drafts import Draft
from projections.core.facts.catalog import VAT_SUBJECTS
from projections.core.facts.point import BEFORE_ALL, Point
from projections.core.groups.qualification import qualified_contracts


class Past:
    def __init__(self, point: Point, slip_hours: int) -> None:
        self.point = point
        within, shared = timedelta(hours=slip_hours), point.catalog.shared
        slips = slips_among(point.events, within)
        left: dict[AnyEvent, Collection[AnyEvent]] = dict.fromkeys(slips, ())
        recordings = point.facts.stated(MeterRecorded)
        for recording, fix, pieces in recording_slips(recordings, point.contracts[0], within):
            slips[recording], left[recording] = fix, pieces
        self.events = [kept for event in point.events for kept in left.get(event, (event,))]
        # Contracts count as they stand, so that a waiver follows a corrected date to its bill.
        self._contracts = [
            replace(event, position=0)
            for kind in {type(event.data) for event in point.events if _is_contractual(event)}
            for event in point.facts.stated(kind)
        ]
        self._shared_slips: dict[AnyEvent, AnyEvent] = {}
        for subject in (*point.subjects, *VAT_SUBJECTS):
            published = shared.events_between(subject, 0, point.catalog.position)
            # A bundled tariff's `time` only ranks its revisions.
            self._shared_slips |= slips_among([one for one in published if one.source != BUNDLED_SOURCE], within)
        self._slips = slips | self._shared_slips

    def as_sent(self, events: Iterable[AnyEvent]) -> list[AnyEvent]:
        """The stored events, for a recording may have been cut into pieces."""
        positions = {event.position for event in events}
        return [event for event in self.point.events if event.position in positions]

    def had_slip_at(self, position: int) -> bool:
        self.point.memory.require_position(position)
        return any(self._is_live(slip, fix, position) for slip, fix in self._slips.items())

    def at(self, position: int, without: Collection[AnyEvent] = (), yielding: Collection[AnyEvent] = ()) -> Point:
        """A `yielding` recording keeps only the hours that no other gives."""
        point = self.point
        events = [
            replace(event, time=BEFORE_ALL) if event in yielding else event
            for event in self.events
            if event.position <= position and not _is_contractual(event) and (event in yielding or event not in without)
        ]
        live = [slip for slip, fix in self._shared_slips.items() if self._is_live(slip, fix, position)]
        catalog = point.catalog.shared.without(live).at(position)
        return Point(point.name, [*self._contracts, *events], catalog, point.known_since, point.memory.as_at(position))

    def _is_live(self, slip: AnyEvent, fix: AnyEvent, position: int) -> bool:
        approved_at = self.point.catalog.shared.approved_at
        return approved_at.get(slip.position, slip.position) <= position < approved_at.get(fix.position, fix.position)


def _is_contractual(event: AnyEvent) -> bool:
    return isinstance(event.data, ContractEvent | AllocationDeclared)


def priced(point: Point, reach: date) -> dict[str, Draft]:
    """The periods that end after a day, oldest first. One that is read counts before it is due, as gas may only have
    moved there."""
    through = max([point.through, *(first_of_month_from(day) for day in point.reading_days[-1:])])
    drafts = []
    for contract in qualified_contracts(point, through)[0]:
        for start, end in contract.periods(point.reading_days, after=reach):
            if end > through:
                break
            drafts.append(period_draft(point, contract, start, end))
    return {draft.bill: draft for draft in sorted(drafts, key=lambda draft: draft.start)}
