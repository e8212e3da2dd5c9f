"""Which events led to a version."""

from datetime import date
from typing import cast

from events.envelope import AnyEvent, Event
from events.payloads.contracts import ContractEvent
from events.payloads.metering import MeterRead, MeterRecorded
from events.payloads.operations import ALL_POINTS, BillingRun, EventRetracted
from projections.core.bills.due import due_from
from projections.core.corrections.ledger import CANCELLED, Entry
from projections.core.facts.catalog import VAT_SUBJECTS
from projections.core.facts.point import Point
from projections.core.facts.recordings import Evidence
from projections.core.facts.statements import identity, target


class Causes:
    def __init__(self, point: Point, first_day: date) -> None:
        self._point, self._first_day = point, first_day
        self._earlier: dict[int, dict[str, Evidence]] = {}

    def of(self, evidence: Evidence, entry: Entry | None) -> list[AnyEvent]:
        """A first version rests on all its evidence; a correction on what is new since the version before."""
        point = self._point
        if entry is None or not entry.version:
            return [*evidence, *([point.run] if point.run else [])]
        approved_at = point.catalog.shared.approved_at
        found = [event for event in evidence if approved_at.get(event.position, event.position) > entry.seen]
        if entry.digest == CANCELLED and point.run and point.run.position > entry.seen:
            found.append(point.run)
        unused = [event for event in point.events if event.position > entry.seen and event not in evidence]
        shared = [
            event
            for subject in (*point.subjects, *VAT_SUBJECTS, ALL_POINTS)
            for event in point.catalog.shared.events_between(subject, entry.seen, point.catalog.position)
        ]
        unused += [event for event in shared if type(event.data) is EventRetracted]
        # An event can also be a cause by taking something away, which leaves no trace in the new evidence.
        if any(type(event.data) not in (MeterRead, MeterRecorded, BillingRun) for event in unused) or not found:
            found += self._displacing(unused, entry)
        # Or it acts through another bill or a group; then all that is new and could have done so is named.
        suspects = [event for event in dict.fromkeys([*unused, *shared]) if type(event.data) is not BillingRun]
        return (
            found
            or [e for e in suspects if type(e.data) is not MeterRecorded or e.data.days()[1] >= entry.starts_on]
            or suspects
        )

    def _displacing(self, unused: list[AnyEvent], entry: Entry) -> list[AnyEvent]:
        if entry.seen not in self._earlier:
            then = self._point.as_at(entry.seen)
            run = dict.fromkeys([then.run] if then.run else [])
            due = due_from(then, self._first_day)
            due.settle()
            self._earlier[entry.seen] = {draft.bill: draft.evidence() | run for draft in due.drafts}
        before = self._earlier[entry.seen].get(entry.bill, {})
        identities = {identity(event) for event in before}
        keys = {(event.type, key) for event in before if (key := event.data.key()) is not None}

        def displaces(event: AnyEvent) -> bool:
            if isinstance(event.data, EventRetracted):
                return target(cast(Event[EventRetracted], event)) in identities
            ends_its_contract = event.type == "contract.ended" and _concerns(event, entry)
            return (event.type, event.data.key()) in keys or (ends_its_contract and entry.kind != "one_off")

        return list(filter(displaces, unused))


def _concerns(event: AnyEvent, entry: Entry) -> bool:
    return isinstance(event.data, ContractEvent) and event.data.contract == entry.contract
