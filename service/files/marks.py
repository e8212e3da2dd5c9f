"""What a row's other cells say of it: that it is an estimate, a swap, in another unit, or has no value.

A column counts by its contents too, so that one under an unknown heading cannot change a row's meaning unseen.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache

from service.files import cells
from service.files.columns import IN_ENERGY
from service.files.sheet import DATES, Row, Sheet
from service.files.vocabulary import ENERGY, UNITS, folded, meaning_of

ESTIMATE, CANCELLED, SWAP = "estimate", "cancelled", "swap"
_WORDS = {
    ESTIMATE: r"o?szac\w*|estimat\w*|est|estym\w*|prognoz\w*|forecast|zastepcz\w*|substitut\w*|interpol\w*|"
    r"(wy|ob)liczon\w*|calculated|ryczalt\w*",
    CANCELLED: r"anulow\w*|storn\w*|wycofan\w*|odrzucon\w*|bledn\w*|niepoprawn\w*|niewazn\w*|cancell?ed|"
    r"void|invalid|rejected",
    "removed": r"z?demont\w*|zdjec\w*|zdjet\w*|remov\w*",
    "installed": r"montaz\w*|zamontow\w*|zaloz\w*|instal\w*",
    SWAP: r"wymian\w*|swap\w*|exchang\w*|replac\w*",
    "customer": r"customer|self|klient\w?|odbiorc[ay]|odbiorce|samoodczyt|samodzieln\w*",
    "check": r"check|kontroln\w*|sprawdzajac\w*",
    "": r"operator\w?|osd|inkasen\w*|rzeczywist\w*|fizyczn\w*|zdaln\w*|radiow\w*|telemetr\w*|actual|real|remote|"
    r"measured|z?mierzon\w*|pomiar\w*|ok|valid\w*|good|poprawn\w*|prawidlow\w*|zatwierdzon\w*|zweryfikowan\w*|"
    r"approved|final|initial|ostateczn\w*|koncow\w*|poczatkow\w*|rozliczeniow\w*|rozliczon\w*|planow\w*|"
    r"cykliczn\w*|okresow\w*|aktywn\w*|odczyt\w*|read|reading|meter|by|przez|od|przy|gazomierza|licznika|"
    r"wartosc|dane|stan",
}
_MARKS = {mark: re.compile(words) for mark, words in _WORDS.items()}
_LETTERS = {"r": "", "a": "", "s": ESTIMATE, "e": ESTIMATE}
_ABOUT_THE_READING = re.compile("typ|rodzaj|zrodlo|source|kind|sposob|kto|flag|kod|code")
_M3_PER = {"m3": Decimal(1), "dm3": Decimal("0.001"), "1000 m3": Decimal(1000)}
_ROW_UNITS = {*_M3_PER, *ENERGY, "kWh/m3", "MJ/m3"}


@lru_cache(maxsize=4096)
def _read(text: str, letters: bool) -> tuple[frozenset[str], bool]:
    """The marks in a text, and whether every word of it is known."""
    words = [word for word in map(folded, re.split(r"[\s/,;()_-]+", text[:300])) if word]
    found = [next((mark for mark, form in _MARKS.items() if form.fullmatch(word)), None) for word in words]
    if letters:
        found = [_LETTERS.get(word) if mark is None else mark for word, mark in zip(words, found, strict=True)]
    return frozenset(filter(None, found)), None not in found


def marks_in(sheet: Sheet, row: Row, name: str) -> frozenset[str]:
    marks, understood = _read(row.cells.get(name, ""), True)
    if not understood:
        cause = "is not one of operator, customer, check, estimated, cancelled, installed or removed"
        raise sheet.unknown(row, sheet.header.columns[name], cause)
    return marks


def mark_rows(sheet: Sheet) -> None:
    """Counts the estimated and cancelled rows, which `real_rows` then leaves out."""
    named = [name for name in ("by", "status", "action") if name in sheet.header.columns]
    others = list(_telling_columns(sheet))
    for row in sheet.rows if named or others or "estimated" in sheet.header.columns else ():
        said = {row.cells.get(name, ""): marks_in(sheet, row, name) for name in named}
        said |= {row.raw[index]: _marks_elsewhere(sheet, row, index, coded) for index, coded in others}
        if "estimated" in row.cells and sheet.cell(row, "estimated", cells.yes_or_no):
            said[sheet.heading("estimated")] = frozenset([ESTIMATE])
        row.marks = frozenset().union(*said.values())
        if text := next((text for text, marks in said.items() if marks & {ESTIMATE, CANCELLED}), None):
            what = "a cancelled row" if CANCELLED in said[text] else "another system's estimate"
            sheet.summary.skip(f"{what} ({text})", row.line)


def _telling_columns(sheet: Sheet) -> Iterator[tuple[int, bool]]:
    """The left-out columns that mark some row, and whether each is wholly about the kind of reading."""
    for index in sheet.header.left_out:
        heading = sheet.header.headings[index]
        if meaning_of(heading).name in ("customer", "contract", "area"):
            continue
        texts = {text for row in sheet.rows if not (text := row.raw[index])[:1].isdigit() and text}
        coded = bool(_ABOUT_THE_READING.match(folded(heading))) and all(_read(text, True)[1] for text in texts)
        if any(_read(text, coded)[0] - (set() if coded else {"customer", "check"}) for text in texts):
            sheet.summary.left_out.remove(heading)
            sheet.summary.used.append(f"{heading} (status)")
            yield index, coded


def _marks_elsewhere(sheet: Sheet, row: Row, index: int, coded: bool) -> frozenset[str]:
    marks, understood = _read(row.raw[index], coded)
    if coded:
        return marks
    if not understood and marks & {ESTIMATE, CANCELLED}:
        raise sheet.unknown(row, index, "may say that this row is no real measurement")
    return marks - {"customer", "check"} if understood else frozenset()


def real_rows(sheet: Sheet, *values: str) -> list[Row]:
    """Those that are measured, and have one of these values."""
    found = []
    for row in sheet.rows:
        for name in values:
            if name in row.cells and cells.is_empty(row.cells[name]):
                del row.cells[name]
        if row.marks.isdisjoint((ESTIMATE, CANCELLED)):
            if any(name in row.cells for name in values):
                found.append(row)
            else:
                sheet.summary.skip("an empty value", row.line)
    return found


def find_unit_column(sheet: Sheet) -> None:
    """A left-out column that holds nothing but units is the unit column, unless it follows another left-out one."""
    header = sheet.header
    for index in header.left_out if "unit" not in header.columns else ():
        texts = {row.raw[index] for row in sheet.rows} - {""}
        of_another = index - 1 in header.left_out and meaning_of(header.headings[index - 1]).name == "energy"
        if texts and not of_another and all(_unit_named(text) in _ROW_UNITS - {"dm3"} for text in texts):
            header.columns["unit"] = index
            sheet.summary.left_out.remove(header.headings[index])
            sheet.summary.used.append(f"{header.headings[index]} (unit)")
            for row in sheet.rows:
                row.cells |= {"unit": row.raw[index]} if row.raw[index] else {}
            return


@lru_cache(maxsize=256)
def _unit_named(text: str) -> str | None:
    """Also "Energia" and "Objętość [m3]", as in a column that names each row's quantity."""
    name, unit = meaning_of(text)
    return UNITS.get(folded(text)) or unit or {"energy": "kWh", "volume": "m3"}.get(name or "")


def unit_of(sheet: Sheet, row: Row, name: str) -> tuple[str | None, str]:
    """The value's unit, and the column that states it. Two that disagree are refused."""
    own = cells.with_unit(row.cells.get(name, ""))[1]
    heading = sheet.header.units.get(name) or (meaning_of(sheet.heading(name, row)).unit if row.column else None)
    stated = _unit_named(row.cells["unit"]) if "unit" in row.cells else None
    if "unit" in row.cells and stated not in _ROW_UNITS:
        raise sheet.unknown(row, sheet.header.columns["unit"], "is no unit that gasbill knows")
    units = [unit for unit in (own, stated, heading) if unit]
    if len(set(units)) > 1 and units[0] not in ENERGY:
        raise sheet.refused(row, name, f"the row gives two units, {' and '.join(dict.fromkeys(units))}")
    return units[0] if units else None, "unit" if stated and not own else name


def in_cubic_metres(sheet: Sheet, rows: list[Row]) -> list[Row]:
    """Leaves out a row in kWh that repeats one in m³. One that stands alone is refused, as its gas would be lost."""
    units = [unit_of(sheet, row, "m3") for row in rows]
    said = None if re.search(r"\bN?m[3³]", sheet.title) else re.search(r"\b[kM]Wh\b(?! ?/)", sheet.title, re.IGNORECASE)
    if said and rows and not any(unit for unit, _ in units):
        raise sheet.refused(
            rows[0], "m3", f"the title says {said[0]}, {IN_ENERGY}; if they are, add [m3] to the heading"
        )
    if not any(unit in ENERGY for unit, _ in units):
        return rows

    def place(row: Row) -> tuple[str | None, ...]:
        return tuple(row.cells.get(name) for name in ("point", "meter", *DATES))

    kept = [row for row, (unit, _) in zip(rows, units, strict=True) if unit not in ENERGY]
    twins = set(map(place, kept))
    for row, (unit, column) in zip(rows, units, strict=True):
        if unit in ENERGY:
            if place(row) not in twins:
                raise sheet.refused(row, column, f"the value is in {unit} with no row in m³ beside it, {IN_ENERGY}")
            sheet.summary.skip(f"a row in {unit} beside its row in m3", row.line)
    return kept


def cubic_metres(sheet: Sheet, row: Row, name: str) -> Decimal:
    unit, column = unit_of(sheet, row, name)
    if unit and unit not in _M3_PER:
        raise sheet.refused(row, column, f"the value is in {unit}, {IN_ENERGY}")
    if "multiplier" in row.cells and sheet.number(row, "multiplier") != 1:
        raise sheet.unknown(row, sheet.header.columns["multiplier"], "may or may not be in the values already")
    value = sheet.number(row, name)
    return value * _M3_PER[unit] if unit and unit != "m3" else value
