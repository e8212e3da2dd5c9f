"""Finds the measurement errors that came after a bill, and takes together those of one last period."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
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
from projections.core.calendar import DAY, EARLIEST
from projections.core.corrections.ledger import Entry
from projections.core.corrections.news import measurement_reach
from projections.core.corrections.past import Past
from projections.core.corrections.slips import facts_stated
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.recordings import hour_bounds
from projections.core.facts.statements import Folded, Identity, identity, target
from projections.core.holds import NeedsHistory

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


def spans_of_errors(point: Point) -> list[tuple[date, date]]:
    errors = _errors(point.events, point.contracts[0]) if may_have_errors(point) else ()
    return [span_of(point, error) for error in errors]


def span_of(point: Point, error: Error) -> tuple[date, date]:
    """An error changes no period before its own days, and waives nothing in one that ends after its `time`."""
    found_on = local_date(error.event.time)
    return min(_reach(point, error.concerns), found_on - DAY), max(_days(error.concerns)[1], found_on)


def _since_checkpoint(point: Point, errors: Iterable[Error]) -> Iterator[Error]:
    day = point.memory.day
    if any(local_date(event.time) >= day - DAY for event in point.facts.stated(EventRetracted)):
        raise NeedsHistory  # whether a meter was the wrong one goes by all its measurements
    for error in errors:
        first, last = span_of(point, error)
        if first < day <= last:
            raise NeedsHistory
        if day <= first:
            yield error


def findings(past: Past, issued: Sequence[Entry]) -> list[Finding]:
    """In the order of their last periods."""
    point = past.point
    by_last_period: dict[date, list[Error]] = defaultdict(list)
    readings = [
        (e.position, e.data.at) for e in past.events if isinstance(e.data, MeterRead) and e.data.by == "operator"
    ]
    errors = _errors(past.events, point.contracts[0])
    for error in _since_checkpoint(point, errors) if point.memory.is_resumed else errors:
        position, reach = error.event.position, _reach(point, error.concerns)
        if any(entry.first_seen < position and entry.ends_on > reach for entry in issued):
            point.memory.require_position(position)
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
        day = local_date(time)
        day -= DAY * (contract.day_start(day) > time.timestamp())
        first, last = contract.last_period_by(day, reading_days) or (EARLIEST, EARLIEST)
        if last >= end:
            start, end = first if last > end else min(start, first), last
    return start, end
