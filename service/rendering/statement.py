"""The statement that a customer gets: what it says, in Polish. statement.typ lays it out."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import orjson

from events.envelope import Json
from projections.core.exact import grosz_of, money, rounded
from service.printing import safe
from service.rendering import polish
from service.rendering.invoices import Invoice, days_of
from service.rendering.parties import Party
from service.rendering.polish import number, with_units

_TITLES = {"period": "Rozliczenie za gaz", "advance": "Prognoza opłat za gaz", "one_off": "Rozliczenie opłat"}
_USE = {"actual": "Zużycie", "estimated": "Zużycie szacowane"}
_UNEXPLAINED = ("advance_set_off", "correction_limit")
_typesetting = Lock()


@cache
def _compiler() -> Any:
    import typst

    return typst.Compiler(str(Path(__file__).with_name("statement.typ")), ignore_system_fonts=True)


def statement(invoice: Invoice) -> bytes:
    """Every text reaches the layout as data, so none can act as markup."""
    with _typesetting:
        return bytes(_compiler().compile(sys_inputs={"data": orjson.dumps(_clean(_content(invoice))).decode()}))


def _clean(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _clean(one) for name, one in value.items()}
    return (
        list(map(_clean, value))
        if isinstance(value, list | tuple)
        else safe(value)
        if isinstance(value, str)
        else value
    )


def _content(invoice: Invoice) -> Json:
    data, correction, own = invoice.data, invoice.correction, invoice.number_of(invoice.document)
    assert own.issued_on
    payable = grosz_of(data.get("settlement", {}).get("payable", data["gross"]))
    payable -= grosz_of(correction["before"]["payable"]) if correction else 0
    return {
        "title": "Korekta rozliczenia" if correction else _TITLES[data["kind"]],
        "number": own.number,
        "issued": polish.day(own.issued_on),
        "period": polish.span(*days_of(data["period"]["start"], data["period"]["end"])),
        "period_label": "Data" if data["kind"] == "one_off" else "Okres",
        "due_label": "Do zwrotu" if payable < 0 else "Do dopłaty" if correction else "Do zapłaty",
        "due": f"{number(money(abs(payable)))} zł",
        "seller": _party(invoice.seller),
        "buyer": _party(invoice.buyer),
        "facts": list(_facts(invoice)),
        "correction": correction and _correction(invoice, correction),
        "meters": [_meter(meter) for meter in data.get("meters", ()) if meter["opening"] or meter["closing"]],
        "use": _use(data) if data["kind"] != "one_off" and data["lines"] else None,
        "lines": list(map(_line, _with_set_offs_joined(data["lines"]))),
        "rates": [[f"{number(r['percent'])}%", *_with_gross(r["net"], r["vat"])] for r in data["vat_rates"]],
        "total": _with_gross(data["net"], data["vat"]),
        "settlement": list(_settlement(data.get("settlement"), correction)),
        "chart": _chart(invoice),
        "footer": invoice.seller.footer or f"Reklamacje można składać na adres: {invoice.seller.address}.",
    }


def _party(party: Party | None) -> list[str]:
    return [party.name, party.address, *([f"NIP {party.nip}"] if party.nip else [])] if party else ["—"]


def _with_gross(net: str, vat: str) -> list[str]:
    return [number(net), number(vat), number(money(grosz_of(net) + grosz_of(vat)))]


def _facts(invoice: Invoice) -> Iterator[tuple[str, str]]:
    data = invoice.data
    yield "Punkt poboru", invoice.document["subject"]
    if data["contract"]:
        yield "Umowa", data["contract"]
    for side, label in polish.SIDES.items():
        if own := [one for one in data.get("groups", ()) if one["side"] == side]:
            yield label, ", ".join([own[0]["group"], *(f"od {polish.day(g['from'])} {g['group']}" for g in own[1:])])
    if capacity := data.get("capacity"):
        yield "Moc umowna", with_units(f"{capacity['value']} {capacity['unit']}")


def _correction(invoice: Invoice, correction: Json) -> Json:
    data, before = invoice.data, correction["before"]

    def named(issued: Json) -> str:
        found = invoice.number_of(issued)
        return f"{found.number} z {polish.day(found.issued_on or '')}"

    rows = [["Zużycie, m³", *_compared(before["m3"], data["m3"])]] if before["m3"] != data["m3"] else []
    if (before["kwh"] or "0") != (data["kwh"] or "0"):
        rows.append(["Energia, kWh", *_compared(before["kwh"] or "0", data["kwh"] or "0")])
    for charge in dict.fromkeys(one["charge"] for one in correction["by_charge"]):
        change = sum(grosz_of(one["net"]) for one in correction["by_charge"] if one["charge"] == charge)
        after = sum(grosz_of(line["net"]) for line in data["lines"] if line["charge"] == charge)
        rows += [[f"{polish.CHARGES[charge]}, zł", *_compared(money(after - change), money(after))]] * bool(change)
    for label, name in (("Razem netto, zł", "net"), ("VAT, zł", "vat"), ("Razem brutto, zł", "gross")):
        rows.append([label, *_compared(before[name], data[name])])
    earlier = f", ostatnio skorygowanego dokumentem {named(correction['corrects'])}"
    again = earlier * (correction["corrects"] != correction["original"])
    return {
        "of": f"Dotyczy dokumentu {named(correction['original'])}{again}.",
        "why": correction["reason_pl"],
        "rows": rows,
    }


def _compared(before: str, after: str) -> list[str]:
    change = Decimal(after) - Decimal(before)
    return [number(before), number(after), ("+" if change > 0 else "") + number(format(change, "f"))]


def _meter(meter: Json) -> list[Any]:
    states = [meter["opening"], meter["closing"]]
    told = [
        [f"{number(one['m3'])} m³", f"{polish.day(one['at'])}, {polish.BASES[one['basis']]}"] if one else ["—", ""]
        for one in states
    ]
    return [meter["meter"], *told]


def _use(data: Json) -> Json:
    steps = [["Zużycie prognozowane" if data["kind"] == "advance" else _USE[data["basis"]], f"{number(data['m3'])} m³"]]
    if data["wk"]:
        steps += [["Współczynnik konwersji", f"{number(data['wk'])} kWh/m³"], ["Energia", f"{number(data['kwh'])} kWh"]]
    earlier = data.get("year_earlier")
    return {"steps": steps, "earlier": earlier and f"W tym samym okresie rok wcześniej: {number(earlier['m3'])} m³."}


def _with_set_offs_joined(lines: list[Json]) -> list[Json]:
    """A year's instalments would fill the page, so they stand as one line for each VAT rate."""
    set_offs = [line for line in lines if line["charge"] == "advance_set_off"]
    joined = [line for line in lines if line not in set_offs]
    for percent in dict.fromkeys(line["vat_percent"] for line in set_offs):
        own = [line for line in set_offs if line["vat_percent"] == percent]
        joined.append(own[0] | {"to": own[-1]["to"], "net": money(sum(grosz_of(line["net"]) for line in own))})
    return joined


def _line(line: Json) -> Json:
    """A formula is shown where the amount is more than quantity × price."""
    plain = line["formula"].lstrip("−").startswith(f"{line['quantity']} {line['unit']} × {line['rate']} = ")
    is_item = line["unit"] in ("item", "instalment")
    formula = None if plain or line["charge"] in _UNEXPLAINED else polish.formula_of(line)
    return {
        "name": polish.name_of(line),
        "when": polish.span(*days_of(line["from"], line["to"])),
        "formula": None if formula == with_units(line["rate"]) else formula,
        "quantity": "" if is_item else with_units(f"{line['quantity']} {line['unit']}"),
        "rate": "" if is_item else with_units(line["rate"]),
        "vat": f"{number(line['vat_percent'])}%",
        "net": number(line["net"]),
    }


def _settlement(settlement: Json | None, correction: Json | None) -> Iterator[tuple[str, str]]:
    for name, where in (
        ("brought_forward", "z poprzedniego rozliczenia"),
        ("carried_forward", "na następne rozliczenie"),
    ):
        if amount := grosz_of(settlement[name]) if settlement else 0:
            yield f"{'Nadpłata' if amount < 0 else 'Niedopłata'} {where}", number(money(abs(amount)))
    if correction:
        yield "Należność przed korektą", number(correction["before"]["payable"])


def _chart(invoice: Invoice) -> list[Json]:
    """The latest periods; where this is the only one, beside the same days a year earlier."""
    if invoice.data["kind"] != "period" or not invoice.data["lines"]:
        return []
    bars = [(days_of(one["period"]["start"], one["period"]["end"])[1], one["m3"], one["basis"]) for one in invoice.use]
    if len(bars) < 2 and (earlier := invoice.data.get("year_earlier")):
        bars.insert(0, (days_of(earlier["from"], earlier["to"])[1], earlier["m3"], "actual"))
    highest = max(Fraction(m3) for _, m3, _ in bars) or 1
    return [
        {
            "label": f"{last:%m.%y}",
            "value": number(str(rounded(Fraction(m3)))),
            "percent": rounded(Fraction(m3) / highest, 100),
            "estimated": basis == "estimated",
        }
        for last, m3, basis in bars
    ]
