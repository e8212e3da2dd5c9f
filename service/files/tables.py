"""A table's rows as the types, subjects and data of events."""

import re
import sys
from collections.abc import Callable

from service.files import calorific, contracts, registers, volumes
from service.files.columns import Header, Kind, header_of, known_names, mapped_name
from service.files.grids import MOST_ROWS, TITLE_ROWS, Rows
from service.files.sheet import Conventions, Line, Sheet, Statement
from service.files.summary import Summary
from service.files.text import BadFile
from service.files.vocabulary import UNITS, folded

__all__ = ["Conventions", "Statement", "Table"]
_READERS: dict[Kind, Callable[[Sheet], list[Statement]]] = {
    "readings": registers.readings,
    "meters": registers.meters,
    "recordings": volumes.volumes,
    "calorific": calorific.area_values,
    "instrument": calorific.instrument_values,
    "contracts": contracts.contracts,
}
_KINDS = {"calorific": "calorific values", "instrument": "a point's calorific values"}
_FORMAT = re.compile(r"([dmry]{2,4}){1,3}(hh|gg)?(mm)?(ss)?|(hh|gg)(mm)?(ss)?|h|c|oc|k|szt|")


class Table:
    """`header` is None for a sheet that holds no table of ours."""

    def __init__(self, rows: Rows, path: str, conventions: Conventions, kind: Kind | None = None) -> None:
        self.path = path
        self.header: Header | None = None
        self.sheet: Sheet | None = None
        self.mapped: set[tuple[str, str]] = set()  # the user's columns that it has
        self.lines = _filled(rows, path)
        rejected: BadFile | None = None
        for index, (line, row) in enumerate(self.lines[:TITLE_ROWS]):
            if known_names(row, conventions.mapped()) < 2:
                continue
            units = next((below for _, below in self.lines[index + 1 : index + 2] if _is_units_row(below)), None)
            try:
                self.header = header_of(_with_units(row, units), conventions.mapped(), conventions.given(), kind)
            except ValueError as error:
                rejected = BadFile(path, line, str(error))  # unless it is a title, and the header follows
            else:
                self.sheet = self._sheet(self.header, conventions, index, units)
                return
        if rejected:
            raise rejected

    def _sheet(self, header: Header, conventions: Conventions, index: int, units: list[str] | None) -> Sheet:
        headings, heading_row = header.headings, self.lines[index][1]
        summary = Summary(self.path, _KINDS.get(header.kind, header.kind))
        names = {column: name for name, column in header.columns.items()}
        summary.used = [h if h == names[i] else f"{h} ({names[i]})" for i, h in enumerate(headings) if i in names]
        summary.used += [f"{headings[header.across[0]]} to {headings[header.across[-1]]}"] if header.across else []
        summary.left_out = [h for i, h in enumerate(headings) if h and i not in names and i not in header.across]
        self.mapped = {
            (name, wanted)
            for name, wanted in conventions.columns
            if any(mapped_name(heading, {folded(wanted): name}) for heading in headings)
        }
        title = " ".join([self.path.partition(", sheet ")[2], *(" ".join(row) for _, row in self.lines[:index])])
        sheet, body = Sheet(self.path, header, conventions, title, summary), []
        for line, row in self.lines[index + 1 :]:
            if row == units:
                summary.skip("a row of units", line)
            elif row != heading_row:
                body.append((line, row))
        summary.rows = len(body)
        sheet.take(body)
        return sheet

    def statements(self) -> list[Statement]:
        assert self.sheet
        return _READERS[self.sheet.header.kind](self.sheet)


def _filled(rows: Rows, path: str) -> list[Line]:
    lines: list[Line] = []
    for line, row in rows:
        if line > 4 * MOST_ROWS or len(lines) > MOST_ROWS:
            raise BadFile(path, line, f"more than {MOST_ROWS} rows; split the file")
        if any(row) and not (row[0].startswith("#") and not any(row[1:])):
            lines.append((line, list(map(sys.intern, row))))
    return lines


def _is_units_row(row: list[str]) -> bool:
    words = [folded(text) for text in row]
    return any(words) and all(word in UNITS or _FORMAT.fullmatch(word) for word in words)


def _with_units(headings: list[str], units: list[str] | None) -> list[str]:
    """A unit below a heading is part of it."""
    below = dict(enumerate(units or ()))
    return [
        f"{heading} [{unit.strip('[]()')}]" if folded(unit := below.get(index, "")) in UNITS and heading else heading
        for index, heading in enumerate(headings)
    ]
