"""A small customer's bonus for an interruption.

An interruption is the point's, whatever contracts it spans. A customer's part of it belongs to the month in which that
part starts, and takes the rate of each of its days.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from events.values import Exact
from projections.core.calendar import DAY, HOUR, days_in_month, hours_between, month_of, next_month, whole_months
from projections.core.charges.capacity import by_rule
from projections.core.charges.restrictions import Judged, judged
from projections.core.drafts import Line
from projections.core.exact import decimal, ratio, rounded, spelled
from projections.core.facts.conditions import Conditions, Price
from projections.core.facts.contracts import Contract
from projections.core.facts.recordings import Evidence
from projections.core.facts.succession import supply_span
from projections.core.volumes.period import Period

_DAY_SECONDS = 24 * HOUR


@dataclass(slots=True)
class _Outage:
    begins: int
    ends: int
    listed: bool
    evidence: Evidence


@dataclass(slots=True)
class _Piece:
    """Some of an outage at one rate, as `count` started days or hours out of the month's."""

    begins: int
    ends: int
    count: Exact
    conditions: Conditions
    price: Price


def interruptions(period: Period) -> Iterator[Line]:
    """The month's fixed fee × started days ÷ the month's days, or × hours ÷ the month's hours."""
    start, end = period.owned_months()
    contract = period.contract
    if period.start == contract.billed_until:  # the other system took the month's fee, but not the rest of its days
        start, end = period.start, min(next_month(period.end - DAY), contract.tenure(period.start)[1])
    if start == end or not any(conditions.small for _, _, conditions in contract.parts(start, end)):
        return
    opens, closes = period.span(*contract.tenure(period.start))
    refunded: dict[date, Exact] = defaultdict(int)
    for outage in _outages(period, _around(period, *period.span(start, end)), *supply_span(contract)):
        begins, ends = max(outage.begins, opens), min(outage.ends, closes)
        if begins < ends and start <= contract.day_holding(begins) < end:
            period.gauge.evidence |= outage.evidence
            period.look_until(contract.day_holding(ends - 1) + DAY)
            yield from _bonus(period, outage, begins, ends, refunded)


def _bonus(period: Period, outage: _Outage, begins: int, ends: int, refunded: dict[date, Exact]) -> Iterator[Line]:
    contract = period.contract
    day = contract.day_holding(begins)
    if (rule := contract.on(day).rules.restrictions) is None or (outage.listed and not _earns(period, outage)):
        return
    month = month_of(day)
    month_hours = hours_between(*period.span(month, next_month(month)))
    spans: list[tuple[int, int, Exact]]
    whole: Exact
    if outage.listed and rule.interruption:
        starts = [instant for instant in range(outage.begins, ends, _DAY_SECONDS) if instant >= begins]
        spans = [(low, min(ends, low + _DAY_SECONDS), 1) for low in starts]
        whole, spelling, clause = days_in_month(month), "{}/{} month", rule.interruption.clause
    else:
        changes = (contract.day_start(first) for first, _, _ in contract.parts(day, period.looks_until))
        cuts = [begins, *(instant for instant in changes if begins < instant < ends), ends]
        spans = [(low, high, hours_between(low, high)) for low, high in pairwise(cuts)]
        whole, spelling, clause = month_hours, "{} h ÷ {} h", rule.clause if outage.listed else rule.other_causes_clause
    # Started days can add up to more than the months that they fall in.
    months = whole_months(month, contract.day_holding(ends - 1)) + 1
    for piece in _by_rate(contract, spans):
        share, text = ratio(piece.count, whole), spelling.format(spelled(piece.count), whole)
        if share > (room := months - refunded[month]):
            share, text = max(0, room), f"{spelled(room)} month (the rest of the fee)"
        refunded[month] += share
        conditions, rate = piece.conditions, piece.price.rate
        fee, fee_text = rate.grosz, rate.text
        if rate.per != "month":
            fee *= conditions.capacity * month_hours
            fee_text = f"{decimal(conditions.capacity)} {rate.per} × {month_hours} h × {fee_text}"
        if net := -rounded(share, fee):
            cited, span = by_rule(piece.price, conditions, clause), (piece.begins, piece.ends)
            formula = f"−{text} × {fee_text}"
            yield period.line(
                "interruption_bonus",
                net,
                conditions,
                cited,
                span,
                quantity=share,
                unit="month",
                formula=formula,
                events=outage.evidence,
            )


def _by_rate(contract: Contract, spans: Sequence[tuple[int, int, Exact]]) -> list[_Piece]:
    """Joins the spans that start under the same fee and VAT."""
    pieces: list[_Piece] = []
    last_terms = None
    for begins, ends, count in spans:
        day = contract.day_holding(begins)
        conditions = contract.on(day)
        if not (conditions.small and (price := conditions.prices(day)["fixed"])):
            continue
        terms = price.rate, price.rate.per != "month" and conditions.capacity, conditions.vat.percent
        if terms == last_terms:
            pieces[-1].ends, pieces[-1].count = ends, pieces[-1].count + count
        else:
            pieces.append(_Piece(begins, ends, count, conditions, price))
        last_terms = terms
    return pieces


def _around(period: Period, begins: int, ends: int) -> list[Judged]:
    """The interruptions in the span that earn a bonus, and those that continue one of them."""
    rule = period.parts[0][2].rules.restrictions
    while True:
        found = [one for one in judged(period, begins - 1, ends + 1) if not (one.allowed or one.forfeits_bonus(rule))]
        widest = min([begins, *(one.begins for one in found)]), max([ends, *(one.ends for one in found)])
        if widest == (begins, ends):
            return found
        begins, ends = widest


def _outages(period: Period, found: list[Judged], opens: int, closes: int) -> list[_Outage]:
    """Reports that overlap or touch are one outage. No hour is counted under two causes."""
    merged: dict[bool, list[_Outage]] = {True: [], False: []}
    for one in found:
        low, high = max(one.begins, opens), min(one.ends, closes)
        rule = period.contract.on(period.contract.day_holding(low)).rules.restrictions
        listed = bool(rule and one.event.data.cause in rule.listed_causes)
        if low >= high:
            continue
        if merged[listed] and low <= (last := merged[listed][-1]).ends:
            last.ends = max(last.ends, high)
            last.evidence |= one.evidence
        else:
            merged[listed].append(_Outage(low, high, listed, dict(one.evidence)))
    paid = [outage for outage in merged[True] if _earns(period, outage)]
    outages = list(merged[True])
    for other in merged[False]:
        begins = other.begins
        for low, high in [*((outage.begins, outage.ends) for outage in paid), (other.ends, other.ends)]:
            if begins < min(low, other.ends):
                outages.append(_Outage(begins, min(low, other.ends), False, other.evidence))
            begins = max(begins, high)
    return sorted(outages, key=lambda outage: outage.begins)


def _earns(period: Period, outage: _Outage) -> bool:
    rule = period.contract.on(period.contract.day_holding(outage.begins)).rules.restrictions
    return not (rule and rule.interruption) or outage.ends - outage.begins >= rule.interruption.from_hours * HOUR
