"""The words, numbers and dates of a Polish invoice."""

import re
from datetime import date

from events.envelope import Json

CHARGES = {
    "gas": "Paliwo gazowe",
    "subscription": "Opłata abonamentowa",
    "distribution_variable": "Opłata dystrybucyjna zmienna",
    "distribution_fixed": "Opłata dystrybucyjna stała",
    "overrun": "Przekroczenie mocy umownej",
    "restriction_penalty": "Niedostosowanie się do ograniczenia",
    "service": "Usługa dodatkowa",
    "illegal_offtake": "Nielegalny pobór paliwa gazowego",
    "connection": "Opłata za przyłączenie",
    "restriction_bonus": "Bonifikata za ograniczenie dostaw",
    "interruption_bonus": "Bonifikata za przerwę w dostawach",
    "quality_bonus": "Bonifikata za jakość gazu",
    "service_bonus": "Bonifikata za standard obsługi",
    "correction_limit": "Niepobierana część korekty pomiaru",
    "advance_set_off": "Rozliczenie prognoz",
}
SIDES = {"sale": "Grupa taryfowa (sprzedaż)", "distribution": "Grupa taryfowa (dystrybucja)"}
BASES = {
    "read": "odczyt rzeczywisty",
    "reported": "odczyt odbiorcy",
    "interpolated": "wyliczone z odczytów",
    "estimated": "szacunek",
}
ITEMS = {
    "broken_seals": "zerwanie plomb",
    "cut_off": "odcięcie dopływu gazu",
    "damaged_meter": "uszkodzenie gazomierza",
    "expert_opinion": "ekspertyza gazomierza",
    "extra_reading": "dodatkowy odczyt",
    "extra_settlement": "dodatkowe rozliczenie",
    "forced_resumption": "wznowienie dostaw po wstrzymaniu",
    "forced_suspension": "wstrzymanie dostaw",
    "inspection_and_seals": "sprawdzenie gazomierza i założenie plomb",
    "lab_test": "laboratoryjne sprawdzenie gazomierza",
    "meter_check": "sprawdzenie gazomierza",
    "meter_replacement": "wymiana gazomierza",
    "other": "inna",
    "prepaid_meter": "gazomierz przedpłatowy",
    "quality_test": "badanie jakości gazu",
    "resumption": "wznowienie dostaw",
    "reverification": "ponowna legalizacja",
    "seal": "założenie plomby",
    "suspension": "wstrzymanie dostaw na zlecenie",
    "complaint_late": "spóźniona odpowiedź na reklamację",
    "expert_opinion_prevented": "uniemożliwienie ekspertyzy",
    "failure_report_refused": "nieprzyjęcie zgłoszenia awarii",
    "interruption_notice_missed": "brak zawiadomienia o przerwie",
    "interruption_notice_missed_small": "brak zawiadomienia o przerwie",
    "lab_test_late": "spóźnione badanie laboratoryjne",
    "meter_check_late": "spóźnione sprawdzenie gazomierza",
    "meter_document_withheld": "niewydanie dokumentu wymiany gazomierza",
    "meter_swap_notice_missed": "brak zawiadomienia o wymianie gazomierza",
    "repair_delayed": "zwłoka w usunięciu awarii",
    "resumption_info_refused": "odmowa informacji o wznowieniu dostaw",
    "safety_works_refused": "odmowa czynności zabezpieczających",
    "tariff_info_refused": "odmowa informacji o taryfie",
}
_UNITS = {"m3": "m³", "month": "mies.", "item": "szt.", "instalment": "szt.", "case": "szt.", "day": "dzień"}
_WORDS = _UNITS | {"months": "mies.", "seal": "szt."}
# The remarks that a formula can carry, the longest first.
_REMARKS = {
    "a first meter on an unused connection: free": "pierwszy gazomierz na nieczynnym przyłączu: bez opłaty",
    "not charged, as the fault was confirmed": "bez opłaty, bo usterka się potwierdziła",
    "for the customer's own cabinet": "za własną szafkę odbiorcy",
    "for the shared visit": "za wspólny dojazd",
    "the rest of the fee": "reszta opłaty",
    "reduced from": "obniżone z",
    "of outlay": "nakładów",
    "invoiced": "według faktury",
    " over": " ponad limit",
    " for ": " przez ",
}
_KNOWN_WORDS = re.compile(r"kWh|kW|MJ|m3|gr|zł|h|m|K|mg|" + "|".join(_WORDS))


def number(text: str) -> str:
    whole, _, places = text.lstrip("-").partition(".")
    grouped = f"{int(whole):,}".replace(",", "\u00a0") if len(whole) > 4 else whole
    return ("−" if text.startswith("-") else "") + grouped + (f",{places}" if places else "")


def day(value: date | str) -> str:
    return f"{date.fromisoformat(value) if isinstance(value, str) else value:%d.%m.%Y}"


def span(first: date, last: date) -> str:
    return day(first) if first == last else f"{day(first)} – {day(last)}"


def with_units(text: str) -> str:
    """A quantity, a rate or a formula."""
    text = re.sub(r"[^\W\d]\w*", lambda word: _WORDS.get(word[0], word[0]), text)
    return re.sub(r"(?<!\w)\d+(\.\d+)?", lambda found: number(found[0]), text)


def name_of(line: Json) -> str:
    item = re.match(r"(\w+): ", line["formula"]) or re.search(r" \((\w+)\) = ", line["formula"])
    if item and line["charge"] in ("service", "service_bonus"):
        return f"{CHARGES[line['charge']]}: {ITEMS.get(item[1], item[1].replace('_', ' '))}"
    return CHARGES[line["charge"]]


def formula_of(line: Json) -> str | None:
    """None if it has a remark that is not known in Polish."""
    text = bare = re.sub(r"^\w+: | \([a-z_]+\)$", "", line["formula"].rpartition(" = ")[0])
    for english, polish in _REMARKS.items():
        text, bare = text.replace(english, polish), bare.replace(english, " ")
    return with_units(text) if all(map(_KNOWN_WORDS.fullmatch, re.findall(r"[^\W\d]\w*", bare))) else None


def use_of(figures: Json) -> str:
    energy = f" × {figures['wk']} kWh/m3 = {figures['kwh']} kWh" if figures["wk"] else ""
    return with_units(f"{figures['m3']} m3{energy}")
