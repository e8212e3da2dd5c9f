"""Tables of contracts: their starts, changes and ends."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache

from events.bundled import bundled_events
from events.envelope import Json
from events.payloads.publications import TariffPublished
from events.values import quoted
from service.files import cells
from service.files.columns import TERMS
from service.files.sheet import Row, Sheet, Statement, distinct
from service.files.text import BadFile
from service.files.vocabulary import folded

_ACTIONS = {
    "started": r"start\w*|new|nowa\w*|zawarcie\w*|rozpoczecie\w*|poczatek\w*|contractstarted",
    "changed": r"chang\w*|zmiana\w*|aneks\w*|contractchanged",
    "ended": r"end|ended|koniec\w*|zakonczenie\w*|rozwiazanie\w*|wypowiedzenie\w*|contractended",
}
_CYCLES = {"monthly": r"monthly|miesieczn\w*|comiesiac", "readings": r"readings|(wg|wedlug|po)?odczyt\w*"}
_TERMINATED = re.compile(r"terminat\w*|wypowiedz\w*|rozwiaza\w*")
_OVER = re.compile(r"zakonczon.|rozwiazan.|wygasl.|nieaktywn.|anulowan.|ended|terminated|expired|inactive|cancell?ed")
_SIDES = ("sale", "distribution")
_YES_OR_NO = ("hourly", "excise", "protected", "prepaid")
_RATES = ("gas_price", "subscription", "variable_rate", "fixed_rate", "resale_price")
_UNITS = {"annual_m3": "m3", "pressure_kpa": "kPa", "connection_m3h": "m3/h", "term_months": None, "capacity": None}
_ENDS = ("ends_on", "last_day", "to")


def contracts(sheet: Sheet) -> list[Statement]:
    found = [statement for row in sheet.rows for statement in _statements(sheet, row)]
    changes = [one for one in found if one.type == "contract.changed"]
    others = [one for one in found if one.type != "contract.changed"]
    what = "contract; a later row needs the action change"
    return [
        *distinct(others, ("contract",), sheet.path, what),
        *distinct(changes, ("contract", "from"), sheet.path, "contract and day; put both changes on one row"),
    ]


def _statements(sheet: Sheet, row: Row) -> Iterator[Statement]:
    point, name = sheet.identifier(row, "point"), sheet.identifier(row, "contract")
    action, ends = _action(sheet, row), [column for column in _ENDS if column in row.cells]
    if action != "ended":
        start = sheet.day(row, "changed_on" if action == "changed" and "changed_on" in row.cells else "start")
        data = {"contract": name, "from": start.isoformat(), **dict(_terms(sheet, row))}
        if billed := [column for column in ("billed_until", "billed_to") if column in row.cells]:
            data["billed_until"] = _end(sheet, row, billed[0]).isoformat()
        if action == "changed" and ends:
            raise sheet.refused(row, ends[0], "a change holds until the next one; give that a row of its own")
        for needed in ("customer", "area") if action == "started" else ():
            if needed not in sheet.header.columns and needed not in data:
                raise BadFile(sheet.path, row.line, f"a new contract needs its {needed}, and no column gives it")
            sheet.identifier(row, needed)
        sheet.summary.covers(start)
        yield Statement(row.line, f"contract.{action}", point, data)
    if ends or action == "ended":
        column = next((name for name in (*ends, "changed_on", "start") if name in row.cells), None)
        end = _end(sheet, row, column or next(name for name in (*_ENDS, "start") if name in sheet.header.columns))
        if action == "started" and end < start:
            raise sheet.refused(row, ends[0], f"the contract ends before it starts on {start}")
        sheet.summary.covers(end)
        data = {"contract": name, "on": end.isoformat(), "reason": _reason(sheet, row)}
        yield Statement(row.line, "contract.ended", point, data)
    elif over := [index for index in sheet.header.left_out if _OVER.fullmatch(folded(row.raw[index]))]:
        raise sheet.unknown(row, over[0], "says that the contract is over, and the row has no end date")


def _one_of(choices: dict[str, str], text: str) -> str:
    if found := next((choice for choice, words in choices.items() if re.fullmatch(words, folded(text))), None):
        return found
    raise ValueError(f"{quoted(text)} is not one of {', '.join(choices)}")


def _action(sheet: Sheet, row: Row) -> str:
    columns = sheet.header.columns.keys()
    if "action" in columns:
        return sheet.cell(row, "action", lambda text: _one_of(_ACTIONS, text))
    if "changed_on" in row.cells or ("changed_on" in columns and "start" not in columns):
        return "changed"
    if "start" not in columns or not (columns & set(TERMS)):
        return "ended"
    has_tariff = columns & {"sale_tariff", "distribution_tariff"}
    return "started" if "customer" in columns and (has_tariff or "area" in columns) else "changed"


def _end(sheet: Sheet, row: Row, column: str) -> date:
    """The first day after. People write a contract's last day, which shows where it is the last of a month."""
    day = sheet.day(row, column)
    following, literal = day + timedelta(1), column in ("ends_on", "billed_until") or sheet.heading(column) == "to"
    if column == "last_day" or (following.day == 1 and not literal):
        if column != "last_day":
            sheet.summary.assume(f"a month's last day under {sheet.heading(column)} is read as included")
        return following
    if not literal and day.day != 1:
        sheet.summary.assume(f"a day within a month under {sheet.heading(column)} is read as the first day after")
    return day


def _reason(sheet: Sheet, row: Row) -> str:
    reason = row.cells.get("reason", "ended")
    if reason != "terminated" and _TERMINATED.match(folded(reason)):
        sheet.summary.assume(f"the reason {reason} is read as terminated, which re-bills a large contract's early end")
        return "terminated"
    return reason


def _terms(sheet: Sheet, row: Row) -> Iterator[tuple[str, object]]:
    choices = {side: _choice(sheet, row, side) for side in _SIDES if any(n.startswith(side) for n in row.cells)}
    yield from choices.items()
    for name in (name for name in TERMS if name in row.cells and not name.startswith(_SIDES)):
        if name in _YES_OR_NO:
            yield name, sheet.cell(row, name, cells.yes_or_no)
        elif name == "cycle":
            yield name, sheet.cell(row, name, lambda text: _one_of(_CYCLES, text))
        elif cells.is_empty(row.cells[name]) and name not in ("customer", "area"):
            continue
        elif name in _RATES:
            yield name, _rate(sheet, row, name)
        elif name in _UNITS:
            network = choices.get("distribution") or choices.get("sale") or {}
            wanted = _capacity_units().get(network.get("tariff", "")) if name == "capacity" else _UNITS[name]
            if (unit := sheet.unit(row, name)) and wanted and unit != wanted:
                raise sheet.refused(row, name, f"the value is in {unit}, and this contract needs it in {wanted}")
            yield name, cells.spelled(sheet.number(row, name))
        else:
            yield name, sheet.identifier(row, name)


def _choice(sheet: Sheet, row: Row, side: str) -> Json:
    for name in (f"{side}_tariff", f"{side}_group"):
        if name not in sheet.header.columns:
            raise BadFile(sheet.path, row.line, f"a tariff and its group go together, and there is no column {name}")
    choice = {part: sheet.identifier(row, f"{side}_{part}") for part in ("tariff", "group")}
    if choice["tariff"].lower() in _capacity_units():
        choice["tariff"] = choice["tariff"].lower()
    return choice | ({"variant": row.cells[f"{side}_variant"]} if f"{side}_variant" in row.cells else {})


def _rate(sheet: Sheet, row: Row, name: str) -> str:
    if not (unit := sheet.unit(row, name)):
        raise sheet.refused(row, name, "a rate needs its unit, in the cell or the heading, such as zł/kWh or zł/month")
    if unit == "zł" and name == "subscription":
        unit = "zł/month"
    number = sheet.cell(row, name, lambda text: cells.number(cells.with_unit(text)[0], None, never_thousands=True))
    return f"{number} {unit}"


@cache
def _capacity_units() -> dict[str, str]:
    """Of the bundled tariffs, by name."""
    published = ((event.subject, event.data) for event in bundled_events())
    return {
        name: data.rules.periods.capacity_unit
        for name, data in published
        if isinstance(data, TariffPublished) and data.rules and data.rules.periods
    }
