"""Recorded volumes by the hour. An hour is numbered by its start: seconds since the epoch ÷ 3600."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from fractions import Fraction

from events.envelope import AnyEvent, Event
from events.payloads.metering import MeterRecorded, meter_number
from events.values import WARSAW, Exact
from projections.core.calendar import EARLIEST, HOUR, day_start
from projections.core.exact import ratio
from projections.core.facts.contracts import Contract
from projections.core.holds import NeedsHistory

Hours = list[Exact | None]
Evidence = dict[AnyEvent, None]


@dataclass(slots=True)
class _Placed:
    start: int
    end: int
    day_starts: list[int] | None
    event: Event[MeterRecorded]
    number: str


def hour_bounds(data: MeterRecorded, contract: Contract) -> tuple[int, int, list[int] | None]:
    if data.step == "hour":
        start = _first_hour(data.start, contract)
        return start, start + len(data.m3), None
    steps = [timedelta(days) for days in range(len(data.m3) + 1)]
    if isinstance(data.start, datetime):
        local = data.start.astimezone(WARSAW)  # adding days to it keeps the time on the clock
        starts = [int((local + step).timestamp()) // HOUR for step in steps]
    else:
        starts = [contract.metering_hour(data.start + step) for step in steps]
    return starts[0], starts[-1], starts


def _first_hour(start: date, contract: Contract) -> int:
    """A list of hours begins when the calendar says, even on a first day that a handover made longer or shorter."""
    if isinstance(start, datetime):
        return int(start.timestamp()) // HOUR
    lead = contract.lead(start)
    return (day_start(start, lead.on(start).gas_day) if start == lead.start else lead.day_start(start)) // HOUR


class Recordings:
    """In one contract's calendar. Only days from `known_from` on were loaded."""

    def __init__(self, events: Sequence[Event[MeterRecorded]], contract: Contract, known_from: date) -> None:
        self._known_from = day_start(known_from, False) // HOUR if known_from > EARLIEST else None
        self._placed = sorted(
            (_Placed(*hour_bounds(e.data, contract), e, meter_number(e.data.meter)) for e in events), key=_start
        )
        self._longest = max((placed.end - placed.start for placed in self._placed), default=0)

    def _overlapping(self, meter: str, start: int, end: int) -> list[_Placed]:
        if self._known_from is not None and start < self._known_from:
            raise NeedsHistory
        low, high = (bisect_left(self._placed, hour, key=_start) for hour in (start - self._longest, end))
        found = [p for p in self._placed[low:high] if p.end > start and p.number == meter]
        return sorted(found, key=lambda placed: placed.event.precedence())

    def hourly(self, meters: Iterable[str], start: int, end: int, evidence: Evidence) -> Hours:
        """Only what was recorded by the hour."""
        return _added([self._hourly(meter, start, end, evidence) for meter in _numbers(meters)], end - start)

    def volumes(self, meters: Iterable[str], start: int, end: int, evidence: Evidence) -> Hours:
        """With daily totals standing in for the hours that were not recorded."""
        return _added([self._volumes(meter, start, end, evidence) for meter in _numbers(meters)], end - start)

    def daily_totals(self, meters: Iterable[str], start: int, end: int) -> Iterator[tuple[int, int, Exact, AnyEvent]]:
        """Each recorded day that touches these hours, with its first hour and the next day's."""
        for meter in _numbers(meters):
            yield from ((first, *day) for first, day in self._days(meter, start, end).items())

    def last_hour_before(self, meters: Iterable[str], hour: int) -> int | None:
        """The end of the last recorded interval, or `hour` if it runs on past it."""
        numbers = _numbers(meters)
        ends = [p.end for p in self._placed if p.start < hour and p.number in numbers]
        if self._known_from is not None and max(ends, default=0) <= self._known_from:
            raise NeedsHistory
        return min(hour, max(ends)) if ends else None

    def _hourly(self, meter: str, start: int, end: int, evidence: Evidence) -> Hours:
        values: Hours = [None] * (end - start)
        for placed in self._overlapping(meter, start, end):
            if placed.day_starts is None:
                low, high = max(start, placed.start), min(end, placed.end)
                values[low - start : high - start] = placed.event.data.m3[low - placed.start : high - placed.start]
                evidence[placed.event] = None
        return values

    def _days(self, meter: str, start: int, end: int) -> dict[int, tuple[int, Exact, AnyEvent]]:
        days: dict[int, tuple[int, Exact, AnyEvent]] = {}
        for placed in self._overlapping(meter, start, end):
            if starts := placed.day_starts:
                for first, last, m3 in zip(starts, starts[1:], placed.event.data.m3, strict=False):
                    if first < end and last > start:
                        days[first] = last, m3, placed.event
        return days

    def _volumes(self, meter: str, start: int, end: int, evidence: Evidence) -> Hours:
        values = self._hourly(meter, start, end, evidence)
        if None not in values:
            return values
        days = self._days(meter, start, end)
        for first, (last, m3, event) in sorted(days.items(), key=lambda item: item[1][2].precedence(), reverse=True):
            whole_day = self._hourly(meter, first, last, {})
            hours = range(max(first, start) - start, min(last, end) - start)
            if missing := [hour for hour in hours if values[hour] is None]:
                rest = max(0, m3 - sum(value for value in whole_day if value))
                for hour in missing:
                    values[hour] = 0
                values[missing[0]] = ratio(rest * len(missing), whole_day.count(None))
                evidence[event] = None
        return values


def _numbers(meters: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(map(meter_number, meters)))


def _start(placed: _Placed) -> int:
    return placed.start


def _added(meters: list[Hours], length: int) -> Hours:
    """An hour is missing only if no meter of the chain has it."""
    if len(meters) == 1:
        return meters[0]
    total: Hours = [None] * length
    for values in meters:
        total = [a if b is None else b + (a or 0) for a, b in zip(total, values, strict=True)]
    return total


def total_of(values: Hours) -> Exact:
    """Fractions are added by denominator, which is ten times faster than one by one."""
    known = [value for value in values if value]
    if Fraction not in set(map(type, known)):
        return sum(known)
    numerators: dict[int, int] = defaultdict(int)
    for value in known:
        numerator, denominator = value.as_integer_ratio()
        numerators[denominator] += numerator
    return sum(ratio(numerator, denominator) for denominator, numerator in numerators.items())
