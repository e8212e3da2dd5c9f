"""Which events no longer count, and which event says so."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from events.envelope import AnyEvent, Event
from events.payloads.contracts import ContractChanged, ContractEnded, ContractStarted
from events.payloads.metering import MeterInstalled, MeterRead, MeterRecorded, MeterRemoved, meter_number
from events.payloads.operations import EventRetracted
from events.payloads.publications import TariffAmended
from events.values import local_date
from projections.core.calendar import HOUR, day_start
from projections.core.checks.uses import rows_of
from projections.core.facts.statements import Folded, identity, target, withdrawn
from projections.core.facts.stays import RANK, Bound, restatements


class Fate(NamedTuple):
    state: Literal["retracted", "overruled", "partly overruled"]
    by: AnyEvent


def fates(events: Sequence[AnyEvent]) -> dict[AnyEvent, Fate]:
    """Of the events that do not hold in full."""
    facts = Folded(events)
    gone = withdrawn(facts.stated(EventRetracted))
    by_target = {target(event): event for event in facts.stated(EventRetracted) if identity(event) not in gone}
    found = {event: Fate("retracted", by_target[identity(event)]) for event in events if identity(event) in gone}
    void = set(_ends_before_starts(facts))
    standing = [event for event in events if event not in found and event not in void]
    winners: dict[Hashable, AnyEvent] = {}
    for event in sorted(standing, key=_strength, reverse=True):
        holders = [winners.setdefault((event.subject, event.type, slot), event) for slot in _slots(event)]
        if rival := next((holder for holder in holders if holder is not event), None):
            found[event] = Fate("partly overruled" if event in holders else "overruled", rival)
    return found | dict(_restated_bounds(facts))


def _strength(event: AnyEvent) -> tuple[int, tuple[datetime, str, str]]:
    return RANK[event.data.by] if isinstance(event.data, MeterRead) else 0, event.precedence()


def _ends_before_starts(facts: Folded) -> Iterator[AnyEvent]:
    starts = {(event.subject, event.data.contract): event.data.start for event in facts.latest(ContractStarted)}
    return (e for e in facts.stated(ContractEnded) if e.data.on < starts.get((e.subject, e.data.contract), e.data.on))


def _slots(event: AnyEvent) -> Iterable[Hashable]:
    """The things that an event states, each of which a later event can replace."""
    data = event.data
    if isinstance(data, MeterRead):
        return [(meter_number(data.meter), data.at)]
    if isinstance(data, MeterRecorded):
        first, meter = _first_interval(data), meter_number(data.meter)
        return [(meter, data.step, interval) for interval in range(first, first + len(data.m3))]
    if isinstance(data, ContractChanged):
        return [(data.contract, data.start, name) for name in data.changes()]
    if isinstance(data, TariffAmended):
        cells = [(row, name) for row, rates in rows_of(data).items() for name in rates.model_fields_set]
        rules = data.rules
        sections = [(name, "") for name in rules.model_fields_set - {"services", "standards"}] if rules else []
        entries = [("entry", name) for name in (*rules.services, *rules.standards)] if rules else []
        return [(data.valid_from, *slot) for slot in (*cells, *sections, *entries)]
    return [] if data.key() is None or isinstance(data, MeterInstalled | MeterRemoved) else [data.key()]


def _first_interval(data: MeterRecorded) -> int:
    """Hours that start on a date are taken as a gas day's, as at nearly every recorded point."""
    if data.step == "day":
        return local_date(data.start).toordinal()
    return (int(data.start.timestamp()) if isinstance(data.start, datetime) else day_start(data.start, True)) // HOUR


def _restated_bounds(facts: Folded) -> Iterator[tuple[AnyEvent, Fate]]:
    by_meter: dict[tuple[str, str], list[Bound]] = defaultdict(list)
    bounds: list[Bound] = [*facts.stated(MeterInstalled), *facts.stated(MeterRemoved)]
    for bound in bounds:
        by_meter[bound.subject, meter_number(bound.data.meter)].append(bound)
    for run in (run for own in by_meter.values() for run in restatements(own, records=True)):
        winner = max(run, key=Event.precedence)
        yield from ((bound, Fate("overruled", winner)) for bound in run if bound is not winner)
