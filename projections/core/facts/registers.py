"""Register readings, joined into chains: a meter and those that replaced it. Parallel meters are separate chains."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from events.envelope import AnyEvent, Event
from events.payloads.metering import MeterInstalled, MeterRead, MeterRemoved, RegisterState
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST
from projections.core.exact import decimal, divide
from projections.core.facts.statements import Folded
from projections.core.holds import Hold

Reading = Event[RegisterState]
# What could have flowed between two days, where a tariff lets a check overrule a customer's reading.
CheckAllowance = Callable[[date, date], Exact | None]
_RANK = {"customer": 0, "check": 1, "operator": 2}


@dataclass(slots=True)
class Stretch:
    """From one reading to the next. With a `problem` its volume cannot be used."""

    start: date
    end: date
    register: Exact
    m3: Exact
    events: tuple[AnyEvent, ...]
    problem: Hold | None = None

    def volume(self, start: date, end: date) -> Exact:
        return self._until(end) - self._until(start)

    def _until(self, day: date) -> Exact:
        if day <= self.start:
            return 0
        if day >= self.end:
            return self.m3
        days = (self.end - self.start).days
        scaled = self.register * days + self.m3 * (day - self.start).days
        return max(0, min(self.m3, divide(scaled.numerator, scaled.denominator * days) - self.register))


@dataclass(slots=True, eq=False)
class Chain:
    """In service from `opens` to `closes`; read from `first_day` to `last_day`."""

    meters: dict[str, tuple[date, date]]
    opens: date = EARLIEST
    closes: date = LATEST
    first_day: date = LATEST
    last_day: date = LATEST
    last: Reading | None = None
    stretches: list[Stretch] = field(default_factory=list)
    strays: list[tuple[date, date, Hold]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return next(reversed(self.meters))

    def overlapping(self, start: date, end: date) -> Iterator[Stretch]:
        stretches = self.stretches
        for index in range(bisect_right(stretches, start, key=_end), len(stretches)):
            if stretches[index].start >= end:
                return
            yield stretches[index]


def _end(stretch: Stretch) -> date:
    return stretch.end


def chains_of(events: Folded, recorders: list[str], allowance: CheckAllowance) -> list[Chain]:
    readings: dict[str, dict[date, Event[MeterRead]]] = defaultdict(dict)
    for event in events.stated(MeterRead):
        by_day = readings[event.data.meter]
        rival = by_day.get(event.data.at)
        if rival is None or (_RANK[rival.data.by], rival.precedence()) < (_RANK[event.data.by], event.precedence()):
            by_day[event.data.at] = event
    installed = {event.data.meter: event for event in events.latest(MeterInstalled)}
    removed = {event.data.meter: event for event in events.latest(MeterRemoved)}
    meters = [
        _one_meter(name, readings[name], installed.get(name), removed.get(name), allowance)
        for name in sorted({*readings, *installed, *removed, *recorders})
    ]
    chains: list[Chain] = []
    for meter in sorted(meters, key=lambda chain: (chain.first_day, chain.closes)):
        free = [chain for chain in chains if chain.closes <= meter.first_day < LATEST]
        if free:
            _join(max(free, key=lambda chain: chain.closes), meter)
        else:
            chains.append(meter)
    return chains


def _one_meter(
    name: str,
    by_day: dict[date, Event[MeterRead]],
    installed: Event[MeterInstalled] | None,
    removed: Event[MeterRemoved] | None,
    allowance: CheckAllowance,
) -> Chain:
    opens, closes = installed.data.at if installed else EARLIEST, removed.data.at if removed else LATEST
    chain = Chain({name: (opens, closes)}, opens, closes)
    read = [by_day[day] for day in sorted(by_day) if opens < day < closes]
    registers = _checked_registers(read, allowance)
    marks: list[Reading] = [*read]
    if installed:
        marks.insert(0, installed)
        registers.insert(0, installed.data.m3)
        chain.strays += [_stray(by_day[day], installed) for day in sorted(by_day) if day < opens]
    if removed and installed and closes < opens:
        chain.strays.append(_stray(removed, installed))
        chain.closes = opens
    elif removed:
        marks.append(removed)
        registers.append(removed.data.m3)
        chain.strays += [_stray(by_day[day], removed) for day in sorted(by_day) if day > closes]
    if marks:
        chain.first_day, chain.last_day, chain.last = marks[0].data.at, marks[-1].data.at, marks[-1]
    wraps_at = 10**installed.data.digits if installed and installed.data.digits else None
    for index in range(1, len(marks)):
        first, second = marks[index - 1], marks[index]
        register = registers[index - 1]
        stretch = Stretch(first.data.at, second.data.at, register, registers[index] - register, (first, second))
        if stretch.m3 < 0 and wraps_at and installed and 0 <= 2 * (stretch.m3 + wraps_at) < wraps_at:
            stretch.m3 += wraps_at
            stretch.events += (installed,)
        elif stretch.m3 < 0:
            stretch.problem = _fell(first, second)
        if registers[index] != second.data.m3:
            stretch.events += (marks[index + 1],)
        if stretch.start < stretch.end:
            chain.stretches.append(stretch)
        elif stretch.m3:  # installed and removed on one day
            chain.strays.append(_stray(second, first))
    return chain


def _checked_registers(read: list[Event[MeterRead]], allowance: CheckAllowance) -> list[Exact]:
    """A check overrules the customer's reading before it, if the two cannot both be true."""
    registers = [event.data.m3 for event in read]
    for index, (own, check) in enumerate(pairwise(read)):
        if check.data.by == "check" and own.data.by == "customer":
            possible = allowance(own.data.at, check.data.at)
            if possible is not None:
                registers[index] = min(check.data.m3, max(own.data.m3, check.data.m3 - possible))
    return registers


def _join(chain: Chain, successor: Chain) -> None:
    assert chain.last
    if chain.closes < successor.first_day:
        # Between a removal and an installation no gas flows; without the installation, nobody knows.
        gap = Stretch(chain.closes, successor.first_day, 0, 0, (chain.last,))
        if successor.opens == EARLIEST:
            gap.problem = Hold(
                "no_reading",
                f"Meter {successor.name} has no reading before {successor.first_day}. Send meter.installed for it.",
            )
        chain.stretches.append(gap)
    chain.meters[successor.name] = max(successor.opens, chain.closes), successor.closes
    chain.stretches += successor.stretches
    chain.strays += successor.strays
    chain.closes, chain.last_day, chain.last = successor.closes, successor.last_day, successor.last


def _fell(first: Reading, second: Reading) -> Hold:
    return Hold(
        "reading_decreased",
        f"Meter {first.data.meter} fell from {decimal(first.data.m3)} m3 on {first.data.at} ({first.label}) to "
        f"{decimal(second.data.m3)} m3 on {second.data.at} ({second.label}). Send a corrected meter.read, "
        "the meter's swap, or meter.installed with digits if the register wrapped.",
    )


def _stray(reading: Reading, bound: Reading) -> tuple[date, date, Hold]:
    after = isinstance(bound.data, MeterRemoved)
    hold = Hold(
        "reading_after_removal" if after else "reading_before_installation",
        f"Meter {bound.data.meter} was {'removed' if after else 'installed'} on {bound.data.at} ({bound.label}), "
        f"yet shows {decimal(reading.data.m3)} m3 on {reading.data.at} ({reading.label}). "
        "Correct or retract one of them.",
    )
    start, end = sorted((reading.data.at, bound.data.at))
    return start, max(end, start + DAY), hold
