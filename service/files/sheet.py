"""A table below its header: its rows by the names of their columns, and their cells as values."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import TypeVar

from events.envelope import Json
from events.values import local_date, quoted
from service.files import cells
from service.files.columns import Header
from service.files.summary import Summary
from service.files.text import BadFile
from service.files.vocabulary import IGNORE, folded

Value = TypeVar("Value")
Line = tuple[int, list[str]]
DATES = (
    "at", "start", "to", "previous_at", "gas_day", "doba", "month", "published_on", "installed_on", "removed_on",
    "swapped_on", "changed_on", "ends_on", "last_day", "billed_until", "billed_to", "hour", "hour_end", "issued_on",
)  # fmt: skip
_TOTAL = re.compile("razem|suma|ogolem|lacznie|podsumowanie|total|totals|subtotal|grandtotal")
_LIKE_A_TOTAL = re.compile(_TOTAL.pattern + "|sum|srednia|srednio|average|mean|min|max|maks")


@dataclass(frozen=True)
class Conventions:
    """What the user says about the files, where they cannot say it themselves. `columns` are names and headings."""

    dates: str | None = None
    decimal: str | None = None
    point: str | None = None
    meter: str | None = None
    area: str | None = None
    columns: Sequence[tuple[str, str]] = ()

    def given(self) -> dict[str, str]:
        return {name: value for name in ("point", "meter", "area") if (value := getattr(self, name))}

    def mapped(self) -> dict[str, str]:
        return {folded(heading): name for name, heading in self.columns}


@dataclass(frozen=True, slots=True)
class Statement:
    line: int
    type: str
    subject: str
    data: Json


@dataclass(slots=True)
class Row:
    """`cells` has only those that are filled. `marks` are what its words say of it, such as `estimate`."""

    line: int
    cells: dict[str, str]
    raw: list[str]
    marks: frozenset[str] = frozenset()
    column: int | None = None  # of a wide table


@dataclass
class Sheet:
    path: str
    header: Header
    conventions: Conventions
    title: str
    summary: Summary
    rows: list[Row] = field(default_factory=list)
    order: str | None = None
    _marks: dict[str, str | None] = field(default_factory=dict)

    def take(self, lines: Sequence[Line]) -> None:
        header, given = self.header, self.conventions.given()
        absent = {name: value for name, value in given.items() if name not in header.columns}
        for line, raw in lines:
            if any(raw[header.width :]):
                cause = "the row has more cells than the header; put a number with a comma in quotation marks"
                raise BadFile(self.path, line, cause)
            raw += [""] * (header.width - len(raw))
            row = Row(line, {name: raw[index] for name, index in header.columns.items() if raw[index]}, raw)
            if header.kind not in ("parties", "numbers") and self._is_total(row, is_last=line == lines[-1][0]):
                self.summary.skip("a totals row", line)
            else:
                row.cells |= absent
                self.rows.append(row)
        dates = {row.cells[name] for row in self.rows for name in row.cells.keys() & DATES}
        self.order = self.conventions.dates or cells.date_order(dates)

    def _is_total(self, row: Row, is_last: bool) -> bool:
        dated = any(row.cells.get(name, "")[:1].isdigit() for name in DATES)
        labels = (
            text for name in ("point", "meter", "area", *DATES) if (text := row.cells.get(name, ""))[:1].isalpha()
        )
        if dated or (self.header.kind == "calorific" and self.header.across):
            return any(_TOTAL.fullmatch(folded(text)) for text in labels)
        if any(_LIKE_A_TOTAL.fullmatch(folded(text.split()[0])) for text in row.raw if text):
            return True
        unlabelled = not (any(text[:1].isalpha() for text in row.raw) or row.cells.keys() & {"point", "meter", "area"})
        return is_last and unlabelled and bool(self.rows)

    def heading(self, name: str, row: Row | None = None) -> str:
        index = self.header.columns.get(name, row.column if row else None)
        return name if index is None else self.header.headings[index]

    def refused(self, row: Row, name: str, cause: object) -> BadFile:
        return BadFile(self.path, row.line, f"{self.heading(name, row)}: {cause}")

    def unknown(self, row: Row, index: int, cause: str) -> BadFile:
        heading = self.header.headings[index]
        way_out = f"if it does not bear on the row's meaning, pass --column {IGNORE}={heading!r}"
        return BadFile(self.path, row.line, f"{heading}: {quoted(row.raw[index])} {cause}; {way_out}")

    def cell(self, row: Row, name: str, parse: Callable[[str], Value]) -> Value:
        try:
            if name not in row.cells:
                has_column = name in self.header.columns or row.column is not None
                raise ValueError("the cell is empty; fill it in or remove the row" if has_column else "no such column")
            return parse(row.cells[name])
        except ValueError as error:
            raise self.refused(row, name, error) from None

    def identifier(self, row: Row, name: str) -> str:
        return self.cell(row, name, cells.identifier)

    def moment(self, row: Row, name: str) -> date:
        return self.cell(row, name, lambda text: cells.moment(text, self.order))

    def day(self, row: Row, name: str) -> date:
        when = self.moment(row, name)
        return when.date() if isinstance(when, datetime) and not when.tzinfo else local_date(when)

    def number(self, row: Row, name: str) -> Decimal:
        """Without its unit, by the decimal mark that the user or its column states."""
        if name not in self._marks:
            self._marks[name] = self._decimal_mark(name)
        return Decimal(self.cell(row, name, lambda text: cells.number(cells.with_unit(text)[0], self._marks[name])))

    def unit(self, row: Row, name: str) -> str | None:
        return cells.with_unit(row.cells.get(name, ""))[1] or self.header.units.get(name)

    def _decimal_mark(self, name: str) -> str | None:
        values = {cells.with_unit(row.cells[name])[0].lstrip("-−") for row in self.rows if name in row.cells}
        mark = {"comma": ",", "point": "."}.get(self.conventions.decimal or "") or cells.decimal_mark(values)
        # A recorder writes every value with three decimals; thousands would leave the small ones without.
        recorded = self.header.kind == "recordings" and len(values) > 3
        return mark or ("." if recorded and all(re.fullmatch(r"\d+\.\d{3}", value) for value in values) else None)

    def unpivot(self, label: str, value: str) -> None:
        """Makes a row of each cell of a wide table."""
        headings = {index: self.header.headings[index] for index in self.header.across}
        self.rows = [
            Row(row.line, row.cells | {label: heading} | ({value: text} if text else {}), row.raw, row.marks, index)
            for row in self.rows
            for index, heading in headings.items()
            for text in [row.raw[index]]
        ]

    def counts_last_day(self, spans: Iterable[tuple[object, date, date]], name: str) -> bool:
        """Whether spans include their `to`: by how one follows another of its owner, else by whole months."""
        spans = list(spans)
        starts, day = {(owner, start) for owner, start, _ in spans}, timedelta(1)
        touching = sum(start < end and (owner, end) in starts for owner, start, end in spans)
        following = sum((owner, end + day) in starts for owner, _, end in spans)
        whole_months = any(start.day == (end + day).day == 1 for _, start, end in spans)
        included = following > touching if following or touching else whole_months
        if included:
            self.summary.assume(
                f"{self.heading(name)} is read as the span's last day, so it ends as the next day starts"
            )
        return included


def distinct(statements: Iterable[Statement], keys: Sequence[str], path: str, what: str) -> list[Statement]:
    """Repeated rows are one statement, and two that disagree are refused."""
    found: dict[tuple[object, ...], Statement] = {}
    for one in statements:
        earlier = found.setdefault((one.type, one.subject, *map(one.data.get, keys)), one)
        if earlier.data != one.data:
            raise BadFile(path, one.line, f"line {earlier.line} gives another value for the same {what}")
    return list(found.values())
