"""Tables of calorific values: an area's by month or by day, and a point's own instrument."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from decimal import ROUND_HALF_UP, Decimal

from events.values import local_date, quoted
from projections.core.calendar import month_of, next_month
from service.files import cells, marks
from service.files.sheet import Row, Sheet, Statement, distinct

_FIELDS = {"kWh/m3": "kwh_per_m3", "MJ/m3": "mj_per_m3"}
_MOST_KWH = 20
_MJ_PER_KWH = Decimal("3.6")


def area_values(sheet: Sheet) -> list[Statement]:
    rows = _rows(sheet)
    values = _values(sheet, rows)
    days = [_day(sheet, row) for row in rows]
    for day in days:
        sheet.summary.covers(day)
    if any(day.day != 1 for day in days):
        found = _monthly_means(sheet, rows, days, values)
    else:
        found = (_published(sheet, *one) for one in zip(rows, days, values, strict=True))
    return distinct(found, ("month",), sheet.path, "month; keep one")


def instrument_values(sheet: Sheet) -> list[Statement]:
    rows, found = _rows(sheet), []
    for row, (field, value) in zip(rows, _values(sheet, rows), strict=True):
        start = sheet.moment(row, "start")
        end = sheet.moment(row, "to") if "to" in sheet.header.columns else start + timedelta(1)
        if "to" not in sheet.header.columns and isinstance(start, datetime) and start.time() not in (time(), time(6)):
            raise sheet.refused(row, "start", "values for parts of a day need a column to, for the end of each")
        kwh = value if field == "kwh_per_m3" else (value / _MJ_PER_KWH).quantize(Decimal("1e-9"))
        data = {"from": start.isoformat(), "to": end.isoformat(), "kwh_per_m3": cells.spelled(kwh)}
        sheet.summary.covers(local_date(start))
        found.append(Statement(row.line, "calorific_value.measured", sheet.identifier(row, "point"), data))
    return distinct(found, ("from",), sheet.path, "day; keep one")


def _rows(sheet: Sheet) -> list[Row]:
    marks.find_unit_column(sheet)
    marks.mark_rows(sheet)
    if sheet.header.across:
        sheet.unpivot("month", "kwh_per_m3")
    return marks.real_rows(sheet, *_FIELDS.values())


def _values(sheet: Sheet, rows: list[Row]) -> list[tuple[str, Decimal]]:
    """Each with the field that names its unit. Values that are all too high for kWh/m³ can only be MJ/m³."""
    found: list[tuple[str | None, Decimal]] = []
    for row in rows:
        name = "kwh_per_m3" if "kwh_per_m3" in row.cells else "mj_per_m3"
        unit, column = marks.unit_of(sheet, row, name)
        if unit and unit not in _FIELDS:
            raise sheet.refused(row, column, f"a calorific value is in kWh/m³ or MJ/m³, not in {unit}")
        value = sheet.cell(row, name, lambda text: cells.number(cells.with_unit(text)[0], None, never_thousands=True))
        found.append((_FIELDS[unit] if unit else name if name == "mj_per_m3" else None, Decimal(value)))
    unstated = [value for field, value in found if field is None]
    in_mj = bool(unstated) and (
        min(unstated) > _MOST_KWH or bool(re.search(r"MJ ?/", sheet.title) and "kWh" not in sheet.title)
    )
    if in_mj:
        sheet.summary.assume("the values are read as MJ/m3")
    return [(field or ("mj_per_m3" if in_mj else "kwh_per_m3"), value) for field, value in found]


def _day(sheet: Sheet, row: Row) -> date:
    """A month is its first day."""
    text = row.cells.get("month", "")
    if text.count("/") == 2 and sheet.order:
        return sheet.day(row, "month")
    if not (found := cells.month_heading(text)):
        if re.fullmatch(r"[\d\W]{8,}|\d.* .* .*|\d.*\d:\d\d.*", text):
            return sheet.day(row, "month")
        return sheet.cell(row, "month", lambda text: date.fromisoformat(f"{cells.month(text, sheet.order)}-01"))
    year, number = found
    if year is None and "year" in sheet.header.columns:
        year = sheet.cell(row, "year", _year)
    elif year is None:
        if len(years := set(re.findall(r"\b(?:19|20)\d\d\b", sheet.title))) != 1:
            raise sheet.refused(row, "month", f"{quoted(text)} has no year; add a column for it, or write 2025-01")
        year = int(years.pop())
        sheet.summary.assume(f"the year is read from the title as {year}")
    return sheet.cell(row, "month", lambda _: date(year, number, 1))


def _year(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{4})(?: ?r\.?)?", text)):
        raise ValueError(f"{quoted(text)} is not a calendar year")
    return int(found[1])


def _published(sheet: Sheet, row: Row, month: date, value: tuple[str, Decimal]) -> Statement:
    data = {"month": f"{month:%Y-%m}", value[0]: cells.spelled(value[1])}
    if "to" in row.cells and next_month(month) - sheet.day(row, "to") not in (timedelta(0), timedelta(1)):
        raise sheet.refused(row, "to", f"an area's value is for one month, and this does not end with {data['month']}")
    if "published_on" in row.cells:
        data["published_on"] = sheet.day(row, "published_on").isoformat()
    return Statement(row.line, "calorific_value.published", sheet.identifier(row, "area"), data)


def _monthly_means(
    sheet: Sheet, rows: list[Row], days: list[date], values: list[tuple[str, Decimal]]
) -> Iterator[Statement]:
    months: dict[tuple[str, date, str], dict[date, tuple[Row, Decimal]]] = defaultdict(dict)
    for row, day, (field, value) in zip(rows, days, values, strict=True):
        earlier, known = months[sheet.identifier(row, "area"), month_of(day), field].setdefault(day, (row, value))
        if known != value:
            raise sheet.refused(row, field, f"line {earlier.line} gives another value for the same day; keep one")
    whole = {key: own for key, own in months.items() if len(own) == (next_month(key[1]) - key[1]).days}
    if not whole:
        raise sheet.refused(rows[0], "month", "the values are by day, and no month has all of its days")
    sheet.summary.assume("a month's value is the plain mean of its days; if the operator publishes one, load that")
    for (area, month, field), own in months.items():
        last = own[max(own)][0]
        if (area, month, field) in whole:
            mean = (sum(value for _, value in own.values()) / Decimal(len(own))).quantize(
                Decimal("0.001"), ROUND_HALF_UP
            )
            last.cells.pop("to", None)
            yield _published(sheet, last, month, (field, mean))
        else:
            sheet.summary.skip("a month that lacks some of its days", last.line)
