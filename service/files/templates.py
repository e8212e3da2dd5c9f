"""Empty sheets, each column with its English name, its Polish heading, and what it holds in both languages."""

import csv
import io
from typing import NamedTuple


class Column(NamedTuple):
    name: str
    polish: str
    meaning: str
    polish_meaning: str


_COLUMNS = {
    column.name: column
    for column in (
        Column("point", "Punkt poboru", "The delivery point's id", "Identyfikator punktu poboru"),
        Column("meter", "Gazomierz", "The meter's number", "Numer gazomierza"),
        Column("contract", "Umowa", "The contract's number", "Numer umowy"),
        Column("customer", "Odbiorca", "The customer's id, never a name", "Numer odbiorcy, nigdy nazwisko"),
        Column("from", "Data od", "The first day, such as 2025-02-01", "Pierwszy dzień, np. 01.02.2025"),
        Column("to", "Data do", "The next bill's first day, or this one's last", "Ostatni dzień albo dzień po nim"),
        Column("changed_on", "Data zmiany", "The first day of the change", "Pierwszy dzień zmiany"),
        Column("last_day", "Ostatni dzień", "The contract's last day", "Ostatni dzień umowy"),
        Column("reason", "Powód", "Only terminated re-bills an early end", "Tylko wypowiedzenie przelicza opłaty"),
        Column("area", "Obszar", "The calorific area", "Obszar rozliczeniowy ciepła spalania (ORCS)"),
        Column("sale_tariff", "Taryfa sprzedaży", "Such as rcekoenergia, or empty", "Np. rcekoenergia albo puste"),
        Column("sale_group", "Grupa sprzedaży", "Such as G-1, or auto", "Np. G-1 albo auto"),
        Column("distribution_tariff", "Taryfa dystrybucyjna", "Such as psg, or empty", "Np. psg albo puste"),
        Column("distribution_group", "Grupa dystrybucyjna", "Such as W-3.6_WA, or auto", "Np. W-3.6_WA albo auto"),
        Column("billed_until", "Rozliczamy od", "The first day that gasbill bills", "Pierwszy dzień rozliczany tutaj"),
        Column("capacity", "Moc umowna", "In the tariff's unit; empty means small", "W jednostce taryfy; puste: mała"),
        Column("hourly", "Rejestrator", "yes if it has a recorder", "tak, jeśli punkt ma rejestrator"),
        Column("cycle", "Cykl", "monthly (the default) or readings", "miesięczny (domyślnie) albo wg odczytów"),
        Column("excise", "Akcyza", "yes if it pays the price with excise", "tak, jeśli płaci cenę z akcyzą"),
        Column("protected", "Chroniony", "yes if it pays the statutory prices", "tak, jeśli płaci ceny ustawowe"),
        Column("annual_m3", "Zużycie roczne", "The declared m³ a year", "Deklarowane m³ na rok"),
        Column("installed_on", "Data montażu", "Empty if the row only removes it", "Puste, jeśli to tylko demontaż"),
        Column("initial", "Stan początkowy", "Its register then, in m³", "Stan przy montażu, w m³"),
        Column("removed_on", "Data demontażu", "Empty while it is in place", "Puste, dopóki jest zamontowany"),
        Column("final", "Stan końcowy", "Its register then, in m³", "Stan przy demontażu, w m³"),
        Column(
            "digits", "Liczba cyfr", "Whole digits of the register, if known", "Cyfry przed przecinkiem, jeśli znane"
        ),
        Column("at", "Data odczytu", "It counts for the start of this day", "Odczyt liczy się na początek tego dnia"),
        Column("register", "Stan", "What the meter shows, in m³", "Wskazanie gazomierza, w m³"),
        Column("by", "Typ odczytu", "operator (the default), customer or check", "operator, odbiorca albo kontrolny"),
        Column("start", "Początek", "A day, or an hour's start: 2025-02-01 06:00", "Dzień albo początek godziny"),
        Column("volume", "Zużycie", "The m³ of that day or hour", "Zużycie w tej dobie lub godzinie, w m³"),
        Column("month", "Miesiąc", "Such as 2025-01", "Np. 01.2025"),
        Column("kwh_per_m3", "Ciepło spalania [kWh/m³]", "The month's value", "Wartość dla miesiąca"),
        Column("name", "Nazwa", "The seller's row has the customer seller", "Wiersz sprzedawcy ma odbiorcę seller"),
        Column("nip", "NIP", "Empty for a consumer", "Pusty dla konsumenta"),
        Column("address", "Adres", "Street, postcode and town", "Ulica, kod i miejscowość"),
        Column("footer", "Stopka", "The seller's notices for every bill", "Informacje sprzedawcy na każdym rachunku"),
        Column("document", "Dokument", "The id of a bill's version", "Identyfikator wersji rachunku"),
        Column("number", "Numer faktury", "Its invoice number", "Numer faktury"),
        Column("issued_on", "Data wystawienia", "Default: the day it was issued", "Domyślnie dzień jej utworzenia"),
        Column("ksef_number", "Numer KSeF", "Once KSeF has given one", "Jeśli został już nadany"),
        Column("net", "Netto", "The bill's net total in zł", "Kwota netto rachunku, w zł"),
    )
}
_TARIFFS = "sale_tariff sale_group distribution_tariff distribution_group"
_TERMS = "capacity hourly cycle excise protected annual_m3"
SHEETS = {
    kind: [_COLUMNS[name] for name in names.split()]
    for kind, names in {
        "contracts": f"point contract customer from area {_TARIFFS} billed_until {_TERMS}",
        "contract-changes": f"point contract changed_on customer area {_TARIFFS} {_TERMS}",
        "contract-ends": "point contract last_day reason",
        "meters": "point meter installed_on initial removed_on final digits",
        "readings": "point meter at register by",
        "recordings": "point meter start volume",
        "calorific-values": "area month kwh_per_m3",
        "old-bills": "point from to net",
        "parties": "customer name nip address footer",
        "invoice-numbers": "document number issued_on ksef_number",
    }.items()
}
IDS = ("point", "meter", "contract", "customer", "area", "nip", "number")


def template_file(kind: str, polish: bool, workbook: bool) -> bytes:
    explained = [(c.polish, c.polish_meaning) if polish else (c.name, c.meaning) for c in SHEETS[kind]]
    return _workbook(SHEETS[kind], explained, kind) if workbook else _csv(explained, polish)


def _csv(explained: list[tuple[str, str]], polish: bool) -> bytes:
    """Readers skip the lines that start with #."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if polish else ",", lineterminator="\n")
    writer.writerows([f"# {heading}: {meaning}"] for heading, meaning in explained)
    writer.writerow(heading for heading, _ in explained)
    return text.getvalue().encode("utf-8-sig" if polish else "utf-8")


def _workbook(columns: list[Column], explained: list[tuple[str, str]], title: str) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, content = Workbook(), io.BytesIO()
    sheet, notes = book.worksheets[0], book.create_sheet("Info")
    sheet.title, sheet.freeze_panes = title, "A2"
    for number, (column, (heading, meaning)) in enumerate(zip(columns, explained, strict=True), 1):
        sheet.cell(1, number, heading).font = Font(bold=True)
        dimensions = sheet.column_dimensions[get_column_letter(number)]
        dimensions.width = max(len(heading) + 4, 26 if column.name == "point" else 14)
        if column.name in IDS:
            dimensions.number_format = "@"  # or a spreadsheet would round a long id
        notes.append([heading, meaning])
    notes.column_dimensions["A"].width, notes.column_dimensions["B"].width = 28, 60
    book.save(content)
    return content.getvalue()
