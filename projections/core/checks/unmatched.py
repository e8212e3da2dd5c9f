"""A point's events that reach nothing. Out of order is normal, so each clears once what it needs has arrived."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from events.envelope import AnyEvent, Event
from events.parsing import too_far_ahead
from events.payloads.contracts import ContractEnded, ContractEvent, ContractStarted
from events.payloads.incidents import RestrictionImposed, StandardMissed
from events.payloads.metering import MeterRead, MeterRecorded, meter_number
from events.payloads.one_offs import OneOff
from events.payloads.operations import BillingRun, EventRetracted
from projections.core.calendar import DAY, EARLIEST, LATEST
from projections.core.checks.names import nearest
from projections.core.facts.point import Point
from projections.core.facts.statements import identity, target, withdrawn

NO_CONTRACT, MISSED_RETRACTION = "no_contract", "missed_retraction"
_NAMED = 50
_NEED_NO_CONTRACT = OneOff, StandardMissed, EventRetracted, BillingRun, ContractEvent


@dataclass(slots=True)
class Unmatched:
    """Events under one subject with one cause. `events` names the first of them; `target` is a retraction's."""

    subject: str
    reason: str
    count: int
    events: list[str]
    message: str
    nearest: str | None = None
    target: list[str] | None = None

    @classmethod
    def of(
        cls, subject: str, reason: str, events: Sequence[AnyEvent], cause: str, near: str | None = None
    ) -> "Unmatched":
        more = f" and {len(events) - 1} more" if len(events) > 1 else ""
        message = f"{events[0].type} {events[0].label}{more}: {cause}"
        return cls(subject, reason, len(events), [event.label for event in events[:_NAMED]], message, near)

    @property
    def text(self) -> str:
        return self.message + (f" The nearest known name is {self.nearest}." if self.nearest else "")


def unmatched_at(point: Point, today: date) -> list[Unmatched]:
    """The point must be loaded whole."""
    gone = withdrawn(point.facts.stated(EventRetracted))
    standing = [event for event in point.events if identity(event) not in gone] if gone else point.events
    found = [*_for_unknown_contracts(point, standing), *_ends_before_starts(point)]
    if point.contracts:
        found += [*_recordings(point), *_readings_with_no_customer(point)]
    elif events := [event for event in standing if _needs_contract(point, event)]:
        found.append(Unmatched.of(point.name, NO_CONTRACT, events, f"point {point.name} has no contract."))
    own = [event for event in standing if event.subject == point.name]
    return [*found, *_missed_retractions(point, own), *dated_ahead(own, today)]


def may_have_unmatched(point: Point, seen: int) -> bool:
    """For a point loaded in part, at which only measurements are new."""
    if not point.contracts:
        return True
    for event in reversed(point.events):
        if event.position <= seen:
            break
        data = event.data
        if isinstance(data, MeterRecorded) and not _has_recorder(point, *data.days()):
            return True
        if isinstance(data, MeterRead) and point.contracts[0].end <= data.at and not point.contracts_on(data.at):
            return True
    return False


def dated_ahead(events: Iterable[AnyEvent], today: date) -> Iterator[Unmatched]:
    """Such events are refused, but an earlier release stored them, and they count."""
    for event in events:
        if fault := too_far_ahead(event, today):
            yield Unmatched.of(event.subject, "dated_ahead", [event], f"{fault}. It counts until it is retracted.")


def with_namesakes(missed: Unmatched, namesakes: Iterable[tuple[str, str]]) -> Unmatched | None:
    """`namesakes` are the subject and source of each input that has the target's id. None if one is the target."""
    assert missed.target
    aim, others = (missed.subject, missed.target[0]), sorted(namesakes)
    if aim in others:
        return None
    if near := [other for other in others if other[1] == aim[1]] or [other for other in others if other[0] == aim[0]]:
        subject, source = near[0]
        hint = f"The event {source}/{missed.target[1]} has the subject {subject}; give both exactly."
        return replace(missed, message=f"{missed.message} {hint}", nearest=subject if source == aim[1] else source)
    return missed


def _needs_contract(point: Point, event: AnyEvent) -> bool:
    data = event.data
    if isinstance(data, RestrictionImposed):  # with `points`, its subject can be the outage's name
        return event in point.restrictions and (point.name in data.points or not data.points)
    return not isinstance(data, _NEED_NO_CONTRACT)


def _for_unknown_contracts(point: Point, standing: Iterable[AnyEvent]) -> Iterator[Unmatched]:
    known = {event.data.contract for event in point.facts.stated(ContractStarted)}
    unknown: dict[str, list[AnyEvent]] = defaultdict(list)
    too_late: dict[str, list[AnyEvent]] = defaultdict(list)
    for event in standing:
        if isinstance(data := event.data, ContractEvent) and not isinstance(data, ContractStarted):
            if data.contract not in known:
                unknown[data.contract].append(event)
            elif (contract := point.contract(data.contract)) and getattr(data, "start", EARLIEST) >= contract.end:
                too_late[data.contract].append(event)
    for name, events in unknown.items():
        if known:
            cause = f"point {point.name} has no contract {name}."
            yield Unmatched.of(
                point.name, "unknown_contract", events, cause, nearest(name, known, slips=len(name) + 99)
            )
        else:
            yield Unmatched.of(point.name, NO_CONTRACT, events, f"point {point.name} has no contract, so no {name}.")
    for name, events in too_late.items():
        yield Unmatched.of(point.name, "after_contract", events, f"contract {name} has ended by then.")


def _ends_before_starts(point: Point) -> Iterator[Unmatched]:
    starts = {event.data.contract: event.data.start for event in point.facts.latest(ContractStarted)}
    for event in point.facts.latest(ContractEnded):
        data = event.data
        if data.on < (start := starts.get(data.contract, EARLIEST)):
            cause = f"contract {data.contract} cannot end on {data.on}, before its start on {start}. It goes on."
            yield Unmatched.of(point.name, "end_before_start", [event], cause)


def _has_recorder(point: Point, first: date, last: date) -> bool:
    """Recordings from before the first contract are its history."""
    last = max(last, first + DAY)
    return any(
        terms.fields.hourly
        and first < min(terms.end, contract.end)
        and last > max(terms.start, EARLIEST if contract is point.contracts[0] else contract.start)
        for contract in point.contracts
        for terms in contract.terms
    )


def _recordings(point: Point) -> Iterator[Unmatched]:
    by_contract: dict[str | None, list[Event[MeterRecorded]]] = defaultdict(list)
    for event in point.facts.stated(MeterRecorded):
        first, last = event.data.days()
        if not _has_recorder(point, first, last):
            current = point.contracts_on(max(first, point.contracts[0].start))
            if current or any(event.data.m3):
                by_contract[current[0].name if current else None].append(event)
    for name, events in by_contract.items():
        since = min(event.data.days()[0] for event in events)
        if name:
            cause = f"contract {name} at point {point.name} has no recorder on {since}. Set hourly, or send readings."
            yield Unmatched.of(point.name, "no_recorder", events, cause)
        else:
            yield _gas_with_no_customer(point, events, since)


def _readings_with_no_customer(point: Point) -> Iterator[Unmatched]:
    if (since := min(contract.end for contract in point.contracts)) == LATEST:
        return
    late = [event for event in point.facts.latest(MeterRead) if event.data.at >= since]
    late.sort(key=lambda event: (meter_number(event.data.meter), event.data.at))
    rose = [
        (before.data.at, after)
        for before, after in pairwise(late)
        if meter_number(before.data.meter) == meter_number(after.data.meter)
        and before.data.m3 < after.data.m3
        and not any(c.start < after.data.at and before.data.at < c.end for c in point.contracts)
    ]
    if rose:
        yield _gas_with_no_customer(point, [event for _, event in rose], min(day for day, _ in rose))


def _gas_with_no_customer(point: Point, events: Sequence[AnyEvent], since: date) -> Unmatched:
    cause = f"gas was taken at point {point.name} after {since}, with no contract. Nobody is billed for it."
    return Unmatched.of(point.name, "after_contract", events, cause)


def _missed_retractions(point: Point, own: Sequence[AnyEvent]) -> Iterator[Unmatched]:
    """Some aim at shared facts or at other subjects, which `with_namesakes` tells."""
    retractions = [event for event in point.facts.stated(EventRetracted) if event in own]
    stored = {identity(event): event.label for event in point.events} if retractions else {}
    for event in retractions:
        if (aim := target(event)) not in stored:
            label = f"{aim[1]}/{aim[2]}"
            near = nearest(label, set(stored.values()) - {event.label}, slips=1)
            found = Unmatched.of(point.name, MISSED_RETRACTION, [event], f"{point.name} has no event {label}.", near)
            found.target = list(aim[1:])
            yield found
