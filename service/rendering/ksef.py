"""FA(3) XML, the form of an invoice in KSeF. A correction is a KOR whose totals and lines are differences."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, date, datetime
from fractions import Fraction
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from events.envelope import Json
from projections.core.exact import decimal, grosz_of, money, rounded
from service.errors import Refused
from service.rendering import polish
from service.rendering.invoices import Invoice, days_of
from service.rendering.parties import Party

NAMESPACE = "http://crd.gov.pl/wzor/2025/06/25/13775/"
# Each VAT rate's number among the totals, in the schema's order.
_TOTALS = {"23": "1", "22": "1", "8": "2", "7": "2", "5": "3", "0": "6_1"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DATES = date(2006, 1, 1), date(2050, 1, 1)
_NO, _YES = "2", "1"


def _add(parent: Element, name: str, value: object = None, longest: int = 256) -> Element:
    element = SubElement(parent, name)
    if isinstance(value, date) and not _DATES[0] <= value <= _DATES[1]:
        raise Refused(f"KSeF takes no date such as {value}")
    if value is not None:
        element.text = " ".join(_NOT_XML.sub("\ufffd", str(value)).split())[:longest] or "-"
    return element


def ksef_invoice(invoice: Invoice) -> bytes:
    root = Element("Faktura", xmlns=NAMESPACE)
    head = _add(root, "Naglowek")
    _add(head, "KodFormularza", "FA").attrib |= {"kodSystemowy": "FA (3)", "wersjaSchemy": "1-0E"}
    _add(head, "WariantFormularza", 3)
    _add(head, "DataWytworzeniaFa", f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}")
    _add(head, "SystemInfo", "gasbill")
    _party(_add(root, "Podmiot1"), invoice.seller)
    _party(buyer := _add(root, "Podmiot2"), invoice.buyer)
    _add(buyer, "JST", _NO)
    _add(buyer, "GV", _NO)
    _body(_add(root, "Fa"), invoice)
    if invoice.seller.footer:
        _add(_add(_add(root, "Stopka"), "Informacje"), "StopkaFaktury", invoice.seller.footer, 3500)
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode").encode() + b"\n"


def _party(element: Element, party: Party | None) -> None:
    identity = _add(element, "DaneIdentyfikacyjne")
    _add(identity, *(("NIP", party.nip) if party and party.nip else ("BrakID", _YES)))
    if party:
        _add(identity, "Nazwa", party.name, 512)
        address = _add(element, "Adres")
        _add(address, "KodKraju", "PL")
        _add(address, "AdresL1", party.address, 512)


def _body(body: Element, invoice: Invoice) -> None:
    data, correction, own = invoice.data, invoice.correction, invoice.number_of(invoice.document)
    _add(body, "KodWaluty", "PLN")
    _add(body, "P_1", own.issued_on)
    _add(body, "P_2", own.number)
    first, last = days_of(data["period"]["start"], data["period"]["end"])
    if data["kind"] == "one_off":
        _add(body, "P_6", first)
    else:
        _add(period := _add(body, "OkresFa"), "P_6_Od", first)
        _add(period, "P_6_Do", last)
    _totals(body, correction["by_vat_rate"] if correction else data["vat_rates"])
    _add(body, "P_15", data["delta"]["gross"])
    _annotations(_add(body, "Adnotacje"))
    _add(body, "RodzajFaktury", "KOR" if correction else "VAT")
    if correction:
        _corrected(body, invoice, correction)
    for key, value in _descriptions(invoice):
        _add(entry := _add(body, "DodatkowyOpis"), "Klucz", key)
        _add(entry, "Wartosc", value)
    lines = [one for one in correction["by_charge"] if grosz_of(one["net"])] if correction else data["lines"]
    for number, line in enumerate(lines, 1):
        _line(_add(body, "FaWiersz"), number, line)
    if "settlement" in data and not correction:
        _settlement(_add(body, "Rozliczenie"), data["settlement"])


def _totals(body: Element, rates: list[Json]) -> None:
    nets: Counter[str] = Counter()
    vats: Counter[str] = Counter()
    for rate in rates:
        if rate["percent"] not in _TOTALS:
            raise Refused(f"KSeF knows no VAT rate of {rate['percent']}%")
        nets[_TOTALS[rate["percent"]]] += grosz_of(rate["net"])
        vats[_TOTALS[rate["percent"]]] += grosz_of(rate["vat"])
    for place in sorted(nets):
        _add(body, f"P_13_{place}", money(nets[place]))
        if place != _TOTALS["0"]:
            _add(body, f"P_14_{place}", money(vats[place]))


def _annotations(element: Element) -> None:
    """No cash accounting, self-billing, reverse charge, split payment, exemption or margin scheme."""
    for name in ("P_16", "P_17", "P_18", "P_18A"):
        _add(element, name, _NO)
    _add(_add(element, "Zwolnienie"), "P_19N", _YES)
    _add(_add(element, "NoweSrodkiTransportu"), "P_22N", _YES)
    _add(element, "P_23", _NO)
    _add(_add(element, "PMarzy"), "P_PMarzyN", _YES)


def _corrected(body: Element, invoice: Invoice, correction: Json) -> None:
    _add(body, "PrzyczynaKorekty", correction["reason_pl"])
    original, element = invoice.number_of(correction["original"]), _add(body, "DaneFaKorygowanej")
    _add(element, "DataWystFaKorygowanej", original.issued_on)
    _add(element, "NrFaKorygowanej", original.number)
    if original.ksef_number:
        _add(element, "NrKSeF", _YES)
        _add(element, "NrKSeFFaKorygowanej", original.ksef_number)
    else:
        _add(element, "NrKSeFN", _YES)


def _descriptions(invoice: Invoice) -> Iterator[tuple[str, str]]:
    data = invoice.data
    yield "Punkt poboru", invoice.document["subject"]
    if data["contract"]:
        yield "Umowa", data["contract"]
    if data["kind"] == "advance":
        yield "Rodzaj rozliczenia", "Prognoza"
    yield from ((polish.SIDES[one["side"]], one["group"]) for one in data.get("groups", ()))
    if capacity := data.get("capacity"):
        yield "Moc umowna", polish.with_units(f"{capacity['value']} {capacity['unit']}")
    for meter in data.get("meters", ()):
        for label, state in (("Wskazanie początkowe", meter["opening"]), ("Wskazanie końcowe", meter["closing"])):
            if state:
                told = f"{polish.number(state['m3'])} m³, {polish.day(state['at'])}, {polish.BASES[state['basis']]}"
                yield f"{label}, gazomierz {meter['meter']}", told
    if data["kind"] != "one_off" and data["lines"]:
        yield "Zużycie", polish.use_of(data)
    if earlier := data.get("year_earlier"):
        yield "Zużycie rok wcześniej", f"{polish.number(earlier['m3'])} m³"
    if (correction := invoice.correction) and correction["corrects"] != correction["original"]:
        yield "Poprzednia korekta", invoice.number_of(correction["corrects"]).number


def _line(element: Element, number: int, line: Json) -> None:
    """A line of differences, or one whose formula is more than quantity × price, is one item."""
    name, unit, quantity, price = f"{polish.CHARGES[line['charge']]} (różnica)", "szt.", "1", line["net"]
    if "formula" in line:
        name = f"{polish.name_of(line)}, {polish.span(*days_of(line['from'], line['to']))}"
        amount, per = line["rate"].split()
        exact = Fraction(amount) / (100 if per.startswith("gr") else 1) * (-1 if line["net"][0] == "-" else 1)
        fits = (exact * 10**8).denominator == (Fraction(line["quantity"]) * 10**6).denominator == 1
        if fits and rounded(exact, Fraction(line["quantity"]), 100) == grosz_of(line["net"]):
            unit, quantity, price = polish.with_units(line["unit"]), line["quantity"], decimal(exact)
    _add(element, "NrWierszaFa", number)
    _add(element, "P_7", name, 512)
    for field, value in (("P_8A", unit), ("P_8B", quantity), ("P_9A", price), ("P_11", line["net"])):
        _add(element, field, value)
    _add(element, "P_12", "0 KR" if line["vat_percent"] == "0" else line["vat_percent"])


def _settlement(element: Element, settlement: Json) -> None:
    brought, carried, payable = (grosz_of(settlement[n]) for n in ("brought_forward", "carried_forward", "payable"))
    moves = (brought, "Saldo z poprzedniego rozliczenia"), (-carried, "Saldo przeniesione na następne rozliczenie")
    for name, total, sign in (("Obciazenia", "SumaObciazen", 1), ("Odliczenia", "SumaOdliczen", -1)):
        own = [(sign * amount, why) for amount, why in moves if sign * amount > 0]
        for amount, why in own:
            _add(entry := _add(element, name), "Kwota", money(amount))
            _add(entry, "Powod", why)
        if own:
            _add(element, total, money(sum(amount for amount, _ in own)))
    _add(element, "DoZaplaty" if payable >= 0 else "DoRozliczenia", money(abs(payable)))
