"""The hours of a table of volumes, placed in time: by the clock or by number, in a calendar day or a gas day."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from itertools import pairwise
from math import gcd

from events.values import WARSAW
from service.files.cells import DAY_MINUTES, Hour, spelled
from service.files.series import Interval
from service.files.sheet import Row, Sheet

_GAS_DAY_STARTS = 6 * 60
_HOUR = timedelta(hours=1)


@dataclass(slots=True)
class Slot:
    """A row's volume, with its date and hour as written."""

    row: Row
    day: date
    hour: Hour
    m3: Decimal
    zone: tzinfo | None = None


@dataclass
class Clock:
    """How one meter's rows tell the time. `gas_day` is None where the heading leaves it open."""

    sheet: Sheet
    column: str
    gas_day: bool | None
    ends: bool

    def intervals(self, slots: list[Slot]) -> list[Interval]:
        length = self._length(slots)
        first = _first_of_a_turned_day(slots)
        if first is not None:
            self._follow_order(slots[0], first, length)
        elif all(slot.hour.bare for slot in slots) and self._counts_hours(slots):
            return list(self._numbered(slots))
        elif any(slot.hour.minutes == DAY_MINUTES for slot in slots) and all(slot.hour.minutes for slot in slots):
            self.ends = self.ends or not self.gas_day
        if self.ends:
            self.sheet.summary.assume(f"{self._heading(slots[0])} is read as the end of each interval")
        closes_day = first is not None or bool(self.gas_day)
        starts = self._starts([slot for slot in slots if not self._is_padding(slot)], length, closes_day)
        return self._by_hours(starts, length)

    def _heading(self, slot: Slot) -> str:
        return "each hour's heading" if slot.row.column is not None else self.sheet.heading(self.column)

    def _length(self, slots: list[Slot]) -> int:
        """In minutes. On a night when the clocks change, a stated one is off by an hour."""
        lengths = Counter(-(-slot.hour.length // 5) * 5 for slot in slots if slot.hour.length)
        length = lengths.most_common(1)[0][0] if lengths else gcd(60, *(slot.hour.minutes for slot in slots))
        for slot in slots:
            stated = length if slot.hour.length is None else -(-slot.hour.length // 5) * 5
            changes = _hours_of(slot.day, False) != 24 or _hours_of(slot.day, True) != 24
            has_that_length = stated == length or (changes and (stated - length) % 60 == 0)
            if 60 % length or length < 5 or not has_that_length:
                cause = "the intervals must all be one hour long, or one even part of an hour"
                raise self.sheet.refused(slot.row, self.column, cause)
        return length

    def _follow_order(self, slot: Slot, first: int, length: int) -> None:
        """The hours pass midnight under one date, so the first of them says when that day starts."""
        if first not in (_GAS_DAY_STARTS, _GAS_DAY_STARTS + length, length):
            cause = f"one date's hours run from {first // 60:02d}:00 past midnight, and a gas day starts at 06:00"
            raise self.sheet.refused(slot.row, self.column, cause)
        if first != length and not self.gas_day:
            self.sheet.summary.assume("each date is read as a gas day, as its hours run on past midnight")
        self.gas_day, self.ends = first != length, first != _GAS_DAY_STARTS

    def _counts_hours(self, slots: list[Slot]) -> bool:
        numbers = {slot.hour.minutes // 60 for slot in slots}
        if 0 in numbers and max(numbers) < 24 and not self.gas_day:
            return False
        if 0 in numbers or not numbers & {1, 24}:
            cause = "these numbers may be times or may count the day's hours; write them like 06:00, or from 1 to 24"
            raise self.sheet.refused(slots[0].row, self.column, cause)
        if self.gas_day is None:
            heading = self.sheet.heading("doba")
            cause = (
                f"hour 1 starts at 06:00 or at midnight; pass --column gas_day={heading!r} or --column at={heading!r}"
            )
            raise self.sheet.refused(slots[0].row, "doba", cause)
        self.sheet.summary.assume(f"hour 1 is read as starting at {'06:00' if self.gas_day else 'midnight'}")
        return True

    def _numbered(self, slots: list[Slot]) -> Iterator[Interval]:
        by_day: dict[date, list[Slot]] = defaultdict(list)
        for slot in slots:
            by_day[slot.day].append(slot)
        for day, own in by_day.items():
            start = _day_start(day, bool(self.gas_day))
            for elapsed, slot in self._elapsed(own, _hours_of(day, bool(self.gas_day))):
                yield Interval(slot.row.line, start + elapsed * _HOUR, spelled(slot.m3))

    def _elapsed(self, slots: list[Slot], hours: int) -> list[tuple[int, Slot]]:
        """A day of 23 or 25 hours is counted through, or keeps the clock's numbers with one missing or doubled."""
        if hours < 25:
            slots = [slot for slot in slots if slot.m3 or not (slot.hour.repeated or slot.hour.minutes > DAY_MINUTES)]
        if hours == 23 and len(slots) == 24:
            skipped = (21 if self.gas_day else 3) * 60
            pads = [slot for slot in slots if not slot.m3 and slot.hour.minutes in (skipped, DAY_MINUTES)]
            slots = [slot for slot in slots if not pads or slot is not pads[0]]
        numbers = [slot.hour.minutes // 60 for slot in slots]
        if hours != 24 and len(slots) == hours:
            in_file_order = slots if numbers[0] <= numbers[-1] else slots[::-1]
            return list(enumerate(sorted(in_file_order, key=lambda slot: slot.hour.minutes)))
        plain = not any(slot.hour.repeated for slot in slots) and max(numbers, default=0) <= hours
        if plain and (hours < 25 or 25 in numbers or 24 not in numbers):
            return [(number - 1, slot) for number, slot in zip(numbers, slots, strict=True)]
        cause = f"{slots[0].day} has {hours} hours, and the table gives {len(slots)}, numbered up to {max(numbers)}"
        raise self.sheet.refused(slots[-1].row, self.column, cause)

    def _is_padding(self, slot: Slot) -> bool:
        """A zero in the column of the autumn's extra hour, on another day."""
        return slot.hour.repeated and not slot.m3 and _hours_of(slot.day, bool(self.gas_day)) < 25

    def _starts(self, slots: list[Slot], length: int, closes_day: bool) -> list[tuple[datetime, Slot]]:
        span, clocks = timedelta(minutes=length), []
        for slot in slots:
            minutes = slot.hour.minutes - (length if self.ends else 0)
            minutes = minutes % DAY_MINUTES if closes_day else minutes
            start = datetime.combine(slot.day, time(), slot.zone) + timedelta(minutes=minutes)
            early = start < _day_start(slot.day, True) if slot.zone else minutes < _GAS_DAY_STARTS
            clocks.append(start + timedelta(1) if self.gas_day and early else start)
        # An end is the clock's time then, or the start's time plus the length; the two differ as the clocks change.
        if self.ends and None not in (ends := _instants([clock + span for clock in clocks])):
            return [(end - span, slot) for end, slot in zip(ends, slots, strict=True) if end]
        found = []
        for instant, clock, slot in zip(_instants(clocks), clocks, slots, strict=True):
            if instant:
                found.append((instant, slot))
            elif _folds(clock)[0] < _folds(clock)[1]:
                cause = f"{clock} is ambiguous, as the clocks go back that night. Give both hours in rows sorted by "
                cause += "time, or add the offset: +02:00 for the first and +01:00 for the second"
                raise self.sheet.refused(slot.row, self.column, cause)
            elif slot.m3:
                cause = f"{clock} does not exist in Warsaw, as the clocks go forward"
                raise self.sheet.refused(slot.row, self.column, cause)
        return found

    def _by_hours(self, starts: list[tuple[datetime, Slot]], length: int) -> list[Interval]:
        if length == 60:
            return [Interval(slot.row.line, start, spelled(slot.m3)) for start, slot in starts]
        hours: dict[datetime, dict[int, Slot]] = defaultdict(dict)
        for start, slot in starts:
            if (earlier := hours[start.replace(minute=0)].setdefault(start.minute, slot)).m3 != slot.m3:
                cause = f"line {earlier.row.line} gives another value for the same time; keep one"
                raise self.sheet.refused(slot.row, "m3", cause)
        found = []
        for start, parts in hours.items():
            line = min(slot.row.line for slot in parts.values())
            if len(parts) * length == 60:
                found.append(Interval(line, start, spelled(sum((slot.m3 for slot in parts.values()), Decimal()))))
            else:
                self.sheet.summary.skip(f"an hour that lacks some of its {length}-minute parts", line)
        if starts and not found:
            cause = f"these are parts of {length} minutes, and no hour has all of its parts"
            raise self.sheet.refused(starts[0][1].row, self.column, cause)
        return found


def _day_start(day: date, gas_day: bool) -> datetime:
    return datetime.combine(day, time(6 if gas_day else 0), WARSAW).astimezone(UTC)


def _hours_of(day: date, gas_day: bool) -> int:
    return (_day_start(day + timedelta(1), gas_day) - _day_start(day, gas_day)) // _HOUR


def _first_of_a_turned_day(slots: Sequence[Slot]) -> int | None:
    """If the rows of one date go on from 23:00 to 00:00, the minute at which that date's rows begin."""
    by_day: dict[date, list[int]] = defaultdict(list)
    for slot in slots:
        by_day[slot.day].append(slot.hour.minutes)
    for minutes in sorted(by_day.values(), key=len, reverse=True)[:3]:
        for before, after in pairwise(minutes) if len(minutes) >= 20 else ():
            if abs(before - after) >= 23 * 60 and abs(minutes[0] - minutes[-1]) <= 60:
                return minutes[0] if before > after else minutes[-1]
    return None


def _folds(clock: datetime) -> tuple[datetime, datetime]:
    zone = clock.tzinfo or WARSAW
    return clock.replace(tzinfo=zone, fold=0).astimezone(UTC), clock.replace(tzinfo=zone, fold=1).astimezone(UTC)


def _instants(clocks: list[datetime]) -> list[datetime | None]:
    """None for a time that does not exist, or that occurs twice and is not told apart by the order of the rows."""
    naive = [clock for clock in clocks if clock.tzinfo is None]
    steps = Counter((later > earlier) - (later < earlier) for earlier, later in pairwise(naive))
    in_order = min(steps[1], steps[-1]) * 10 <= max(steps[1], steps[-1]) + 4
    written, seen = Counter(naive), Counter[datetime]()
    found: list[datetime | None] = []
    for clock in clocks:
        first, second = _folds(clock)
        if first < second and written[clock] == 2 and in_order:
            found.append(second if bool(seen[clock]) != (steps[-1] > steps[1]) else first)
            seen[clock] += 1
        else:
            found.append(first if first == second else None)
    return found
