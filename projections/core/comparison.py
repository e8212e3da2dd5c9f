"""What gasbill would bill for a span that another system has billed. Nothing is issued."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import pairwise, takewhile

from events.envelope import Json
from projections.core.bills.pricing import period_draft
from projections.core.calendar import EARLIEST, month_pieces
from projections.core.corrections.documents import Issuer
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.groups.qualification import qualified_contracts


def bills_for(point: Point, start: date, end: date, contract_name: str | None = None) -> list[Json]:
    """The documents of the span's periods, before any instalment is set off. One-off charges are left out."""
    issuer, found = Issuer(point.name, "", point.catalog.position), []
    for contract in qualified_contracts(point, end)[0]:
        first, last = max(start, contract.start), min(end, contract.end)
        if first < last and contract_name in (None, contract.name):
            contract = replace(contract, billed_until=EARLIEST)
            for draft in (period_draft(point, contract, *days) for days in _periods(point, contract, first, last)):
                held = draft.hold and issuer.held(draft, draft.hold, None)
                found.append(held or issuer.bill(draft, draft.digest(), draft.evidence(), [], None))
    return found


def _periods(point: Point, contract: Contract, start: date, end: date) -> Iterator[tuple[date, date]]:
    """The contract's own, if they make up the span. Otherwise the span is one, or a large customer's months."""
    own = list(takewhile(lambda days: days[0] < end, contract.periods(point.reading_days, after=start)))
    if (own[0][0], own[-1][1]) == (start, end):
        yield from own
        return
    changes = (day for day in contract.changes_of("customer", "area") if start < day < end)
    for first, last in pairwise([start, *changes, end]):
        yield from [(first, last)] if contract.on(first).small else month_pieces(first, last)
