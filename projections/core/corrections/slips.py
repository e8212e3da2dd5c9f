"""A slip is a fact that was replaced or retracted soon after its `time`, and stayed so."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise

from events.envelope import AnyEvent, Event
from events.payloads.metering import MeterInstalled, MeterRead, MeterRecorded, MeterRemoved, meter_number
from events.payloads.operations import EventRetracted
from events.payloads.publications import TariffAmended
from projections.core.calendar import HOUR
from projections.core.facts.contracts import Contract
from projections.core.facts.recordings import hour_bounds
from projections.core.facts.statements import Folded, identity, target, withdrawn
from projections.core.facts.stays import Bound, restatements

Recording = Event[MeterRecorded]


def facts_stated(events: Sequence[AnyEvent]) -> dict[AnyEvent, Hashable]:
    """Which fact each event states. Of those that state the same one, the latest holds."""
    facts: dict[AnyEvent, Hashable] = {}
    for event in events:
        data = event.data
        if isinstance(data, TariffAmended):
            rates = frozenset((group, name) for group, row in data.groups.items() for name in row.model_fields_set)
            sections = frozenset(data.rules.model_fields_set if data.rules else ())
            facts[event] = event.type, data.valid_from, rates, sections, frozenset(data.variants)
        elif (key := data.key()) is not None and not isinstance(data, MeterInstalled | MeterRemoved):
            facts[event] = event.type, event.subject, key
    standing = Folded(events)
    bounds: list[Bound] = [*standing.stated(MeterInstalled), *standing.stated(MeterRemoved)]
    for number in {bound.data.key() for bound in bounds}:
        read_on = {e.data.at for e in standing.stated(MeterRead) if meter_number(e.data.meter) == number}
        records = any(meter_number(e.data.meter) == number for e in standing.stated(MeterRecorded))
        for run in restatements([bound for bound in bounds if bound.data.key() == number], read_on, records):
            facts |= dict.fromkeys(run, run[0])
    return facts


def slips_among(events: Sequence[AnyEvent], within: timedelta) -> dict[AnyEvent, AnyEvent]:
    """Each slip, with the event that put it right."""
    retractions = Folded(events).stated(EventRetracted)
    gone, by_identity = withdrawn(retractions), {identity(event): event for event in events}
    slips: dict[AnyEvent, AnyEvent] = {}
    for retraction in (event for event in retractions if identity(event) not in gone):
        if (
            (aim := by_identity.get(target(retraction)))
            and identity(aim) in gone
            and retraction.time - aim.time <= within
        ):
            slips.setdefault(aim, retraction)
    next_stated: dict[Hashable, AnyEvent] = {}
    facts = facts_stated(events)
    for event in sorted(facts.keys() - slips.keys(), key=Event.precedence, reverse=True):
        later = next_stated.get(facts[event])
        if later and later.time - event.time <= within and not later.data.means(event.data):
            slips[event] = later
        elif identity(event) not in gone:
            next_stated[facts[event]] = event
    return slips


def recording_slips(
    recordings: Sequence[Recording], contract: Contract, within: timedelta
) -> Iterator[tuple[Recording, Recording, list[Recording]]]:
    """Each interval is a fact of its own. Gives a recording with slips, the last to put one right, and what is left."""
    kept: dict[str, list[tuple[Recording, dict[int, object]]]] = defaultdict(list)
    for event in sorted(recordings, key=Event.precedence, reverse=True):
        later = kept[meter_number(event.data.meter)]
        later[:] = [(other, values) for other, values in later if other.time - event.time <= within]
        first, last, day_starts = hour_bounds(event.data, contract)
        starts = day_starts or range(first, last + 1)
        values: dict[int, object] = dict(zip(starts, event.data.m3, strict=False))
        fixes = []
        for other, new in later:
            same_step = other.data.step == event.data.step
            if same_step and (changed := [hour for hour in values.keys() & new.keys() if values[hour] != new[hour]]):
                fixes.append(other)
                for hour in changed:
                    del values[hour]
            elif not same_step and day_starts:  # a daily total gives way to all of its hours
                for low, high in pairwise(day_starts):
                    if low in values and all(hour in new for hour in range(low, high)):
                        fixes.append(other)
                        del values[low]
        later.append((event, values))
        if fixes:
            yield event, max(fixes, key=lambda fix: fix.position), list(_pieces(event, starts, values))


def _pieces(event: Recording, starts: Sequence[int], kept: dict[int, object]) -> Iterator[Recording]:
    for is_kept, run in groupby(zip(starts, event.data.m3, strict=False), key=lambda interval: interval[0] in kept):
        if is_kept:
            hours, m3 = zip(*run, strict=True)
            start = datetime.fromtimestamp(hours[0] * HOUR, UTC)
            yield replace(event, data=event.data.model_copy(update={"start": start, "m3": list(m3)}))
