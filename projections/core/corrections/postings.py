"""A version's amounts and gas, by tariff, group, charge and VAT rate. They add up to its totals exactly."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from events.envelope import Json
from projections.core.exact import divide, grosz_of, rounded

_SALE = ("gas", "subscription")
_BY_VOLUME = ("gas", "distribution_variable")
UNDER_ANOTHER_TARIFF, UNDER_THIS_TARIFF = 1, 2


class Posting(NamedTuple):
    """`repeats` is set where the distribution fee is for gas that the sale's posting counts too."""

    tariff: str
    group: str
    charge: str
    vat_percent: str
    repeats: int
    net: int
    vat: int
    m3: Decimal | int
    kwh: Decimal | int


def postings_of(data: Json) -> Iterator[Posting]:
    """VAT is rounded once for each rate, so each line takes what it adds to the rounded running total."""
    lines = data["lines"]
    volumes = _volumes(data) if data["kind"] == "period" else {}
    sellers = [line["tariff"] for line in lines if line["charge"] == "gas"]
    running: dict[str, tuple[int, int]] = {}
    for index, line in enumerate(lines):
        charge, percent, net, repeats = line["charge"], line["vat_percent"], grosz_of(line["net"]), 0
        nets, vats = running.get(percent, (0, 0))
        top, bottom = (int(percent), 1) if percent.isdecimal() else Fraction(percent).as_integer_ratio()
        running[percent] = nets + net, divide((nets + net) * top, 100 * bottom)
        if sellers and charge == "distribution_variable":
            repeats = UNDER_THIS_TARIFF if line["tariff"] in sellers else UNDER_ANOTHER_TARIFF
        vat = running[percent][1] - vats
        yield Posting(
            line["tariff"], _group(data, line), charge, percent, repeats, net, vat, *volumes.get(index, (0, 0))
        )


def _group(data: Json, line: Json) -> str:
    """Empty for a one-off charge, and for a document of a release that named no groups."""
    side, day, found = "sale" if line["charge"] in _SALE else "distribution", line["from"][:10], ""
    for group in data.get("groups", ()):
        if group["tariff"] == line["tariff"] and (not found or (group["side"] == side and group["from"] <= day)):
            found = group["group"]
    return found


def _volumes(data: Json) -> dict[int, tuple[Decimal, Decimal]]:
    """By the index of a line. The lines of one charge share the bill's gas by their quantities."""
    found = {}
    for charge in _BY_VOLUME:
        own = [(index, line) for index, line in enumerate(data["lines"]) if line["charge"] == charge]
        left = Decimal(data["m3"]), Decimal(data["kwh"] or 0)
        whole = sum(Fraction(line["quantity"]) for _, line in own) if len(own) > 1 else 1
        for index, line in own[:-1]:
            share = Fraction(line["quantity"]) / whole if whole else 0
            m3, kwh = (Decimal(rounded(Fraction(data[name] or 0), share)) for name in ("m3", "kwh"))
            found[index], left = (m3, kwh), (left[0] - m3, left[1] - kwh)
        if own:
            found[own[-1][0]] = left
    return found
