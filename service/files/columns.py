"""Finds a table's header, in English or Polish, and what kind of table it is."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Kind = Literal["readings", "recordings", "calorific", "instrument"]
_SYNONYMS = {
    "point": "point, point id, delivery point, metering point, punkt poboru, punkt poboru gazu, punkt, punkt odbioru, "
    "miejsce odbioru, ppg, pod, nr ppg, numer ppg, id ppg, kod ppg, id punktu, nr punktu, numer punktu, "
    "nr punktu poboru, numer punktu poboru, id punktu poboru",
    "meter": "meter, meter id, meter no, meter number, serial number, gazomierz, nr gazomierza, numer gazomierza, "
    "id gazomierza, licznik, nr licznika, numer licznika, nr fabryczny, numer fabryczny",
    "at": "at, date, day, reading date, read date, read at, time stamp, date time, data odczytu, data, dzien, "
    "dzien odczytu, data i godzina, data i czas, data i godzina odczytu",
    "start": "start, from, interval start, poczatek, od, data od, doba, doba gazowa",
    "hour": "hour, time, godzina, czas, godzina odczytu",
    "to": "to, end, do, data do, koniec",
    "m3": "m3, value, wartosc",
    "register": "register, reading, meter reading, index, stan, stan licznika, stan gazomierza, stan liczydla, "
    "wskazanie, wskazanie gazomierza, wskazanie licznika, odczyt",
    "volume": "volume, consumption, usage, zuzycie, zuzycie gazu, objetosc, pobor, ilosc",
    "by": "by, read by, reading type, typ odczytu, rodzaj odczytu, zrodlo odczytu",
    "step": "step, interval, krok, interwal",
    "area": "area, calorific area, obszar, orcs, obszar rozliczeniowy, obszar rozliczeniowy ciepla spalania",
    "month": "month, miesiac, miesiac gazowy, okres",
    "kwh_per_m3": "kwh per m3, kwh m3, calorific value, cieplo spalania, wspolczynnik konwersji, wk",
    "mj_per_m3": "mj per m3, mj m3",
    "published_on": "published on, published, data publikacji, opublikowano",
}
_NAMES = {word.replace(" ", ""): name for name, words in _SYNONYMS.items() for word in words.split(", ")}
_UNIT = re.compile(r"(kwhm3|mjm3|m3|kwh|mwh|dm3)$")
_REQUIRED: dict[Kind, tuple[str, ...]] = {
    "readings": ("point", "meter", "at", "m3"),
    "recordings": ("point", "meter", "start", "m3"),
    "calorific": ("area", "month"),
    "instrument": ("point", "start", "to", "kwh_per_m3"),
}
EXPECTED = (
    "point, meter, at, m3 (or Punkt poboru, Gazomierz, Data odczytu, Stan) for readings; "
    "point, meter, start, m3 for recordings; area, month, kwh_per_m3 for calorific values"
)


def folded(text: str) -> str:
    """Without case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return re.sub(r"[^a-z0-9]", "", plain)


def name_of(heading: str) -> str | None:
    word = folded(heading[:200])
    if word in _NAMES:
        return _NAMES[word]
    if (unit := _UNIT.search(word)) is None:
        return None
    stem = word[: unit.start()]
    name = _NAMES.get(stem) or _NAMES.get(stem.removesuffix("w")) or _NAMES.get(stem.removesuffix("in"))
    if name in ("kwh_per_m3", "m3") and unit.group() in ("kwhm3", "mjm3"):
        return "kwh_per_m3" if unit.group() == "kwhm3" else "mj_per_m3"
    return name if unit.group() == "m3" else None  # a column in kWh is never a volume


def known_names(row: Sequence[str]) -> int:
    return len({name_of(cell) for cell in row[:200]} - {None})


@dataclass(frozen=True)
class Header:
    kind: Kind
    columns: dict[str, int]
    width: int


def header_of(row: Sequence[str]) -> Header:
    """Raises ValueError with what is missing or doubled."""
    columns: dict[str, int] = {}
    for index, heading in enumerate(row):
        name = name_of(heading)
        if name in columns:
            raise ValueError(f"the columns {row[columns[name]]!r} and {heading!r} mean the same; rename or remove one")
        if name:
            columns[name] = index
    kind = _kind(columns)
    missing = [name for name in _REQUIRED[kind] if name not in columns]
    if kind == "calorific" and not columns.keys() & {"kwh_per_m3", "mj_per_m3"}:
        missing.append("kwh_per_m3")
    optional = {"by", "step", "published_on", "hour"} - columns.keys()
    for heading in row:
        near = [] if name_of(heading) else difflib.get_close_matches(folded(heading[:200]), _NAMES, n=1, cutoff=0.85)
        if near and (missing or _NAMES[near[0]] in optional):
            raise ValueError(f"unknown column {heading!r}; did you mean {_NAMES[near[0]]!r}?")
    if missing:
        raise ValueError(f"the header has no column for {', '.join(missing)}; expected {EXPECTED}")
    return Header(kind, columns, max(index for index, heading in enumerate(row) if heading) + 1)


def _kind(columns: dict[str, int]) -> Kind:
    """Also renames the columns to the fields of that kind's event."""

    def rename(name: str, *others: str) -> None:
        if found := next((other for other in others if other in columns), None):
            columns[name] = columns[found]

    if "meter" not in columns and ("area" in columns or "month" in columns):
        rename("month", "month", "at")
        return "calorific"
    if "meter" not in columns and "kwh_per_m3" in columns:
        return "instrument"
    if "register" not in columns and ("volume" in columns or "step" in columns or "start" in columns):
        rename("m3", "volume")
        if "start" not in columns and "at" not in columns and "hour" in columns:
            columns["start"] = columns.pop("hour")
        rename("start", "start", "at")
        return "recordings"
    rename("m3", "register")
    rename("at", "at", "hour")
    return "readings"
