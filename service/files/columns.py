"""Finds a table's header, and what kind of table it is."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from service.files import cells
from service.files.vocabulary import HEADINGS, IGNORE, QUANTITIES, Meaning, folded, meaning_of, with_unit

__all__ = ["EXPECTED", "Header", "Kind", "folded", "header_of", "known_names", "name_of"]
Kind = Literal[
    "readings", "recordings", "meters", "calorific", "instrument", "contracts", "old bills", "parties", "numbers"
]
TERMS = (
    "customer", "area", "sale_tariff", "sale_group", "sale_variant", "distribution_tariff", "distribution_group",
    "distribution_variant", "capacity", "hourly", "cycle", "excise", "protected", "prepaid", "annual_m3", "term_months",
    "gas_price", "subscription", "variable_rate", "fixed_rate", "resale_price", "gas_type", "pressure_kpa", "region",
    "connection_m3h",
)  # fmt: skip
_MARKS = ("unit", "multiplier", "by", "status", "estimated", "action")
_CALORIFIC = ("kwh_per_m3", "mj_per_m3", "unit", "status", "estimated")
_DAYS = ("gas_day", "doba", "start", "at")
_USED: dict[Kind, tuple[str, ...]] = {
    "readings": (
        "point", "meter", "at", "hour", "start", "to", "previous_at", "gas_day", "m3", "previous", "volume", "digits",
        "previous_by", *_MARKS,
    ),
    "recordings": ("point", "meter", *_DAYS, "to", "hour", "hour_end", "zone", "step", "m3", *_MARKS),
    "meters": (
        "point", "meter", "old_meter", "new_meter", "installed_on", "removed_on", "swapped_on", "initial", "final",
        "digits", "unit", "multiplier",
    ),
    "calorific": ("area", "month", "year", "to", "published_on", *_CALORIFIC),
    "instrument": ("point", "start", "to", *_CALORIFIC),
    "contracts": (
        "point", "contract", "action", "start", "changed_on", "to", "ends_on", "last_day", "reason", "billed_until",
        "billed_to", *TERMS,
    ),
    "old bills": ("point", "contract", "start", "to", "net", "gross"),
    "parties": ("customer", "name", "nip", "address", "footer"),
    "numbers": ("document", "number", "issued_on", "ksef_number"),
}  # fmt: skip
# One of each tuple. Columns across the page stand in for the second of a wide table's.
_REQUIRED: dict[Kind, tuple[tuple[str, ...], ...]] = {
    "readings": (("point",), ("meter",), ("at", "to", "gas_day"), ("m3",)),
    "recordings": (("point",), ("meter",), ("start", *_DAYS, "to", "hour", "hour_end"), ("m3",)),
    "meters": (("point",), ("meter", "old_meter"), ("installed_on", "removed_on", "swapped_on"), ("initial", "final")),
    "calorific": (("area",), ("month",), ("kwh_per_m3", "mj_per_m3")),
    "instrument": (("point",), ("start",), ("kwh_per_m3", "mj_per_m3")),
    "contracts": (("point",), ("contract",), ("start", "changed_on", "to", "ends_on", "last_day")),
    "old bills": (("point",), ("start",), ("to",), ("net", "gross")),
    "parties": (("customer",), ("name",), ("nip",), ("address",)),
    "numbers": (("document",), ("number",)),
}
_OPTIONAL_NEAR_MISSES = ("by", "step", "published_on", "hour", "hour_end", "to", "unit", "billed_until", "billed_to")
_HOURS_ACROSS = 20
# In a table of contracts, an unknown column like these would change the bills.
_PRICE_WORDS = re.compile(
    "cena|stawk|oplat|rabat|upust|price|rate$|fee|discount|^moc|capacity|taryf|tariff|grup|group|akcyz"
)
EXPECTED = (
    "point, meter, at, m3 (or Punkt poboru, Gazomierz, Data odczytu, Stan) for readings; "
    "point, meter, start, m3 for recordings; area, month, kwh_per_m3 for calorific values. "
    "`gasbill template` writes these and the other sheets"
)


@dataclass(frozen=True)
class Header:
    """`across` are the columns of a wide table: one for each hour or month. `left_out` are neither used nor waived."""

    kind: Kind
    columns: dict[str, int]
    width: int
    headings: Sequence[str] = ()
    units: dict[str, str] = field(default_factory=dict)
    across: Sequence[int] = ()
    left_out: Sequence[int] = ()


def name_of(heading: str) -> str | None:
    name = meaning_of(heading).name
    return None if name == "energy" else name


def _meanings(row: Sequence[str], mapped: Mapping[str, str]) -> list[Meaning]:
    """`mapped` gives the user's names for folded headings; they take the name from any other column."""
    found = [meaning_of(heading) for heading in row]
    own = {index: name for index, heading in enumerate(row) if (name := mapped_name(heading, mapped))}
    taken = set(own.values()) | (set(QUANTITIES[:3]) if set(own.values()) & set(QUANTITIES[:3]) else set())
    for index, meaning in enumerate(found):
        if index in own:
            found[index] = with_unit(own[index], meaning.unit)
        elif meaning.name in taken:
            found[index] = Meaning(IGNORE)
    return found


def mapped_name(heading: str, mapped: Mapping[str, str]) -> str | None:
    """The heading may have gained its unit from the row below."""
    return (mapped.get(folded(heading)) or mapped.get(folded(heading.rpartition(" [")[0]))) if mapped else None


def _hour_columns(row: Sequence[str]) -> list[int]:
    found = [index for index, heading in enumerate(row) if cells.is_hour_heading(heading)]
    return found if len(found) >= _HOURS_ACROSS else []


def _month_columns(row: Sequence[str]) -> list[int]:
    named = [index for index, heading in enumerate(row) if cells.month_heading(heading)]
    numbered = [index for index in named if row[index].isdecimal() or len(row[index]) < 3]
    in_order = [cells.month_heading(row[index]) for index in numbered] == [(None, n + 1) for n in range(len(numbered))]
    return named if in_order and len(numbered) != 1 else [index for index in named if index not in numbered]


def known_names(row: Sequence[str], mapped: Mapping[str, str] | None = None) -> int:
    names = {meaning.name for meaning in _meanings(row[:200], mapped or {})} - {None, IGNORE}
    return len(names) + bool(names and (_hour_columns(row[:200]) or _month_columns(row[:200])))


def header_of(
    row: Sequence[str], mapped: Mapping[str, str] | None = None, given: Collection[str] = (), kind: Kind | None = None
) -> Header:
    """`given` are the columns that options stand in for. Raises ValueError with what is missing or doubled."""
    meanings = _meanings(row, mapped or {})
    found: dict[str, list[int]] = defaultdict(list)
    for index, meaning in enumerate(meanings):
        if meaning.name:
            found[meaning.name].append(index)
    across: list[int] = []
    if kind is None:
        kind, across = _kind(row, found)
    _settle_names(kind, found, meanings)
    columns = {name: indexes[0] for name in _USED[kind] if (indexes := found.get(name))}
    for name in columns:
        if len(found[name]) > 1:
            first, second = (row[index] for index in found[name][:2])
            raise ValueError(f"the columns {first!r} and {second!r} mean the same; choose with --column {name}=HEADER")
    used = {*columns.values(), *across, *found.get(IGNORE, ())}
    left_out = [index for index, heading in enumerate(row) if heading and index not in used]
    units = {name: unit for name, index in columns.items() if (unit := meanings[index].unit)}
    width = max(index for index, heading in enumerate(row) if heading) + 1
    header = Header(kind, columns, width, row, units, across, left_out)
    _check_complete(header, meanings, {*columns, *given, *(("m3", "month", "kwh_per_m3") if across else ())})
    return header


def _kind(row: Sequence[str], found: Mapping[str, list[int]]) -> tuple[Kind, list[int]]:
    def has(*names: str) -> bool:
        return any(name in found for name in names)

    measured = has(*QUANTITIES, "energy")
    if has("contract") and (not measured or (has("sale_tariff", "distribution_tariff") and not has("at", "hour"))):
        return "contracts", []
    if hours := _hour_columns(row):
        return "recordings", hours
    if not (measured or has("month")) and (months := _month_columns(row)):
        if has("point", "meter"):
            raise ValueError(f"the column {row[months[0]]!r} {FOR_A_SPAN}")
        return "calorific", months
    if not has("meter", "register", "volume", "previous", "current", "energy"):
        if has("point") and has("kwh_per_m3", "mj_per_m3") and not has("area"):
            return "instrument", []
        if has("area", "kwh_per_m3", "mj_per_m3") or (has("month") and not has("point")):
            return "calorific", []
    if has("old_meter", "new_meter") or (has("installed_on", "removed_on") and not has("at", "start", "to")):
        return "meters", []
    if has("register") or (
        has("previous", "current", "final") and not (has("volume") and has("gas_day", "doba", "hour"))
    ):
        return "readings", []
    by_interval = has("volume", "step", "start", "gas_day", "doba", "hour_end", "energy")
    return "recordings" if by_interval else "readings", []


def _settle_names(kind: Kind, found: dict[str, list[int]], meanings: Sequence[Meaning]) -> None:
    """Gives the columns the names that this kind of table reads."""

    def rename(name: str, *others: str) -> None:
        if source := next((other for other in others if other in found), None):
            found[name] = found.pop(source)

    if kind == "readings":
        rename("m3", "register", "current", "final")
        rename("previous", "previous", "initial")
        rename("at", "at", "swapped_on", *(() if "to" in found else ("hour",)))
        for name in () if "previous" in found else ("volume", "start", "previous_at", "previous_by", "gas_day"):
            found.pop(name, None)
    elif kind == "recordings":
        rename("m3", "volume")
    elif kind == "meters":
        rename("initial", "initial", "previous", *(("register", "m3") if "removed_on" not in found else ()))
        rename("final", "final", "current", *(("register", "m3") if "installed_on" not in found else ()))
        rename("swapped_on", "swapped_on", "at")
    elif kind in ("calorific", "instrument"):
        rename("kwh_per_m3", "kwh_per_m3", *(() if "mj_per_m3" in found else ("m3",)))
        rename("month" if kind == "calorific" else "start", *(("month",) if kind == "calorific" else ()), *_DAYS)
    elif kind == "contracts":
        rename("start", "start", "at")
    elif kind == "numbers":
        rename("issued_on", "issued_on", "at")
    if len(units := found.get("unit", [])) > 1 or (units and meanings[units[0] - 1].name == "energy" and "m3" in found):
        # Each unit column speaks of the column before it.
        found["unit"] = [index for index in units if index - 1 in found.get("m3", ())]


FOR_A_SPAN = (
    "gives one volume for many days, which is neither a register nor a day's or an hour's use. "
    "Export the meter's registers with their dates, or its daily volumes"
)
IN_ENERGY = "and gasbill bills from m³, which it converts by the calorific value. Export the volumes in m³"


def _check_complete(header: Header, meanings: Sequence[Meaning], present: set[str]) -> None:
    missing = [names[0] for names in _REQUIRED[header.kind] if present.isdisjoint(names)]
    optional = {*_OPTIONAL_NEAR_MISSES, *TERMS}.intersection(_USED[header.kind]) - present
    unknown = []
    for index in header.left_out:
        heading, (name, unit) = header.headings[index], meanings[index]
        if name == "energy" and "m3" in missing:
            raise ValueError(f"no column for m3: {heading!r} is in {unit or 'kWh'}, {IN_ENERGY}")
        if name == "month" and header.kind == "recordings" and "start" in missing:
            raise ValueError(f"the column {heading!r} {FOR_A_SPAN}")
        if header.kind == "contracts" and (name in QUANTITIES or (not name and _PRICE_WORDS.search(folded(heading)))):
            raise ValueError(
                f"the column {heading!r} may bear on the bills, and is none of a contract's. Name it, as in --column "
                f"distribution_group={heading!r}, or leave it out with --column ignore={heading!r}"
            )
        if name is None:
            unknown.append(repr(heading))
            near = difflib.get_close_matches(folded(heading[:200]), HEADINGS, n=1, cutoff=0.85)
            if near and (missing or HEADINGS[near[0]] in optional):
                raise ValueError(
                    f"unknown column {heading!r}; did you mean {HEADINGS[near[0]]!r}? If so, pass --column "
                    f"{HEADINGS[near[0]]}={heading!r}; if not, --column ignore={heading!r}"
                )
    if missing:
        options = [f"--{name}" for name in missing if name in ("point", "meter", "area")]
        ways = [f"give {' and '.join(options)}"] if options else []
        ways += [f"say what {', '.join(unknown[:8])} is with --column {missing[-1]}=HEADER"] if unknown else []
        way_out = ", or ".join(ways) or "`gasbill template` shows the columns"
        raise ValueError(f"the header of this table ({header.kind}) has no column for {', '.join(missing)}; {way_out}")
