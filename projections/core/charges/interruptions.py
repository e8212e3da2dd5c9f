"""A small customer's bonus for an interruption. It belongs to the month in which the interruption starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from events.values import Exact
from projections.core.calendar import HOUR, hours_between, month_of, next_month, whole_months
from projections.core.charges.capacity import by_rule
from projections.core.charges.restrictions import Judged, judged
from projections.core.drafts import Line
from projections.core.exact import decimal, ratio, rounded, spelled
from projections.core.facts.recordings import Evidence
from projections.core.volumes.period import Period

_DAY_SECONDS = 24 * HOUR


@dataclass(slots=True)
class _Outage:
    begins: int
    ends: int
    listed: bool
    evidence: Evidence


def interruptions(period: Period) -> Iterator[Line]:
    """The month's fixed fee × started days ÷ the month's days, or × hours ÷ the month's hours."""
    start, end = period.owned_months()
    contract = period.contract
    if start == end or not any(conditions.small for _, _, conditions in contract.parts(start, end)):
        return
    under_contract = contract.day_start(contract.start), contract.day_start(contract.end)
    begins, ends = period.span(start, end)
    outages = _outages(period, _around(period, begins, ends), *under_contract)
    refunded: dict[date, Exact] = {}
    for outage in outages:
        day = contract.day_holding(outage.begins)
        if not start <= day < end:
            continue
        period.gauge.evidence |= outage.evidence
        conditions = contract.on(day)
        rule, price = conditions.rules.restrictions, conditions.prices(day)["fixed"]
        if not (conditions.small and rule and price):
            continue
        month = month_of(day)
        month_hours = hours_between(*period.span(month, next_month(month)))
        seconds = outage.ends - outage.begins
        if outage.listed and rule.interruption:
            if seconds < rule.interruption.from_hours * HOUR:
                continue
            days, month_days = -(-seconds // _DAY_SECONDS), (next_month(month) - month).days
            share, text, clause = ratio(days, month_days), f"{days}/{month_days} month", rule.interruption.clause
        else:
            hours = hours_between(outage.begins, outage.ends)
            share, text = ratio(hours, month_hours), f"{spelled(hours)} h ÷ {month_hours} h"
            clause = rule.clause if outage.listed else rule.other_causes_clause
        # Started days can add up to more than the months that they fall in.
        room = whole_months(month, contract.day_holding(outage.ends - 1)) + 1 - refunded.get(month, 0)
        if share > room:
            share, text = room, f"{spelled(room)} month (the rest of the fee)"
        refunded[month] = refunded.get(month, 0) + share
        fee, fee_text = price.rate.grosz, price.rate.text
        if price.rate.per != "month":
            fee *= conditions.capacity * month_hours
            fee_text = f"{decimal(conditions.capacity)} {price.rate.per} × {month_hours} h × {fee_text}"
        if net := -rounded(share, fee):
            cited, span = by_rule(price, conditions, clause), (outage.begins, outage.ends)
            formula = f"−{text} × {fee_text}"
            yield period.line(
                "interruption_bonus", net, conditions, cited, span, share, "month", formula, outage.evidence
            )


def _around(period: Period, begins: int, ends: int) -> list[Judged]:
    """The obeyed interruptions in the span, and those that continue one of them."""
    while True:
        found = [one for one in judged(period, begins - 1, ends + 1) if not one.allowed and not one.excess]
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
