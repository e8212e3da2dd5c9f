"""Tables of registers: readings, and meters that are installed, removed or swapped."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from events.envelope import Json
from events.payloads.metering import meter_number
from events.values import WARSAW
from service.files import cells, marks
from service.files.marks import CANCELLED, ESTIMATE, SWAP
from service.files.sheet import Row, Sheet, Statement, distinct
from service.files.text import BadFile

_BOUNDS = ("installed", "removed")


@dataclass(slots=True, eq=False)
class _Register:
    row: Row
    point: str
    meter: str
    day: date
    m3: Decimal
    marks: frozenset[str] = frozenset()
    minute: int | None = None

    @property
    def owner(self) -> tuple[str, str]:
        return self.point, meter_number(self.meter)

    @property
    def kind(self) -> str:
        """Who read it, or what was done to the meter."""
        return next((mark for mark in (*_BOUNDS, "check", "customer") if mark in self.marks), "operator")


def readings(sheet: Sheet) -> list[Statement]:
    marks.find_unit_column(sheet)
    marks.mark_rows(sheet)
    rows = marks.in_cubic_metres(sheet, marks.real_rows(sheet, "m3"))
    if "previous" in sheet.header.columns:
        found = _with_previous(sheet, rows)
    else:
        found = [_register(sheet, row, "m3", "at" if "at" in sheet.header.columns else "to") for row in rows]
    _find_swaps(sheet, found)
    return _statements(sheet, _first_of_each_day(sheet, found))


def meters(sheet: Sheet) -> list[Statement]:
    found = []
    for row in sheet.rows:
        for kind, register, meter in (("removed", "final", "old_meter"), ("installed", "initial", "new_meter")):
            when = f"{kind}_on" if f"{kind}_on" in sheet.header.columns else "swapped_on"
            meter = meter if meter in sheet.header.columns else "meter"
            if f"{kind}_on" in row.cells or register in row.cells or meter in row.cells.keys() - {"meter"}:
                found.append(_register(sheet, row, register, when, meter))
                found[-1].marks = frozenset([kind])
        if not found or found[-1].row is not row:
            sheet.summary.skip("a meter with no installation or removal", row.line)
    return _statements(sheet, found)


def _register(sheet: Sheet, row: Row, value: str, when: str, meter: str = "meter") -> _Register:
    ids = sheet.identifier(row, "point"), sheet.identifier(row, meter)
    found = _Register(row, *ids, sheet.day(row, when), marks.cubic_metres(sheet, row, value), row.marks)
    if "hour" in row.cells:
        found.minute = sheet.cell(row, "hour", cells.hour).minutes
    elif isinstance(moment := sheet.moment(row, when), datetime):
        local = moment.astimezone(WARSAW) if moment.tzinfo else moment
        found.minute = local.hour * 60 + local.minute
    if found.minute == cells.DAY_MINUTES:
        found.day, found.minute = found.day + timedelta(1), 0
    return found


def _with_previous(sheet: Sheet, real: list[Row]) -> list[_Register]:
    """Each row gives two registers. An estimate is no more real for being the next row's previous one."""
    columns = sheet.header.columns
    ends = next(name for name in ("to", "at", "gas_day") if name in columns)
    ends = "at" if "at" in columns and "previous_at" in columns else ends
    starts = next((name for name in ("previous_at", "start", "gas_day") if name in columns), None)
    rows = [
        *real,
        *(row for row in sheet.rows if ESTIMATE in row.marks and CANCELLED not in row.marks and "m3" in row.cells),
    ]
    rows.sort(key=lambda row: row.line)
    currents = [_register(sheet, row, "m3", ends) for row in rows]
    paired = [one for one in currents if not cells.is_empty(one.row.cells.get("previous", ""))]
    for one in paired:
        _check_volume(sheet, one)
    for one in sorted(set(currents).difference(paired), key=lambda one: one.row.line):
        sheet.summary.skip("an empty previous register", one.row.line)
    if starts is None:
        _check_succession(sheet, currents)
        return [one for one in currents if ESTIMATE not in one.marks]
    previous = [_register(sheet, one.row, "previous", starts) for one in paired]
    spans = ((first.owner, first.day, last.day) for first, last in zip(previous, paired, strict=True))
    if ends == "gas_day" or (ends == "to" and sheet.counts_last_day(spans, "to")):
        for one in currents:
            one.day += timedelta(1)
    stated = {(one.owner, one.day, one.m3) for one in currents}
    for first, last in zip(previous, paired, strict=True):
        if first.day > last.day:
            raise sheet.refused(first.row, ends, f"{last.day} is before {first.day}, the date of the previous register")
        first.marks = marks.marks_in(sheet, first.row, "previous_by") | (last.marks & {"installed"})
        first.minute, last.marks = None, last.marks - {"installed", SWAP}
    found = [*(one for one in previous if (one.owner, one.day, one.m3) not in stated), *currents]
    return sorted((one for one in found if ESTIMATE not in one.marks), key=lambda one: one.row.line)


def _check_volume(sheet: Sheet, current: _Register) -> None:
    """Another volume than the registers give means a multiplier, a corrector or a swap."""
    row = current.row
    if cells.is_empty(row.cells.get("volume", "")):
        return
    rise, stated = current.m3 - marks.cubic_metres(sheet, row, "previous"), marks.cubic_metres(sheet, row, "volume")
    wrapped = rise < 0 and cells.spelled(stated - rise).rstrip("0") == "1"
    if abs(rise - stated) > 1 and not wrapped:
        cause = f"is not the {cells.spelled(rise)} m3 between the row's two registers"
        raise sheet.unknown(row, sheet.header.columns["volume"], cause)


def _check_succession(sheet: Sheet, currents: list[_Register]) -> None:
    last: dict[tuple[str, str], _Register] = {}
    for one in sorted(currents, key=lambda one: one.day):
        before, last[one.owner] = last.get(one.owner), one
        if cells.is_empty(one.row.cells.get("previous", "")):
            continue
        if before is None:
            sheet.summary.skip("a previous register with no date", one.row.line)
        elif before.day < one.day and marks.cubic_metres(sheet, one.row, "previous") != before.m3:
            cause = f"is not the register of line {before.row.line}, so a reading or a swap is missing"
            raise sheet.unknown(one.row, sheet.header.columns["previous"], cause)


def _find_swaps(sheet: Sheet, registers: list[_Register]) -> None:
    """Two rows of one day are a swap if they say so, or if one meter's rows end where the other's begin."""
    days: dict[tuple[str, str], set[date]] = defaultdict(set)
    by_day: dict[tuple[str, date], list[_Register]] = defaultdict(list)
    for one in registers:
        days[one.owner].add(one.day)
        by_day[one.point, one.day].append(one)
    for (point, day), own in by_day.items():
        plain = [one for one in own if one.kind not in _BOUNDS]
        marked = [one for one in plain if SWAP in one.marks]
        if len(own) < 2 and not marked:
            continue
        leaving = [one for one in plain if min(days[one.owner]) < day == max(days[one.owner])]
        coming = [one for one in plain if min(days[one.owner]) == day < max(days[one.owner])]
        if marked and len(pair := plain if len(plain) == 2 else marked) == 2:
            old, new = sorted(pair, key=lambda one: (one not in leaving, one in coming, -one.m3))
        elif len(leaving) == len(coming) == 1:
            (old,), (new,) = leaving, coming
        elif marked:
            cause = "a swap needs two rows on its day: the old meter's last register and the new one's first"
            raise BadFile(sheet.path, marked[0].row.line, cause)
        else:
            continue
        old.marks, new.marks = frozenset(["removed"]), frozenset(["installed"])
        sheet.summary.assume(f"meter {new.meter} is read as replacing {old.meter} at {point} on {day}")


def _first_of_each_day(sheet: Sheet, registers: list[_Register]) -> list[_Register]:
    """A reading counts for the start of its day, so of several the earliest is kept."""
    by_day: dict[tuple[object, ...], list[_Register]] = defaultdict(list)
    for one in registers:
        by_day[one.owner, one.day, one.kind].append(one)
    kept = []
    for own in by_day.values():
        own.sort(key=lambda one: one.minute or 0)
        for first, later in pairwise(own):
            if first.m3 != later.m3 and (None in (first.minute, later.minute) or first.minute == later.minute):
                cause = f"line {first.row.line} gives another value for the same day; keep one, or give their times"
                raise sheet.refused(later.row, "m3", cause)
            if later.m3 < first.m3:
                cause = (
                    f"the register falls within a day, after line {first.row.line}. If this is a swap, mark the two "
                )
                raise sheet.refused(later.row, "m3", cause + "rows so; if they are volumes, name the column volume")
            if later.m3 != own[0].m3:
                sheet.summary.skip("a later reading of a day that has one", later.row.line)
        kept.append(own[0])
    return kept


def _statements(sheet: Sheet, registers: list[_Register]) -> list[Statement]:
    by_meter: dict[tuple[str, str], list[_Register]] = defaultdict(list)
    for one in sorted(registers, key=lambda one: (one.day, one.kind == "installed")):
        sheet.summary.covers(one.day)
        by_meter[one.owner].append(one)
    rises = (b.m3 - a.m3 for own in by_meter.values() for a, b in pairwise(own) if b.kind != "installed")
    sheet.summary.m3 = cells.spelled(sum(rises, Decimal()))
    return distinct(_events(sheet, registers), ("meter", "at", "by"), sheet.path, "day; keep one")


def _events(sheet: Sheet, registers: list[_Register]) -> Iterator[Statement]:
    for one in registers:
        data: Json = {"meter": one.meter, "at": one.day.isoformat(), "m3": cells.spelled(one.m3)}
        if one.kind not in _BOUNDS:
            data["by"] = one.kind
        elif one.kind == "installed" and "digits" in one.row.cells:
            data["digits"] = cells.spelled(sheet.number(one.row, "digits"))
        yield Statement(one.row.line, f"meter.{one.kind if one.kind in _BOUNDS else 'read'}", one.point, data)
