"""How many months a span of days comes to, for the monthly fees: as a number, and as a formula."""

from datetime import date
from functools import lru_cache

from events.values import Exact
from projections.core.calendar import DAY, days_in_month, month_of, month_pieces, next_month
from projections.core.exact import ratio
from projections.core.facts.contracts import Contract


@lru_cache(maxsize=8192)
def months_between(start: date, end: date) -> tuple[Exact, str]:
    """Many bills share their days."""
    return _added([((last - first).days, days_in_month(first)) for first, last in month_pieces(start, end)])


def months_sold(contract: Contract, start: date, end: date) -> tuple[Exact, str]:
    if _is_sold_throughout(contract, start, end):
        return months_between(start, end)
    return _added([((last - first).days, _days_sold(contract, first)) for first, last in month_pieces(start, end)])


def _added(pieces: list[tuple[int, int]]) -> tuple[Exact, str]:
    """So many days out of so many in each month."""
    shares = [(days, of) for days, of in pieces if days != of]
    whole = len(pieces) - len(shares)
    terms = [str(whole)] * bool(whole) + [f"{days}/{of}" for days, of in shares]
    return whole + sum(ratio(*share) for share in shares), terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


def _is_sold_throughout(contract: Contract, start: date, end: date) -> bool:
    """To one customer, on every day of these months."""
    opens, closes = contract.tenure(start)
    return opens <= month_of(start) and next_month(end - DAY) <= closes and all(t.fields.sale for t in contract.terms)


def _days_sold(contract: Contract, day: date) -> int:
    """The days of a month on which its customer buys gas. One whole subscription is shared among them."""
    opens, closes = contract.tenure(day)
    start, end = max(opens, month_of(day)), min(closes, next_month(day))
    return sum(
        (min(end, terms.end) - max(start, terms.start)).days
        for terms in contract.terms
        if terms.fields.sale and terms.start < end and start < terms.end
    )
