"""Finds the measurement errors that came after a bill, and takes together those of one last period."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple, cast

from events.envelope import AnyEvent, Event
from events.payloads.metering import (
    MeterFaulted,
    MeterInstalled,
    MeterRead,
    MeterRecorded,
    MeterRemoved,
    RegisterState,
    meter_number,
)
from events.payloads.operations import EventRetracted
from events.values import local_date
from projections.core.calendar import EARLIEST
from projections.core.corrections.ledger import Entry
from projections.core.corrections.past import Past
from projections.core.corrections.scope import measurement_reach
from projections.core.corrections.slips import facts_stated
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.recordings import hour_bounds
from projections.core.facts.statements import Folded, Identity, identity, target

Measurement = RegisterState | MeterRecorded | MeterFaulted
_OTHER_SOURCES = frozenset[type]((MeterFaulted, MeterInstalled, MeterRemoved, MeterRecorded, EventRetracted))


class Error(NamedTuple):
    """`concerns` is the measurement that the event states or withdraws."""

    event: AnyEvent
    concerns: Measurement
    restates_hours: bool = False


@dataclass(eq=False)
class Finding:
    """Errors that are judged together."""

    errors: list[Error]

    @property
    def events(self) -> list[AnyEvent]:
        return [error.event for error in self.errors]

    @property
    def first(self) -> int:
        return min(event.position for event in self.events)

    @property
    def last(self) -> int:
        return max(event.position for event in self.events)

    def reach(self, point: Point) -> date:
        """No day before this one changes."""
        return min(_reach(point, error.concerns) for error in self.errors)

    def last_period_starts(self, point: Point) -> date:
        """The latest period ended by the errors' time, or the span between the last two readings if that is longer."""
        time = max(event.time for event in self.events)
        start, _ = _latest_period(point.contracts, point.reading_days, time)
        until = min(local_date(time), max(contract.end for contract in point.contracts))
        read = [day for day in point.reading_days if day <= until][-2:]
        return min(start, read[0]) if len(read) == 2 and read[1] > point.contracts[0].start else start


def may_have_errors(point: Point) -> bool:
    """False for the usual point, at which nothing was ever stated twice."""
    readings = point.facts.stated(MeterRead)
    return point.facts.has(_OTHER_SOURCES) or len({event.data.key() for event in readings}) < len(readings)


def errors_reach_window(point: Point, since: date) -> bool:
    """For a point loaded from `known_from` on, whose first bill ends on `since`: must it be loaded whole?

    An error waives nothing in a period that ends after its `time`, and changes none before its own days.
    """
    for event in point.events:
        if local_date(event.time) >= since:
            replaces_unseen = isinstance(event.data, MeterRecorded) and _days(event.data)[0] < point.known_from
            if replaces_unseen or isinstance(event.data, EventRetracted):
                return True
    return any(
        local_date(error.event.time) >= since or _days(error.concerns)[1] >= point.known_from
        for error in _errors(point.events, point.contracts[0])
    )


def findings(past: Past, issued: Sequence[Entry]) -> list[Finding]:
    """In the order of their last periods."""
    point = past.point
    by_last_period: dict[date, list[Error]] = defaultdict(list)
    readings = [
        (e.position, e.data.at) for e in past.events if isinstance(e.data, MeterRead) and e.data.by == "operator"
    ]
    for error in _errors(past.events, point.contracts[0]):
        position, reach = error.event.position, _reach(point, error.concerns)
        if any(entry.first_seen < position and entry.ends_on > reach for entry in issued):
            read = sorted({day for stored, day in readings if stored <= position})
            by_last_period[_latest_period(point.contracts, read, error.event.time)[1]].append(error)
    return [Finding(by_last_period[end]) for end in sorted(by_last_period) if end > EARLIEST]


def _errors(events: Sequence[AnyEvent], contract: Contract) -> Iterator[Error]:
    """Each fault, whatever replaces or retracts a measurement, and the right meter's in place of a wrong one's."""
    facts, stated = facts_stated(events), set[Hashable]()
    concerns: dict[Identity, Measurement] = {}
    right_meters, restating = _right_meters(events), _restating(events, contract)
    for event in events:
        data = event.data
        if isinstance(data, EventRetracted):
            if concerned := concerns.get(target(cast(Event[EventRetracted], event))):
                concerns[identity(event)] = concerned
                yield Error(event, concerned)
        elif isinstance(data, Measurement):
            fact = facts.get(event, event)
            if _days(data)[0] <= right_meters.get(meter_number(data.meter), EARLIEST):
                yield Error(event, data)
            elif isinstance(data, MeterFaulted) or fact in stated or event in restating:
                yield Error(event, data, event in restating)
            stated.add(fact)
            concerns[identity(event)] = data


def _restating(events: Sequence[AnyEvent], contract: Contract) -> set[AnyEvent]:
    """The recordings of hours that one stored before them has."""
    recorded = [
        (*hour_bounds(e.data, contract)[:2], meter_number(e.data.meter), e)
        for e in events
        if isinstance(e.data, MeterRecorded)
    ]
    found: set[AnyEvent] = set()
    under_way: list[tuple[int, str, AnyEvent]] = []
    for start, end, number, event in sorted(recorded, key=lambda span: span[0]):
        under_way = [one for one in under_way if one[0] > start]
        found |= {max(event, other, key=lambda one: one.position) for _, own, other in under_way if own == number}
        under_way.append((end, number, event))
    return found


def _right_meters(events: Sequence[AnyEvent]) -> dict[str, date]:
    """Meters sent for the days of an earlier one whose every measurement is retracted, and when that was found."""
    standing = Folded(events)
    if not (retracted_on := {target(event): local_date(event.time) for event in standing.stated(EventRetracted)}):
        return {}
    kinds = MeterRead, MeterInstalled, MeterRemoved, MeterRecorded
    in_force = {event for kind in kinds for event in standing.stated(kind)}
    meters: dict[str, list[tuple[AnyEvent, date, date]]] = defaultdict(list)  # in the order first stored
    for event in events:
        if isinstance(event.data, RegisterState | MeterRecorded):
            meters[meter_number(event.data.meter)].append((event, *_days(event.data)))
    right: dict[str, date] = {}
    wrong: list[tuple[date, date, date]] = []
    for number, own in meters.items():
        first, last = min(one[1] for one in own), max(one[2] for one in own)
        if found_on := [on for start, end, on in wrong if first <= end and start <= last]:
            right[number] = max(found_on)
        if in_force.isdisjoint(event for event, _, _ in own):
            wrong.append((first, last, max(retracted_on[identity(event)] for event, _, _ in own)))
    return right


def _days(data: Measurement) -> tuple[date, date]:
    if isinstance(data, RegisterState):
        return data.at, data.at
    return data.days() if isinstance(data, MeterRecorded) else (data.start, data.to)


def _reach(point: Point, data: Measurement) -> date:
    return data.start if isinstance(data, MeterFaulted) else measurement_reach(point, data)


def _latest_period(contracts: Sequence[Contract], reading_days: Sequence[date], time: datetime) -> tuple[date, date]:
    """The start and end of the latest period that had ended by then, under any of the point's contracts."""
    start, end = EARLIEST, EARLIEST
    for contract in contracts:
        for first, last in contract.periods(reading_days):
            if contract.day_start(last) > time.timestamp():
                break
            if last >= end:
                start, end = first if last > end else min(start, first), last
    return start, end
