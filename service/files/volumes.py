"""Tables of volumes by the day or the hour."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from itertools import pairwise

from events.values import WARSAW, local_date, quoted
from service.files import cells, marks
from service.files.cells import DAY_MINUTES, Hour
from service.files.columns import FOR_A_SPAN
from service.files.hours import Clock, Slot
from service.files.series import Interval, recordings
from service.files.sheet import Row, Sheet, Statement
from service.files.vocabulary import folded, meaning_of

_STEPS = dict.fromkeys(("hour", "hourly", "h", "1h", "godzina", "godzinowy", "15min", "30min", "60min"), "hour")
_STEPS |= dict.fromkeys(("day", "daily", "d", "1d", "doba", "dobowy", "dzien"), "day")
_ZONES = {"utc": 0, "gmt": 0, "z": 0, "cet": 1, "zimowy": 1, "cest": 2, "letni": 2}
_BOOKKEEPING = re.compile(
    "eksport|export|import|modyf|modif|rejestrac|faktur|invoic|utworz|creat|updat|aktualiz|montaz"
)
_TIMES: tuple[str, ...] = ("start", "gas_day", "doba", "at", "hour", "to", "hour_end")
_FEWEST_DAYS_OF_A_SPAN = 7


def volumes(sheet: Sheet) -> list[Statement]:
    marks.find_unit_column(sheet)
    marks.mark_rows(sheet)
    if sheet.header.across:
        _unpivot_hours(sheet)
    rows = marks.in_cubic_metres(sheet, marks.real_rows(sheet, "m3"))
    if not rows:
        return []
    _refuse_unknown_times(sheet, rows)
    when = _When(sheet, rows)
    series: dict[tuple[str, str, str | None], list[Row]] = defaultdict(list)
    for row in rows:
        step = sheet.cell(row, "step", _step) if "step" in row.cells else None
        series[sheet.identifier(row, "point"), sheet.identifier(row, "meter"), step].append(row)
    found, total = [], Decimal()
    for (point, meter, stated), own in series.items():
        intervals, step = when.intervals(own, stated)
        for line, data in recordings(intervals, step, sheet.path) if intervals else ():
            found.append(Statement(line, "meter.recorded", point, {"meter": meter, **data}))
            total += sum(map(Decimal, data["m3"]))
        for interval in intervals:
            sheet.summary.covers(local_date(interval.start))
    sheet.summary.m3 = cells.spelled(total)
    return found


def _unpivot_hours(sheet: Sheet) -> None:
    """The column of the autumn's extra hour is empty on other days, which is no missing value."""
    labels: dict[int, str] = {}
    extra = set()
    for index in sheet.header.across:
        label = sheet.header.headings[index].rpartition(" [")[0] or sheet.header.headings[index]
        labels[index] = f"{label}*" if label in labels.values() else label
        if not label[-1].isdigit() or label.endswith("25") or labels[index] != label:
            extra.add(index)
    sheet.unpivot("hour", "m3")
    sheet.rows = [row for row in sheet.rows if row.column not in extra or not cells.is_empty(row.cells.get("m3", ""))]
    for row in sheet.rows:
        row.cells["hour"] = labels[row.column or 0]


def _refuse_unknown_times(sheet: Sheet, rows: list[Row]) -> None:
    """Another column of dates or times could be each row's end."""
    for index in sheet.header.left_out:
        heading = sheet.header.headings[index]
        texts = [row.raw[index] for row in rows[:50]]
        harmless = _BOOKKEEPING.search(folded(heading)) or meaning_of(heading).name == "month"
        if not harmless and all(map(_is_a_time, texts)) and (len(set(texts)) > 1 or len(texts) == 1):
            raise sheet.unknown(rows[0], index, "may say when the volume starts or ends; if so, name it with --column")


def _is_a_time(text: str) -> bool:
    try:
        return bool(not text.isdecimal() and (re.fullmatch(r"\d\d?:\d\d.*", text) or cells.moment(text, "dmy")))
    except ValueError:
        return False


def _has_hours(rows: list[Row], name: str) -> bool:
    """More than the 00:00 that a spreadsheet adds to a date."""
    return any(re.search(r"[T ](?!0?0:00)\d\d?:\d\d", row.cells.get(name, "")) for row in rows[:100])


def _step(text: str) -> str:
    if step := _STEPS.get(folded(text)):
        return step
    raise ValueError(f"{quoted(text)} is not one of hour, day")


def _zone(text: str) -> tzinfo | None:
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-]0?\d)(?::?00)?", text):
        return timezone(timedelta(hours=int(offset[1])))
    if folded(text) in _ZONES:
        return timezone(timedelta(hours=_ZONES[folded(text)]))
    if folded(text) in ("europewarsaw", "lokalny", "local", "cetcest"):
        return None
    raise ValueError(f"{quoted(text)} is no time zone; write UTC, CET, CEST or +01:00")


class _When:
    """Which of a table's columns give each row's date, its hour and its end."""

    def __init__(self, sheet: Sheet, rows: list[Row]) -> None:
        self.sheet = sheet
        first = {name: row.cells[name] for row in reversed(rows) for name in _TIMES if name in row.cells}
        names: list[str] = [name for name in _TIMES if name in first]
        clocks = [name for name in names if cells.is_hour_heading(first[name])]
        dated = [name for name in names if name not in clocks]
        timed = [name for name in dated if _has_hours(rows, name)]
        self.hour: str | None = next((name for name in ("hour", "start") if name in clocks), None)
        self.end = next((name for name in ("hour_end", "to") if name in names), None)
        starts = [name for name in (*(timed if not self.hour else ()), *dated) if name != self.end]
        if not (starts or self.end in dated):
            heading = next(name for name in _TIMES if name in sheet.header.columns)
            raise sheet.refused(rows[0], heading, "the row has no date")
        self.date = starts[0] if starts else self.end or ""
        self.ends = not self.hour and (not starts or (self.end in clocks and self.date not in timed))
        if self.ends and self.end in clocks:
            self.hour = self.end
        self.end = None if self.ends else self.end
        for name in ("hour", "hour_end"):
            if name in dated and name not in (self.date, self.end):
                sheet.cell(rows[0], name, cells.hour)
        self.zone = UTC if "UTC" in map(sheet.header.units.get, (self.date, self.hour or "")) else None

    def intervals(self, rows: list[Row], step: str | None) -> tuple[list[Interval], str | None]:
        starts = [self.sheet.moment(row, self.date) for row in rows]
        slots = [self._slot(row, start) for row, start in zip(rows, starts, strict=True)]
        timed = self.hour or any(isinstance(start, datetime) for start in starts)
        one_time_of_day = len({_local_minutes(slot) for slot in slots}) == 1 and not slots[0].hour.bare
        whole_days = all(slot.hour.length == DAY_MINUTES for slot in slots) or (
            one_time_of_day and len({slot.day for slot in slots}) > 1 and not slots[0].hour.length
        )
        if step == "day" or (step is None and (not timed or whole_days)):
            return list(self._days(slots, bool(timed), stated=bool(step or self.end))), "day"
        gas_day = None if self.date == "doba" else self.date == "gas_day" and bool(self.hour)
        return Clock(self.sheet, self.hour or self.date, gas_day, self.ends).intervals(slots), "hour"

    def _slot(self, row: Row, start: date) -> Slot:
        sheet, day = self.sheet, date.fromordinal(start.toordinal())
        if self.hour:
            hour = sheet.cell(row, self.hour, cells.hour)
        elif cells.ends_at_midnight(row.cells[self.date]):
            day, hour = day - timedelta(1), Hour(DAY_MINUTES)
        else:
            hour = Hour(start.hour * 60 + start.minute if isinstance(start, datetime) else 0)
        if self.end:
            hour = self._with_length(row, day, hour, timed=bool(self.hour) or isinstance(start, datetime))
        zone = sheet.cell(row, "zone", _zone) if "zone" in row.cells else self.zone
        zone = (None if self.hour else getattr(start, "tzinfo", None)) or zone
        return Slot(row, day, hour, marks.cubic_metres(sheet, row, "m3"), zone)

    def _with_length(self, row: Row, day: date, hour: Hour, timed: bool) -> Hour:
        sheet, name = self.sheet, self.end or ""
        if cells.is_hour_heading(row.cells.get(name, "")):
            length = (sheet.cell(row, name, cells.hour).minutes - hour.minutes) % DAY_MINUTES
            return Hour(hour.minutes % DAY_MINUTES, length, False, hour.repeated)
        end = sheet.moment(row, name)
        days = end.toordinal() - day.toordinal()
        if not 0 <= days <= 1:
            raise sheet.refused(
                row, name, f"a row from {day} to {end} {FOR_A_SPAN}" if days > 0 else "it is before the start"
            )
        if not (timed and isinstance(end, datetime)):
            return hour
        length = days * DAY_MINUTES + end.hour * 60 + end.minute - hour.minutes
        whole_day = abs(length - DAY_MINUTES) <= 61 and not self.hour
        return hour._replace(length=DAY_MINUTES if whole_day else length % DAY_MINUTES)

    def _days(self, slots: list[Slot], timed: bool, stated: bool) -> Iterator[Interval]:
        days = sorted({slot.day for slot in slots})
        if not stated and min([(b - a).days for a, b in pairwise(days)], default=1) >= _FEWEST_DAYS_OF_A_SPAN:
            cause = f"the rows are weeks apart, so each probably {FOR_A_SPAN}. If each is one day's, add a column step"
            raise self.sheet.refused(slots[1].row, self.date, cause)
        for slot in slots:
            start: date = slot.day - timedelta(1) if self.ends and timed else slot.day
            if timed:
                start = datetime(start.year, start.month, start.day, tzinfo=slot.zone) + timedelta(
                    minutes=slot.hour.minutes
                )
            yield Interval(slot.row.line, start, cells.spelled(slot.m3))


def _local_minutes(slot: Slot) -> int:
    if slot.zone is None:
        return slot.hour.minutes
    start = datetime(slot.day.year, slot.day.month, slot.day.day, tzinfo=slot.zone) + timedelta(
        minutes=slot.hour.minutes
    )
    local = start.astimezone(WARSAW)
    return local.hour * 60 + local.minute
