"""A period's draft: every charge in turn, or the reason why it is held."""

from datetime import date
from functools import partial

from events.payloads.incidents import QualityMeasured, RestrictionImposed, StandardMissed
from projections.core.bills.particulars import particulars_of
from projections.core.charges import capacity, interruptions, quality, recurring, restrictions, standards
from projections.core.drafts import Draft, Line, document_key
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.holds import Hold
from projections.core.volumes.period import Period
from projections.core.volumes.plausibility import check_volume

_INCIDENTS = frozenset[type]((RestrictionImposed, QualityMeasured, StandardMissed))


def period_draft(point: Point, contract: Contract, start: date, end: date) -> Draft:
    period = Period(point, contract, start, end)
    customer = period.parts[0][2].fields.customer
    bill = document_key(point.name, contract.name, start)
    draft = Draft(
        bill,
        "period",
        contract=contract.name,
        customer=customer,
        start=start,
        end=end,
        begins=period.begins,
        ends=period.ends,
    )
    try:
        # In this order, so that a hold names the most basic thing that is missing.
        for first, _, conditions in period.parts:
            conditions.prices(first)
        draft.m3, draft.measured = period.m3(), True
        lines = _lines(period)
        check_volume(period)
    except Hold as hold:
        draft.hold = hold
    else:
        draft.lines, draft.wk = lines, period.used_wk()
        draft.kwh = period.kwh() if draft.wk else None
        draft.estimated, draft.notes = period.gauge.estimated, tuple(period.gauge.notes)
        draft.flags, draft.particulars = period.flags, partial(particulars_of, period)
    draft.looks_until = period.looks_until
    ended = [contract.ended] if contract.ended and contract.end <= max(end, period.owned_months()[1]) else []
    draft.events = (*period.parts[0][2].terms.events, *ended, *period.gauge.evidence)
    return draft


def recurring_lines(period: Period, months: tuple[date, date]) -> list[Line]:
    lines: list[Line] = []
    if any(terms.fields.sale for terms in period.contract.terms):
        lines += recurring.gas(period)
        lines += recurring.monthly_fees(period, "subscription", *months)
    lines += recurring.distribution_variable(period)
    lines += recurring.monthly_fees(period, "fixed", *months)
    lines += recurring.capacity_fee(period)
    return lines


def _lines(period: Period) -> list[Line]:
    lines = recurring_lines(period, period.owned_months())
    lines += capacity.overrun(period)
    if period.point.facts.has(_INCIDENTS):
        lines += restrictions.restrictions(period)
        lines += interruptions.interruptions(period)
        lines += quality.quality(period)
        lines += standards.standards(period)
    lines += quality.low_area_value(period)
    return lines
