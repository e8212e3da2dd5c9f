"""What a column's heading means, in English or Polish."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from events.parsing import suggest
from events.values import quoted

IGNORE = "ignore"
# A column's own name is always one of its headings.
_SYNONYMS = {
    "point": "point id, delivery point, metering point, punkt poboru, punkt poboru gazu, punkt, punkt odbioru, "
    "miejsce odbioru, ppg, pod, nr ppg, numer ppg, id ppg, kod ppg, id punktu, nr punktu, numer punktu, "
    "nr punktu poboru, numer punktu poboru, id punktu poboru, kod punktu, kod punktu poboru, punkt wyjscia",
    "meter": "meter id, meter no, meter number, serial number, gazomierz, nr gazomierza, numer gazomierza, "
    "id gazomierza, licznik, nr licznika, numer licznika, nr fabryczny, numer fabryczny",
    # When.
    "at": "date, day, reading date, read date, read at, time stamp, date time, date and time, data odczytu, data, "
    "dzien, dzien odczytu, data i godzina, data i czas, data i godzina odczytu, data pomiaru, znacznik czasu",
    "start": "from, interval start, start date, date from, start time, period start, period from, valid from, "
    "poczatek, od, data od, od dnia, okres od, poczatek okresu, data poczatkowa, data poczatku, data rozpoczecia, "
    "czas od, poczatek umowy, umowa od, obowiazuje od",
    "to": "end, until, end date, date to, end time, interval end, period end, period to, valid to, do, data do, "
    "do dnia, koniec, okres do, koniec okresu, data koncowa, data konca, czas do, data zakonczenia, koniec umowy, "
    "umowa do, obowiazuje do, data rozwiazania, data zakonczenia umowy",
    "gas_day": "gas date, doba gazowa, dzien gazowy, data doby gazowej, doba umowna",
    "doba": "",  # a gas day or a calendar day
    "hour": "time, hour from, hour start, hour of day, hour range, hours, godzina, godz, godziny, czas, "
    "godzina odczytu, godzina od, od godziny, poczatek godziny, nr godziny, numer godziny, godzina doby, "
    "godzina doby gazowej, godzina gazowa, przedzial, przedzial godzinowy, przedzial czasu, zakres godzin, "
    "godzina rozpoczecia, kwadrans",
    "hour_end": "hour ending, hour to, end of hour, he, godzina do, do godziny, koniec godziny, godzina konca, "
    "godzina koncowa, godzina zakonczenia, godzina konczaca, koniec przedzialu, koniec interwalu",
    "zone": "time zone, tz, utc offset, offset, strefa czasowa",
    "step": "interval, krok, interwal",
    "month": "miesiac, miesiac gazowy, okres, period, mc, rok miesiac, okres rozliczeniowy",
    "year": "rok",
    # How much.
    "m3": "value, wartosc",
    "register": "reading, meter reading, index, stan, stan licznika, stan gazomierza, stan liczydla, "
    "wskazanie, wskazanie gazomierza, wskazanie licznika, odczyt, wartosc odczytu",
    "volume": "consumption, usage, quantity, zuzycie, zuzycie gazu, objetosc, pobor, pobor gazu, ilosc, ilosc gazu, "
    "wolumen, zuzycie dobowe, zuzycie godzinowe",
    "energy": "energia, kwh, mwh, ilosc energii, zuzycie energii",
    "unit": "units, uom, unit of measure, jednostka, jednostka miary, jm, jedn, jedn miary",
    "multiplier": "mnozna, mnoznik, stala licznika, wspolczynnik korekcji, correction factor",
    # What kind of reading.
    "by": "read by, reading type, read type, typ odczytu, rodzaj odczytu, zrodlo odczytu, sposob odczytu",
    "status": "quality, reading status, status odczytu, status danych, status pomiaru, jakosc, jakosc danych",
    "estimated": "estimate, is estimated, szacunkowy, szacowany, szacunek, czy szacunkowy, czy szacowany",
    "action": "event, operation, zdarzenie, operacja, czynnosc, rodzaj zdarzenia, typ zdarzenia, rodzaj operacji",
    # Meters.
    "installed_on": "installed, installation date, data montazu, data zalozenia, data instalacji, zamontowano",
    "removed_on": "removed, removal date, data demontazu, data zdjecia, zdemontowano",
    "swapped_on": "swap date, data wymiany",
    "old_meter": "removed meter, stary gazomierz, gazomierz stary, gazomierz zdjety, gazomierz zdemontowany, "
    "nr starego gazomierza, stary licznik",
    "new_meter": "installed meter, nowy gazomierz, gazomierz nowy, gazomierz zalozony, gazomierz zamontowany, "
    "nr nowego gazomierza, nowy licznik",
    "digits": "liczba cyfr, cyfry, ilosc cyfr",
    # Calorific values.
    "area": "calorific area, obszar, orcs, nr orcs, kod orcs, obszar rozliczeniowy, obszar ciepla spalania, "
    "obszar rozliczeniowy ciepla spalania",
    "kwh_per_m3": "kwh m3, calorific value, cieplo spalania, wartosc ciepla spalania, wspolczynnik konwersji, wk, hs",
    "mj_per_m3": "mj m3",
    "published_on": "published, data publikacji, opublikowano",
    # Contracts.
    "contract": "contract id, contract no, contract number, umowa, nr umowy, numer umowy, id umowy",
    "customer": "customer id, odbiorca, klient, nr klienta, numer klienta, id klienta, nr odbiorcy, id odbiorcy",
    "changed_on": "change date, data zmiany, zmiana od",
    "ends_on": "on",
    "last_day": "ostatni dzien, ostatni dzien umowy",
    "reason": "powod, przyczyna, powod zakonczenia, przyczyna zakonczenia",
    "billed_until": "rozliczamy od, rozliczac od",
    "billed_to": "rozliczono do, rozliczone do, rozliczony do, zafakturowano do, zafakturowane do",
    "sale_tariff": "sales tariff, taryfa sprzedazy, taryfa sprzedazowa, taryfa sprzedawcy",
    "sale_group": "sales group, grupa sprzedazy, grupa sprzedazowa, grupa sprzedawcy, grupa taryfowa sprzedazy",
    "sale_variant": "wariant sprzedazy",
    "distribution_tariff": "taryfa dystrybucyjna, taryfa dystrybucji, taryfa osd",
    "distribution_group": "grupa dystrybucyjna, grupa dystrybucji, grupa osd, grupa taryfowa osd, "
    "grupa taryfowa dystrybucyjna, grupa taryfowa dystrybucji",
    "distribution_variant": "wariant dystrybucji",
    "capacity": "contracted capacity, moc, moc umowna, moc zamowiona",
    "hourly": "recorder, rejestrator, rejestracja godzinowa",
    "cycle": "billing cycle, cykl, cykl rozliczeniowy, cykl rozliczen",
    "excise": "akcyza, z akcyza",
    "protected": "chroniony, odbiorca chroniony",
    "prepaid": "przedplatowy, gazomierz przedplatowy",
    "annual_m3": "annual volume, annual consumption, zuzycie roczne, roczne zuzycie, roczna ilosc, "
    "deklarowane zuzycie, deklarowane zuzycie roczne, roczna ilosc umowna",
    "term_months": "term, liczba miesiecy, czas trwania",
    "gas_price": "cena gazu, cena paliwa gazowego",
    "subscription": "abonament, oplata abonamentowa",
    "variable_rate": "stawka zmienna",
    "fixed_rate": "stawka stala",
    "resale_price": "cena odsprzedazy",
    "gas_type": "rodzaj gazu",
    "pressure_kpa": "pressure, cisnienie",
    "region": "obszar taryfowy",
    "connection_m3h": "connection capacity, moc przylaczeniowa",
    # Parties and invoices.
    "name": "nazwa, imie i nazwisko, nazwa odbiorcy, nazwa firmy",
    "nip": "tax id, vat id",
    "address": "adres",
    "footer": "stopka",
    "document": "id, document id, dokument",
    "number": "invoice, invoice number, numer, numer faktury, nr faktury",
    "issued_on": "invoice date, data wystawienia, data faktury",
    "ksef_number": "ksef, numer ksef, nr ksef",
    # Another system's bills.
    "net": "net amount, netto, kwota netto, wartosc netto, razem netto",
    "gross": "gross amount, brutto, kwota brutto, wartosc brutto, razem brutto",
}
_REGISTER = (
    "stan|stanlicznika|stangazomierza|wskazanie|wskazaniegazomierza|wskazanielicznika|odczyt|reading|register|index"
)
_BEFORE = "poprz|poprzedni(?:e|ego)?|previous|prev|od|from"
_AFTER = "biez|biezac(?:y|e|ego)|aktualn(?:y|e|ego)|obecn(?:y|e|ego)|current|do|to"
_INITIAL = (
    "pocz|poczatkow(?:y|e|ego)|napoczatek(?:doby|okresu)?|(?:przy)?montazu|zalozenia|nowego|initial|opening|start"
)
_FINAL = "konc|koncow(?:y|e|ego)|nakoniec(?:doby|okresu)?|(?:przy)?demontazu|zdjecia|starego|final|closing|end"
_DATE, _TYPE = "data|date", "typ|rodzaj|type"
# Headings whose words come in any order, such as "Data odczytu poprzedniego" and "Previous reading date".
_PATTERNS = {
    name: re.compile("|".join(form.format(when=f"(?:{when})", what=f"(?:{what})") for form in forms))
    for name, when, what, forms in (
        *(
            (name, when, _REGISTER, ("{when}{what}", "{what}{when}"))
            for name, when in (("previous", _BEFORE), ("current", _AFTER), ("initial", _INITIAL), ("final", _FINAL))
        ),
        *(
            (name, when, what, ("{what}{when}(?:odczytu)?", "{what}odczytu{when}", "{when}(?:read|reading)?{what}"))
            for name, when, what in (
                ("previous_at", f"{_BEFORE}|{_INITIAL}", _DATE),
                ("at", f"{_AFTER}|{_FINAL}", _DATE),
                ("previous_by", f"{_BEFORE}|{_INITIAL}", _TYPE),
                ("by", f"{_AFTER}|{_FINAL}", _TYPE),
            )
        ),
    )
}
NAMES = sorted({*_SYNONYMS, *_PATTERNS})
UNITS = {
    "m3": "m3", "nm3": "m3", "m3n": "m3", "metr3": "m3", "dm3": "dm3", "l": "dm3", "tysm3": "1000 m3",
    "1000m3": "1000 m3", "kwh": "kWh", "mwh": "MWh", "gwh": "GWh", "gj": "GJ", "mj": "MJ", "kwhm3": "kWh/m3",
    "kwhnm3": "kWh/m3", "mjm3": "MJ/m3", "mjnm3": "MJ/m3", "kwhh": "kWh/h", "m3h": "m3/h", "kpa": "kPa", "mpa": "MPa",
    "bar": "bar", "zl": "zł", "pln": "zł", "gr": "gr", "zlkwh": "zł/kWh", "grkwh": "gr/kWh", "zlmwh": "zł/MWh",
    "zlm3": "zł/m3", "zlmonth": "zł/month", "zlmiesiac": "zł/month", "zlmies": "zł/month", "zlmc": "zł/month",
    "grkwhhh": "gr/(kWh/h)/h", "zlm3hh": "zł/(m3/h)/h", "utc": "UTC", "gmt": "UTC",
}  # fmt: skip
ENERGY = frozenset(("kWh", "MWh", "GWh", "GJ", "MJ"))
QUANTITIES = ("m3", "register", "volume", "previous", "current", "initial", "final")


def folded(text: str) -> str:
    """Without case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l"))
    return re.sub(r"[^a-z0-9]", "", plain)


HEADINGS = {folded(word): name for name in NAMES for word in [name, *_SYNONYMS.get(name, "").split(", ")] if word}


class Meaning(NamedTuple):
    name: str | None
    unit: str | None = None


def _named(word: str) -> str | None:
    return HEADINGS.get(word) or next((name for name, form in _PATTERNS.items() if form.fullmatch(word)), None)


@lru_cache(maxsize=4096)
def meaning_of(heading: str) -> Meaning:
    """An unknown heading can still have a unit."""
    word = folded(heading[:200])
    if name := _named(word):
        return Meaning(name, UNITS.get(word))
    endings = sorted((ending for ending in UNITS if word.endswith(ending)), key=len, reverse=True)
    for ending in endings:
        stem = word.removesuffix(ending)
        if name := _named(stem) or _named(stem.removesuffix("w")) or _named(stem.removesuffix("in")):
            return with_unit(name, UNITS[ending])
    return Meaning(None, next((UNITS[ending] for ending in endings if len(ending) > 2 or ending == "m3"), None))


def with_unit(name: str, unit: str | None) -> Meaning:
    if name in ("kwh_per_m3", "m3") and unit in ("kWh/m3", "MJ/m3"):
        return Meaning("kwh_per_m3" if unit == "kWh/m3" else "mj_per_m3", unit)
    if name in QUANTITIES and unit in ENERGY:
        return Meaning("energy", unit)
    return Meaning(None if name == "m3" and unit == "zł" else name, unit)


def column_named(text: str) -> tuple[str, str]:
    """The name and the heading in a user's NAME=HEADER."""
    given, _, heading = text.partition("=")
    if not folded(heading):
        raise ValueError(f"{quoted(text)} is not NAME=HEADER, such as register=Licznik")
    if (name := IGNORE if given == IGNORE else _named(folded(given))) is None:
        raise ValueError(f"no column is named {quoted(given)}{suggest(given, NAMES)}; see `gasbill template`")
    return name, heading.strip()
