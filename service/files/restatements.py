"""Tells a table row that only repeats what the log already says from one that corrects it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import date, datetime, timedelta

from events.envelope import AnyEvent, Event
from events.payloads.contracts import ContractChanged, ContractEnded, ContractStarted
from events.payloads.metering import (
    CalorificValueMeasured,
    MeterInstalled,
    MeterRead,
    MeterRecorded,
    MeterRemoved,
    meter_number,
)
from events.payloads.operations import EventRetracted
from events.payloads.publications import CalorificValuePublished
from events.values import WARSAW
from projections.core.calendar import LATEST
from projections.core.checks.overruled import fates
from projections.core.facts.statements import Folded, identity, withdrawn


class Standing:
    def __init__(self, stored: Sequence[AnyEvent]) -> None:
        self._values: dict[Hashable, dict[Hashable, object]] = defaultdict(dict)
        gone = withdrawn(Folded(stored).stated(EventRetracted))
        moved = fates([e for e in stored if isinstance(e.data, MeterInstalled | MeterRemoved | EventRetracted)])
        for event in sorted(stored, key=Event.precedence):
            if identity(event) not in gone and event not in moved:
                self.add(event)

    @staticmethod
    def first_day(events: Sequence[AnyEvent]) -> date:
        """Stored readings and recordings from before it cannot matter."""
        recorded = (event.data.days()[0] for event in events if isinstance(event.data, MeterRecorded))
        return min([LATEST, *recorded, *(event.data.at for event in events if isinstance(event.data, MeterRead))])

    def add(self, event: AnyEvent) -> None:
        data, values = event.data, self._values[_series(event)]
        if isinstance(data, MeterRecorded) and data.step == "hour" and not isinstance(data.start, datetime):
            values.clear()  # only the contract's calendar says which hours it replaced
        else:
            values.update(_values(event))

    def says(self, event: AnyEvent) -> bool:
        values = self._values[_series(event)]
        return all(values.get(key) == value for key, value in _values(event))


def _series(event: AnyEvent) -> Hashable:
    return event.subject, event.type, meter_number(getattr(event.data, "meter", "")), getattr(event.data, "step", None)


def _values(event: AnyEvent) -> Iterator[tuple[Hashable, object]]:
    data = event.data
    if isinstance(data, MeterRead):
        yield data.key(), data.m3
    elif isinstance(data, MeterInstalled | MeterRemoved):
        yield data.at, (data.m3, getattr(data, "digits", None))
    elif isinstance(data, ContractChanged):
        yield from (((data.contract, data.start, name), [value]) for name, value in data.changes().items())
    elif isinstance(data, ContractStarted | ContractEnded):
        yield data.key(), vars(data)
    elif isinstance(data, CalorificValuePublished):
        yield data.key(), (data.in_kwh(), data.known_on())
    elif isinstance(data, CalorificValueMeasured):
        yield data.key(), (data.to, data.kwh_per_m3)
    elif isinstance(data, MeterRecorded):
        daily = data.step == "day"
        start = data.start.astimezone(WARSAW) if daily and isinstance(data.start, datetime) else data.start
        for index, m3 in enumerate(data.m3):
            yield start + timedelta(days=index) if daily else start + timedelta(hours=index), m3
