"""Finds the measurement errors that came after a bill, and groups them by their last period."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import cast

from events.envelope import AnyEvent, Event
from events.payloads.base import Payload
from events.payloads.metering import MeterFaulted, MeterInstalled, MeterRead, MeterRecorded, MeterRemoved, RegisterState
from events.payloads.operations import EventRetracted
from events.values import local_date
from projections.core.calendar import EARLIEST
from projections.core.corrections.ledger import Entry
from projections.core.corrections.scope import measurement_reach
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.recordings import hour_bounds
from projections.core.facts.statements import identity, target
from projections.core.holds import NeedsHistory

_OTHER_SOURCES = frozenset[type]((MeterFaulted, MeterInstalled, MeterRemoved, MeterRecorded, EventRetracted))


@dataclass
class ErrorGroup:
    """Periods that start before `last_start` are the earlier ones. Nothing before `reach` changes."""

    last_start: date
    reach: date
    errors: list[AnyEvent] = field(default_factory=list)


def error_groups(point: Point, contract: Contract, issued: Sequence[Entry], since: date) -> list[ErrorGroup]:
    """Errors stated before `since` can waive nothing in a period that ends on or after it."""
    readings = point.facts.stated(MeterRead)
    if not point.facts.has(_OTHER_SOURCES) and len({event.data.key() for event in readings}) == len(readings):
        return []  # the usual point, at which nothing was ever stated twice
    groups: dict[tuple[date, date], ErrorGroup] = {}
    first_seen = min((entry.first_seen for entry in issued), default=point.catalog.position)
    contexts: dict[int, Point] = {}
    others = [event.position for event in point.events if type(event.data) is not MeterRecorded]
    for error, concerned in _candidates(point, contract, since):
        point.require_readings()
        if error.position <= first_seen and point.known_from == EARLIEST:
            continue
        position = max((other for other in others if other <= error.position), default=0)
        if position not in contexts:
            contexts[position] = point.as_at(position)
        then = contexts[position]
        reach = min(
            data.start if isinstance(data, MeterFaulted) else measurement_reach(then, data) for data in concerned
        )
        if max(reach, contract.start) < point.known_from:
            raise NeedsHistory
        if not any(entry.first_seen < error.position and entry.ends_on > reach for entry in issued):
            continue
        if last := _last_period(then, contract.name, error):
            group = groups.setdefault(last, ErrorGroup(last[1], reach))
            group.reach = min(group.reach, reach)
            group.errors.append(error)
    return [groups[last] for last in sorted(groups)]


def _candidates(point: Point, contract: Contract, since: date) -> Iterator[tuple[AnyEvent, list[Payload]]]:
    """Each fault, and each event that replaces or retracts a measurement, with the measurements concerned."""
    keyed: dict[Hashable, list[Payload]] = {}
    recorded: list[tuple[int, int, Event[MeterRecorded]]] = []
    for index, event in enumerate(point.events):
        data = event.data
        concerned: list[Payload] = []
        if isinstance(data, RegisterState | MeterFaulted):
            rivals = keyed.setdefault((type(data), data.key()), [])
            rivals.append(data)
            concerned = rivals[:] if len(rivals) > 1 or isinstance(data, MeterFaulted) else []
        elif isinstance(data, MeterRecorded):
            recorded.append((*hour_bounds(data, contract)[:2], cast(Event[MeterRecorded], event)))
        elif isinstance(data, EventRetracted) and local_date(event.time) >= since:
            aim = target(cast(Event[EventRetracted], event))
            found = next((other.data for other in point.events[:index] if identity(other) == aim), None)
            if found is None and (point.readings_from > EARLIEST or (point.recorders and point.known_from > EARLIEST)):
                raise NeedsHistory
            concerned = [found] if isinstance(found, RegisterState | MeterRecorded) else []
        if concerned and local_date(event.time) >= since:
            yield event, concerned
    for recording in _replacing(point, recorded, since):
        yield recording, [recording.data]


def _replacing(
    point: Point, recorded: list[tuple[int, int, Event[MeterRecorded]]], since: date
) -> list[Event[MeterRecorded]]:
    found: dict[Event[MeterRecorded], None] = {}
    under_way: list[tuple[int, Event[MeterRecorded]]] = []
    for start, end, event in sorted(recorded, key=lambda span: span[0]):
        if local_date(event.time) >= since and local_date(event.data.start) < point.known_from:
            raise NeedsHistory  # what it replaces may not be loaded
        under_way = [(until, other) for until, other in under_way if until > start]
        for _, other in under_way:
            if other.data.meter == event.data.meter:
                found[max(event, other, key=lambda one: one.position)] = None
        under_way.append((end, event))
    return [event for event in found if local_date(event.time) >= since]


def _last_period(point: Point, name: str, error: AnyEvent) -> tuple[date, date] | None:
    """The start of the latest period ended by then, and of the first that overlaps the last two readings."""
    if (contract := point.contract(name)) is None:
        return None
    ended = []
    for start, end in contract.periods(point.reading_days):
        if contract.day_start(end) > error.time.timestamp():
            break
        ended.append((start, end))
    if not ended:
        return None
    read = [day for day in point.reading_days if day <= min(local_date(error.time), contract.end)][-2:]
    overlapping = [start for start, end in ended if len(read) == 2 and start < read[1] and read[0] < end]
    return ended[-1][0], min([ended[-1][0], *overlapping])
