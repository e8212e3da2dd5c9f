"""The areas, tariffs and groups that contracts use, and until when."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from events.payloads.publications import TariffAmended, TariffPublished
from events.tariff import GroupRates
from projections.core.facts.contracts import Contract

AREA = ""
# By an area's name and AREA, or by a tariff's name and a row of its rates.
Uses = dict[tuple[str, str], date]


class ContractSpan(NamedTuple):
    name: str
    bills_from: date
    ends_on: date
    customers: list[str]


def row_name(group: str, variant: str | None) -> str:
    return f"{group} ({variant})" if variant else group


def rows_of(data: TariffPublished | TariffAmended) -> dict[str, GroupRates]:
    variants = data.variants.items()
    return data.groups | {row_name(group, name): rates for name, table in variants for group, rates in table.items()}


def uses_of(contracts: Iterable[Contract]) -> Uses:
    uses: Uses = {}
    for contract in contracts:
        for terms in (terms for terms in contract.terms if terms.start < contract.end):
            fields, until = terms.fields, min(terms.end, contract.end)
            rows = [(c.tariff, row_name(c.group, c.variant)) for c in (fields.sale, fields.distribution) if c]
            add_uses(uses, dict.fromkeys([(fields.area, AREA), *rows], until))
    return uses


def spans_of(contracts: Iterable[Contract]) -> list[ContractSpan]:
    return [
        ContractSpan(c.name, max(c.start, c.billed_until), c.end, list({t.fields.customer: 0 for t in c.terms}))
        for c in contracts
    ]


def add_uses(uses: Uses, more: Uses) -> None:
    for key, until in more.items():
        uses[key] = max(until, uses.get(key, until))


def areas_in(uses: Uses) -> set[str]:
    return {name for name, row in uses if row == AREA}


def tariffs_in(uses: Uses) -> dict[str, date]:
    return {name: until for (name, row), until in sorted(uses.items(), key=lambda use: use[1]) if row != AREA}
