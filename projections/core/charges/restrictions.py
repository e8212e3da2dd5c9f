"""Restrictions on a capacity: a bonus if obeyed, a penalty if ignored."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from events.envelope import Event
from events.payloads.incidents import RestrictionImposed
from events.tariff import Restrictions
from events.values import Exact
from projections.core.calendar import DAY, hours_between, month_of, next_month
from projections.core.charges.capacity import by_rule, capacity_price, penalty_price, short_term
from projections.core.drafts import Flag, Line
from projections.core.exact import decimal, ratio, rounded, spelled
from projections.core.facts.conditions import Conditions
from projections.core.facts.recordings import Evidence
from projections.core.facts.succession import succession
from projections.core.holds import Hold, labels
from projections.core.volumes.allocation import shares
from projections.core.volumes.period import Period, Run, runs
from projections.core.volumes.totals import surely_taken


@dataclass(slots=True, eq=False)
class Judged:
    """`excess` is that of the highest recorded hour. A total can show the restriction `ignored` without one."""

    event: Event[RestrictionImposed]
    begins: int
    ends: int
    allowed: Exact
    excess: Exact
    evidence: Evidence
    ignored: bool = False

    def forfeits_bonus(self, rule: Restrictions | None) -> bool:
        """Not the bonus for other causes, such as a drop in pressure, which asks nothing of the customer."""
        causes = (*rule.listed_causes, *(rule.penalty.causes if rule.penalty else ())) if rule else ()
        return self.ignored and self.event.data.cause in causes


def judged(period: Period, begins: int, ends: int) -> list[Judged]:
    """The restrictions that touch a span, each judged over all its hours under this customer."""
    contract, found = period.contract, []
    for event in period.point.restrictions:
        low, high = contract.instant(event.data.start), contract.instant(event.data.to)
        if event.data.cause != "customer" and max(low, begins) < min(high, ends):
            evidence: Evidence = {event: None}
            # What the point is allowed, its contracts share as they share its volume.
            day = min(max(contract.day_holding(max(low, begins)), contract.start), contract.end - DAY)
            share = shares(period.point, contract, day, day + DAY)[0]
            allowed = event.data.allowed * (share.high - share.low)
            excess = max(0, _highest(period, low, high, evidence) - allowed) if period.point.recorders else 0
            ignored = bool(excess) or _totals_exceed(period, event.data.allowed, low, high, evidence)
            found.append(Judged(event, low, high, allowed, excess, evidence, ignored))
    return sorted(found, key=lambda one: (one.begins, one.event.data.ref, one.event.subject))


def _customers_periods(period: Period, begins: int, ends: int) -> Iterator[tuple[Period, int, int]]:
    """Each period of this customer that the span touches, with its part of the span. A seller switch ends nothing."""
    point, customer = period.point, period.parts[0][2].fields.customer
    for contract in succession(period.contract):
        for start, end in contract.periods(point.reading_days, after=contract.day_holding(begins)):
            low, high = max(begins, contract.day_start(start)), min(ends, contract.day_start(end))
            if low >= ends:
                break
            if contract.terms_on(start).fields.customer == customer:
                same = (contract.name, start) == (period.contract.name, period.start)
                yield period if same else Period(point, contract, start, end), low, high


def _highest(period: Period, begins: int, ends: int, evidence: Evidence) -> int:
    """Each hour is converted with the Wk of its own period, or with this one's until that is published."""
    highest = 0
    for owner, low, high in _customers_periods(period, begins, ends):
        period.look_until(owner.end)
        try:
            highest = max(highest, owner.highest_hour(low, high, evidence))
        except Hold:
            highest = max(highest, period.highest_hour(low, high, evidence))
    return highest


def _totals_exceed(period: Period, allowed: Exact, begins: int, ends: int, evidence: Evidence) -> bool:
    if not (own := list(_customers_periods(period, begins, ends))):
        return False
    for taken in surely_taken(period, own[0][1], own[-1][2]):
        # Either end of a total may have been rounded by half a m³.
        if taken.m3 > 0 and (not allowed or (taken.m3 - 1) * _per_m3(own[0][0], period) > allowed * taken.hours):
            evidence |= dict.fromkeys(taken.events)
            return True
    return False


def _per_m3(first: Period, period: Period) -> Exact:
    """By the Wk of the restriction's first period, so that all its periods judge it alike."""
    if period.parts[0][2].capacity_in_m3:
        return 1
    period.look_until(first.end)
    try:
        return first.wk()
    except Hold:
        return period.wk()


def restrictions(period: Period) -> Iterator[Line]:
    touching = judged(period, period.begins, period.ends)
    for one in touching:
        period.gauge.evidence |= one.evidence  # it can be why there is no line
    if not touching:
        return

    def key(day: date, conditions: Conditions) -> Hashable:
        price = conditions.prices(day)["fixed"]
        listed = penalty_price(conditions, day) if any(one.excess for one in touching) else None
        terms = conditions.fields.capacity, conditions.small, conditions.rules.restrictions
        return price and (price.rate, listed and listed.rate, *terms)

    for part in runs(period.parts, key):
        if part.key and part.first.rules.restrictions:
            yield from _bonuses(period, part, touching)
            yield from _penalties(period, part, touching)


def _strongest(ranked: list[Judged], begins: int, ends: int) -> Iterator[tuple[Judged, tuple[int, int], Exact]]:
    """Where restrictions overlap only the first in rank counts. Gives each one's span and hours."""
    cuts = sorted({begins, ends, *(t for one in ranked for t in (one.begins, one.ends) if begins < t < ends)})
    pieces: dict[Judged, list[tuple[int, int]]] = {}
    for low, high in pairwise(cuts):
        if winner := next((one for one in ranked if one.begins <= low < one.ends), None):
            pieces.setdefault(winner, []).append((low, high))
    for one, spans in pieces.items():
        yield one, (spans[0][0], spans[-1][1]), sum(hours_between(*span) for span in spans)


def _bonuses(period: Period, part: Run[Hashable], touching: list[Judged]) -> Iterator[Line]:
    """(Capacity − allowed) × hours × the fixed rate; for a monthly fee, that share of it."""
    conditions = part.first
    rule, price, capacity = (
        conditions.rules.restrictions,
        conditions.prices(part.start)["fixed"],
        conditions.fields.capacity,
    )
    if not (rule and price and capacity):
        return
    obeyed = sorted((one for one in touching if not one.forfeits_bonus(rule)), key=lambda one: one.allowed)
    coefficient, rate = short_term(period.contract, conditions), price.rate
    for one, span, hours in _strongest(obeyed, *period.span(part.start, part.end)):
        cut = capacity - one.allowed
        if cut <= 0 or (conditions.small and not one.allowed):  # that is an interruption, with a bonus of its own
            continue
        formula = f"−({decimal(capacity)} − {spelled(one.allowed)})"
        if rate.per == "month":
            day = period.contract.day_holding(span[0])
            month_hours = hours_between(*period.span(month_of(day), next_month(day)))
            quantity, unit = ratio(cut * hours, capacity * month_hours), "month"
            formula += f"/{decimal(capacity)} × {spelled(hours)} h ÷ {month_hours} h × {rate.text}"
        else:
            quantity, unit = cut * hours, f"({rate.per})·h"
            formula += f" {rate.per} × {spelled(hours)} h × {rate.text}{coefficient.text}"
        clause = rule.clause if one.event.data.cause in rule.listed_causes else rule.other_causes_clause
        cited = coefficient.applied_to(by_rule(price, conditions, clause))
        net = -rounded(quantity, rate.grosz, coefficient.value)
        yield period.line(
            "restriction_bonus",
            net,
            conditions,
            cited,
            span,
            quantity=quantity,
            unit=unit,
            formula=formula,
            events=one.evidence,
        )


def _penalties(period: Period, part: Run[Hashable], touching: list[Judged]) -> Iterator[Line]:
    """Highest excess over what was allowed × hours × a multiple of the fixed rate."""
    conditions = part.first
    rule = conditions.rules.restrictions.penalty if conditions.rules.restrictions else None
    if not rule:
        return
    liable = [
        o for o in touching if o.event.data.cause in rule.causes and (o.event.data.notified or not rule.needs_notice)
    ]
    unrecorded = [one for one in liable if one.ignored and not one.excess]
    if unrecorded and capacity_price(conditions, part.start):
        events = [event for one in unrecorded for event in one.evidence]
        message = (
            f"Totals show that {labels(one.event for one in unrecorded)} was ignored. The penalty goes by the highest "
            "recorded hour, so none is charged. Send meter.recorded with the hours."
        )
        period.flags.append(Flag("penalty_not_measurable", message, rule.clause, events))
    ignored = [one for one in liable if one.excess]
    if not (ignored and (price := penalty_price(conditions, part.start))):
        return
    ignored.sort(key=lambda one: -one.excess)
    rate, cited = price.rate, by_rule(price, conditions, rule.clause)
    for one, span, hours in _strongest(ignored, *period.span(part.start, part.end)):
        quantity = one.excess * hours
        formula = f"{spelled(one.excess)} {rate.per} over × {spelled(hours)} h × {decimal(rule.multiple)} × {rate.text}"
        net = rounded(quantity, rule.multiple, rate.grosz)
        yield period.line(
            "restriction_penalty",
            net,
            conditions,
            cited,
            span,
            quantity=quantity,
            unit=f"({rate.per})·h",
            formula=formula,
            events=one.evidence,
        )
