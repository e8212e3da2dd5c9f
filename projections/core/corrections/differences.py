"""What a correcting invoice needs: the documents that it corrects, and its delta by VAT rate and by charge."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from events.envelope import Json
from projections.core.corrections.reasons import RECALCULATED, worded
from projections.core.exact import grosz_of, money

_FIGURES = ("basis", "m3", "kwh", "wk", "net", "vat", "gross")


class Gist(NamedTuple):
    """As much of an issued version as its corrections need."""

    id: str
    time: str
    customer: str | None
    figures: tuple[str | None, ...]
    payable: str
    rates: list[tuple[str, str, str]]
    lines: list[tuple[str, str, str]]


def gist_of(document: Json) -> Gist:
    data = document["data"]
    return Gist(
        document["id"],
        document["time"],
        data["customer"],
        tuple([data[name] for name in _FIGURES]),
        data["settlement"]["payable"] if "settlement" in data else data["gross"],
        [(rate["percent"], rate["net"], rate["vat"]) for rate in data["vat_rates"]],
        [(line["charge"], line["vat_percent"], line["net"]) for line in data["lines"]],
    )


def add_differences(document: Json, earlier: Sequence[Gist]) -> None:
    """`earlier` are all the bill's versions before this one."""
    data, old, new = document["data"], earlier[-1], gist_of(document)
    first = len(earlier)
    while first and earlier[first - 1].customer == new.customer:
        first -= 1
    nets: Counter[str] = Counter()
    vats: Counter[str] = Counter()
    charges: Counter[tuple[str, str]] = Counter()
    for sign, version in ((1, new), (-1, old)):
        for percent, net, vat in version.rates:
            nets[percent] += sign * grosz_of(net)
            vats[percent] += sign * grosz_of(vat)
        for charge, percent, net in version.lines:
            charges[charge, percent] += sign * grosz_of(net)
    data["correction"] = (data.get("correction") or worded([RECALCULATED])) | {
        "corrects": {"id": old.id, "time": old.time},
        "original": {"id": earlier[first].id, "time": earlier[first].time} if earlier[first:] else None,
        "before": dict(zip(_FIGURES, old.figures, strict=True)) | {"payable": old.payable},
        "by_vat_rate": [{"percent": rate, "net": money(nets[rate]), "vat": money(vats[rate])} for rate in nets],
        "by_charge": [{"charge": c, "vat_percent": rate, "net": money(net)} for (c, rate), net in charges.items()],
    }
