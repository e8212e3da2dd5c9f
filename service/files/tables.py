"""A table's rows as the types, subjects and data of events."""

import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

from events.envelope import Json
from events.values import local_date, quoted
from service.files import cells
from service.files.columns import Header, folded, header_of, known_names
from service.files.grids import MOST_ROWS, TITLE_ROWS, Rows
from service.files.series import Interval, recordings
from service.files.text import BadFile

Value = TypeVar("Value")
_BY = {
    "operator": ("operator", "operatora", "osd", "inkasent", "rzeczywisty"),
    "customer": ("customer", "klient", "klienta", "odbiorca", "odbiorcy"),
    "check": ("check", "kontrolny", "sprawdzajacy"),
}
_STEPS: dict[str, tuple[str, ...]] = {
    "hour": ("hour", "hourly", "h", "godzina", "godzinowy"),
    "day": ("day", "daily", "d", "doba", "dobowy"),
}


@dataclass(frozen=True)
class Conventions:
    """What the user says about the files, where they cannot say it themselves."""

    dates: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, slots=True)
class Statement:
    line: int
    type: str
    subject: str
    data: Json


class Table:
    """`header` is None for a sheet that holds no table of ours."""

    def __init__(self, rows: Rows, path: str, conventions: Conventions) -> None:
        self.path = path
        self.header: Header | None = None
        self._rows: list[tuple[int, dict[str, str]]] = []
        self._read(rows)
        dates = (row[name] for _, row in self._rows for name in ("at", "start", "to", "published_on") if name in row)
        volumes = {row["m3"] for _, row in self._rows if "m3" in row}
        self._order = conventions.dates or cells.date_order(dates)
        self._mark = {"comma": ",", "point": "."}.get(conventions.decimal or "") or cells.decimal_mark(volumes)
        # A recorder writes every value with three decimals; thousands would leave the small ones without.
        recorded = self.header and self.header.kind == "recordings"
        if recorded and not self._mark and len(volumes) > 3 and all(re.fullmatch(r"\d+\.\d{3}", v) for v in volumes):
            self._mark = "."

    def _read(self, rows: Rows) -> None:
        titles, heading = 0, None
        rejected: BadFile | None = None
        for line, row in rows:
            if line > 4 * MOST_ROWS or len(self._rows) >= MOST_ROWS:
                raise BadFile(self.path, line, f"more than {MOST_ROWS} rows; split the file")
            if not any(row) or (row[0].startswith("#") and not any(row[1:])):
                continue
            if self.header is None:
                if (titles := titles + 1) > TITLE_ROWS:
                    break
                try:
                    self.header, heading = (header_of(row), row) if known_names(row) >= 2 else (None, None)
                except ValueError as error:
                    rejected = BadFile(self.path, line, str(error))  # unless it is a title, and the header follows
            elif row != heading:
                self._add(self.header, line, row)
        if self.header is None and rejected:
            raise rejected

    def _add(self, header: Header, line: int, row: list[str]) -> None:
        if any(row[header.width :]):
            cause = "the row has more cells than the header; put a number with a comma in quotation marks"
            raise BadFile(self.path, line, cause)
        self._rows.append(
            (line, {name: sys.intern(row[i]) for name, i in header.columns.items() if i < len(row) and row[i]})
        )

    def statements(self) -> list[Statement]:
        assert self.header
        if self.header.kind == "recordings":
            return list(self._recordings())
        make = {"readings": self._reading, "calorific": self._calorific, "instrument": self._instrument}[
            self.header.kind
        ]
        found: dict[tuple[Any, ...], Statement] = {}
        for line, row in self._rows:
            statement = make(line, row)
            key = statement.subject, *(statement.data.get(name) for name in ("meter", "at", "by", "month", "from"))
            if (earlier := found.setdefault(key, statement)).data != statement.data:
                hint = "; for hourly volumes, name the time column start" if self.header.kind == "readings" else ""
                raise BadFile(
                    self.path, line, f"line {earlier.line} gives another value for the same day; keep one{hint}"
                )
        return list(found.values())

    def _cell(self, line: int, row: dict[str, str], name: str, parse: Callable[[str], Value]) -> Value:
        try:
            if name not in row:
                raise ValueError("the cell is empty; fill it in or remove the row")
            return parse(row[name])
        except ValueError as error:
            raise BadFile(self.path, line, f"{name}: {error}") from None

    def _day(self, text: str) -> str:
        when = cells.moment(text, self._order)
        return (when.date() if isinstance(when, datetime) and not when.tzinfo else local_date(when)).isoformat()

    def _volume(self, text: str) -> str:
        return cells.number(text, self._mark)

    def _reading(self, line: int, row: dict[str, str]) -> Statement:
        data = {"meter": self._cell(line, row, "meter", cells.identifier), "at": self._cell(line, row, "at", self._day)}
        data["m3"] = self._cell(line, row, "m3", self._volume)
        data["by"] = self._cell(line, row, "by", _one_of(_BY)) if "by" in row else "operator"
        return Statement(line, "meter.read", self._cell(line, row, "point", cells.identifier), data)

    def _calorific(self, line: int, row: dict[str, str]) -> Statement:
        unit = "mj_per_m3" if "mj_per_m3" in row and "kwh_per_m3" not in row else "kwh_per_m3"
        data = {"month": self._cell(line, row, "month", lambda text: cells.month(text, self._order))}
        data[unit] = self._cell(line, row, unit, _calorific_value)
        if "published_on" in row:
            data["published_on"] = self._cell(line, row, "published_on", self._day)
        return Statement(line, "calorific_value.published", self._cell(line, row, "area", cells.identifier), data)

    def _instrument(self, line: int, row: dict[str, str]) -> Statement:
        start, end = (self._cell(line, row, n, lambda text: cells.moment(text, self._order)) for n in ("start", "to"))
        data = {"from": start.isoformat(), "to": end.isoformat()}
        data["kwh_per_m3"] = self._cell(line, row, "kwh_per_m3", _calorific_value)
        return Statement(line, "calorific_value.measured", self._cell(line, row, "point", cells.identifier), data)

    def _recordings(self) -> Iterator[Statement]:
        assert self.header
        series: dict[tuple[str, str, str | None], list[Interval]] = defaultdict(list)
        for line, row in self._rows:
            point, meter = (self._cell(line, row, name, cells.identifier) for name in ("point", "meter"))
            step = self._cell(line, row, "step", _one_of(_STEPS)) if "step" in row else None
            start = self._cell(line, row, "start", lambda text: cells.moment(text, self._order))
            if "hour" in self.header.columns:
                start = cells.moment(f"{start:%Y-%m-%d} {self._cell(line, row, 'hour', _clock)}", None)
            series[point, meter, step].append(Interval(line, start, self._cell(line, row, "m3", self._volume)))
        for (point, meter, step), intervals in series.items():
            for line, data in recordings(intervals, step, self.path):
                yield Statement(line, "meter.recorded", point, {"meter": meter, **data})


def _calorific_value(text: str) -> str:
    return cells.number(text, None, never_thousands=True)


def _clock(text: str) -> str:
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?", text):
        raise ValueError(f"{quoted(text)} is ambiguous or no time; write the hour's start, from 00:00 to 23:00")
    return text


def _one_of(choices: dict[str, tuple[str, ...]]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if found := next((choice for choice, words in choices.items() if folded(text) in words), None):
            return found
        raise ValueError(f"{quoted(text)} is not one of {', '.join(choices)}")

    return parse
