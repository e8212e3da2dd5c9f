"""Register readings, joined into chains: a meter and those that replaced it. Parallel meters are separate chains."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import accumulate, pairwise

from events.envelope import AnyEvent, Event
from events.payloads.metering import MeterInstalled, MeterRead, MeterRecorded, MeterRemoved, RegisterState, meter_number
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST
from projections.core.exact import decimal, divide
from projections.core.facts.statements import Folded
from projections.core.facts.stays import Stay, stays_of
from projections.core.holds import Hold

Reading = Event[RegisterState]
# What could have flowed between two days, where a tariff lets a check overrule a customer's reading.
CheckAllowance = Callable[[date, date], Exact | None]
# A reading's register, rounded if the tariff says so.
Register = Callable[[RegisterState], Exact]


@dataclass(slots=True)
class Stretch:
    """From one reading to the next. With a `problem` its volume cannot be used."""

    start: date
    end: date
    register: Exact
    m3: Exact
    events: tuple[AnyEvent, ...]
    problem: Hold | None = None

    @property
    def has_meter(self) -> bool:
        """False from a removal to the next installation."""
        return len(self.events) > 1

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
    """In service from `opens` to `closes`; read from `first_day` to `last_day`; read or recorded from `heard_from` to
    `heard_until`. `strays` are spans that contradictory events hold."""

    meters: dict[str, tuple[date, date]]
    opens: date = EARLIEST
    closes: date = LATEST
    first_day: date = LATEST
    last_day: date = LATEST
    last: Reading | None = None
    stretches: list[Stretch] = field(default_factory=list)
    strays: list[tuple[date, date, Hold]] = field(default_factory=list)
    stays: list[tuple[str, date, date]] = field(default_factory=list)
    heard_from: date = LATEST
    heard_until: date = EARLIEST
    last_register: Exact = 0

    @property
    def name(self) -> str:
        return next(reversed(self.meters))

    @property
    def is_sound(self) -> bool:
        return not (self.strays or any(stretch.problem for stretch in self.stretches))

    def stays_of(self, meter: str) -> list[tuple[date, date]]:
        return [(opens, closes) for number, opens, closes in self.stays if number == meter_number(meter)]

    def may_have_replaced(self, other: "Chain") -> bool:
        """It appeared when the other fell silent or later, and was not installed together with it."""
        outlasts = self.heard_from > other.heard_from or self.heard_until > other.heard_until
        return outlasts and self.heard_from >= other.heard_until and not self.opens == other.opens > EARLIEST

    def overlapping(self, start: date, end: date) -> Iterator[Stretch]:
        stretches = self.stretches
        for index in range(bisect_right(stretches, start, key=_end), len(stretches)):
            if stretches[index].start >= end:
                return
            yield stretches[index]


def _end(stretch: Stretch) -> date:
    return stretch.end


def _as_stated(reading: RegisterState) -> Exact:
    return reading.m3


def chains_of(
    events: Folded, recorders: list[str], allowance: CheckAllowance, register: Register = _as_stated
) -> list[Chain]:
    meters = [_one_stay(stay, recorders, allowance, register) for stay in stays_of(events, recorders)]
    if len(meters) < 2:
        return meters
    for recording in events.stated(MeterRecorded):
        _hear(meters, recording.data)
    meters.sort(key=lambda meter: (meter.heard_from, meter.opens == EARLIEST, meter.closes))
    chains: list[Chain] = []
    for meter in meters:
        if free := [chain for chain in chains if chain.closes <= meter.heard_from < LATEST]:
            _join(max(free, key=lambda chain: (chain.closes, bool(chain.stays_of(meter.name)))), meter)
        elif meter.opens == EARLIEST and meters[0].heard_from < meter.heard_from < LATEST:
            chains[0].strays.append(_stranger(meter, chains))
        else:
            chains.append(meter)
    return chains


def _hear(meters: list[Chain], recording: MeterRecorded) -> None:
    first, last = recording.days()
    for meter in meters:
        if meter.stays_of(recording.meter) and first < meter.closes and meter.opens < last:
            meter.heard_from = min(meter.heard_from, max(first, meter.opens))
            meter.heard_until = max(meter.heard_until, min(last, meter.closes))


def _one_stay(stay: Stay, recorders: list[str], allowance: CheckAllowance, register: Register) -> Chain:
    installed, removed, opens, closes, by_day = stay.installed, stay.removed, stay.opens, stay.closes, stay.readings
    read = [by_day[day] for day in sorted(by_day) if opens < day < closes]
    registers = _checked_registers(read, allowance, register)
    marks: list[Reading] = [*read]
    strays = []
    if installed:
        marks.insert(0, installed)
        registers.insert(0, register(installed.data))
        strays += [_stray(by_day[day], installed) for day in sorted(by_day) if day < opens]
    if removed and installed and closes < opens:
        strays.append(_stray(removed, installed))
        closes = opens
    elif removed:
        marks.append(removed)
        registers.append(register(removed.data))
        strays += [_stray(by_day[day], removed) for day in sorted(by_day) if day > closes]
    name = marks[0].data.meter if marks else min(one for one in recorders if meter_number(one) == stay.number)
    chain = Chain({name.strip(): (opens, closes)}, opens, closes, strays=strays, stays=[(stay.number, opens, closes)])
    if marks:
        chain.first_day = chain.heard_from = marks[0].data.at
        chain.last_day = chain.heard_until = marks[-1].data.at
        chain.last, chain.last_register = marks[-1], registers[-1]
    _add_stretches(chain, marks, registers, register)
    return chain


def _add_stretches(chain: Chain, marks: list[Reading], registers: list[Exact], register: Register) -> None:
    digits = marks[0].data.digits if marks and isinstance(marks[0].data, MeterInstalled) else None
    fell = False
    for index in range(1, len(marks)):
        first, second = marks[index - 1], marks[index]
        opening = registers[index - 1]
        stretch = Stretch(first.data.at, second.data.at, opening, registers[index] - opening, (first, second))
        if stretch.m3 < 0 and digits and 0 <= 2 * (stretch.m3 + 10**digits) < 10**digits:
            stretch.m3 += 10**digits
            stretch.events += (marks[0],)
        elif stretch.m3 < 0:
            stretch.problem, fell = _fell(first, second), True
        if registers[index] != second.data.m3 and registers[index] != register(second.data):
            stretch.events += (marks[index + 1],)  # the check that overruled it
        if stretch.start < stretch.end:
            chain.stretches.append(stretch)
        elif stretch.m3:  # installed and removed on one day
            chain.strays.append(_stray(second, first))
    if fell:
        _hold_after_falls(chain.stretches)


def _hold_after_falls(stretches: list[Stretch]) -> None:
    """After a fall, the register may count again what it counted before. Only one that stays below all of it is new."""
    levels = [0, *accumulate(stretch.m3 for stretch in stretches)]
    fall = None
    for index, stretch in enumerate(stretches):
        fall = stretch.problem or fall
        highest = max(levels[: index + 1])
        if levels[index] < highest and (levels[index + 1] > 0 or max(levels[index:]) >= highest):
            stretch.problem = fall


def _checked_registers(read: list[Event[MeterRead]], allowance: CheckAllowance, register: Register) -> list[Exact]:
    """A check overrules the customer's reading before it, if the two cannot both be true."""
    registers = [register(event.data) for event in read]
    for index, (own, check) in enumerate(pairwise(read)):
        if check.data.by == "check" and own.data.by == "customer":
            possible = allowance(own.data.at, check.data.at)
            if possible is not None:
                checked = registers[index + 1]
                registers[index] = min(checked, max(registers[index], checked - possible))
    return registers


def _join(chain: Chain, successor: Chain) -> None:
    assert chain.last
    if chain.closes < successor.first_day:
        # Between a removal and an installation no gas flows; without the installation, nobody knows.
        gap = Stretch(chain.closes, successor.first_day, 0, 0, (chain.last,))
        if successor.opens == EARLIEST:
            gap.problem = Hold(
                "no_reading",
                f"Meter {successor.name} has no reading on {chain.closes}. Send meter.installed for it.",
            )
        chain.stretches.append(gap)
    number, opens, closes = successor.stays[0]
    chain.stays.append((number, max(opens, chain.closes), closes))
    chain.meters.pop(successor.name, None)  # the last name is the chain's
    chain.meters[successor.name] = chain.stays[-1][1:]
    chain.stretches += successor.stretches
    chain.strays += successor.strays
    chain.closes, chain.last_day, chain.last = successor.closes, successor.last_day, successor.last
    chain.heard_until, chain.last_register = successor.heard_until, successor.last_register


def _stranger(meter: Chain, chains: list[Chain]) -> tuple[date, date, Hold]:
    named = f" ({meter.last.label})" if meter.last else ""
    hold = Hold(
        "unknown_meter",
        f"Meter {meter.name} was never installed at this point, which has {', '.join(chain.name for chain in chains)}, "
        f"yet it reports from {meter.heard_from}{named}. Retract what it reported, or send meter.installed for it, "
        "with meter.removed for the one it replaced.",
    )
    return meter.heard_from, max(meter.heard_until, meter.heard_from + DAY), hold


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
