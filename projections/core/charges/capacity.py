"""Short-term coefficients and overruns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

from events.envelope import AnyEvent, Event
from events.payloads.incidents import OverrunExcused, RestrictionImposed
from events.values import Exact, Rate
from projections.core.calendar import HOUR, add_months, hours_between, whole_months
from projections.core.drafts import Line
from projections.core.exact import decimal, rounded
from projections.core.facts.conditions import Conditions, Price
from projections.core.facts.contracts import Contract
from projections.core.facts.recordings import Evidence
from projections.core.holds import Hold
from projections.core.volumes.period import Period, runs

LONG_TERM_MONTHS = 12


@dataclass(frozen=True, slots=True)
class Coefficient:
    value: Exact = 1
    text: str = ""
    clause: str = ""
    events: tuple[AnyEvent, ...] = ()

    def applied_to(self, price: Price) -> Price:
        if not self.clause:
            return price
        return replace(price, clause=f"{price.clause}, {self.clause}", events=(*price.events, *self.events))


_NONE = Coefficient()


def short_term(contract: Contract, conditions: Conditions) -> Coefficient:
    """For a large customer's contract of under a year, or a longer one terminated within its first year."""
    rules, ended = conditions.rules, contract.ended
    if conditions.small or rules.short_term is None:
        return _NONE
    months = contract.terms[-1].fields.term_months
    clause, events = rules.short_term.clause, (*conditions.network.rule_events, *contract.terms[-1].events)
    if months is None or months >= LONG_TERM_MONTHS:
        terminated = ended and ended.data.reason == "terminated"
        if not (ended and terminated and rules.early_termination):
            return _NONE
        if contract.end >= add_months(contract.start, LONG_TERM_MONTHS):
            return _NONE
        months = whole_months(contract.start, contract.end)
        clause, events = f"{rules.early_termination.clause}, {clause}", (*events, ended)
    fitting = [row for row in rules.short_term.coefficients if row.from_months <= months]
    if not fitting:
        raise Hold(
            "no_rate",
            f"Tariff {conditions.network.tariff} has no known short-term coefficient for {months} months "
            f"(clause {rules.short_term.clause}). Send tariff.amended with rules.short_term.",
        )
    value = max(fitting, key=lambda row: row.from_months).value
    return Coefficient(value, f" × {decimal(value)}", clause, events)


def capacity_price(conditions: Conditions, day: date) -> Price | None:
    price = conditions.prices(day)["fixed"]
    return price if price and price.rate.per != "month" else None


def penalty_price(conditions: Conditions, day: date) -> Price | None:
    """Penalties multiply the group's own rate. An agreed one stands in only where the group has none like it."""
    if not (paid := capacity_price(conditions, day)):
        return None
    listed = conditions.listed_fixed_price(day)
    return listed if listed and listed.rate.per == paid.rate.per else paid


def by_rule(price: Price, conditions: Conditions, clause: str) -> Price:
    return replace(price, clause=clause, events=(*price.events, *conditions.network.rule_events))


def overrun(period: Period) -> Iterator[Line]:
    """Highest hourly excess × hours in the period × a multiple of the fixed rate."""
    if not period.point.recorders:
        return
    evidence: Evidence = {}
    excess = max(_excess(period, *part, evidence) for part in period.parts)
    if excess <= 0:
        period.gauge.evidence |= evidence  # an excuse can be why there is no line
        return

    def coefficient_of(conditions: Conditions) -> Coefficient:
        rule = conditions.rules.short_term
        return short_term(period.contract, conditions) if rule and rule.in_overrun else _NONE

    def key(day: date, conditions: Conditions) -> tuple[Rate, Exact, Exact] | None:
        price, rule = penalty_price(conditions, day), conditions.rules.overrun
        return (price.rate, rule.multiple, coefficient_of(conditions).value) if price and rule else None

    for part in runs(period.parts, key):
        price, rule = penalty_price(part.first, part.start), part.first.rules.overrun
        if price and rule:
            span, coefficient = period.span(part.start, part.end), coefficient_of(part.first)
            hours, rate = hours_between(*span), price.rate
            net = rounded(excess, hours, rule.multiple, rate.grosz, coefficient.value)
            formula = f"{decimal(excess)} {rate.per} over × {hours} h × {decimal(rule.multiple)} × {rate.text}"
            price, unit = coefficient.applied_to(by_rule(price, part.first, rule.clause)), f"({rate.per})·h"
            yield period.line(
                "overrun",
                net,
                part.first,
                price,
                span,
                quantity=excess * hours,
                unit=unit,
                formula=formula + coefficient.text,
                events=evidence,
            )


def _excuses(period: Period, conditions: Conditions) -> Iterator[Event[OverrunExcused | RestrictionImposed]]:
    """Those that the tariff accepts, and restrictions that had to be announced and were not."""
    rules = conditions.rules
    accepted = rules.overrun.excuses if rules.overrun else ()
    yield from (event for event in period.point.facts.latest(OverrunExcused) if event.data.cause in accepted)
    if rules.restrictions and (penalty := rules.restrictions.penalty) and penalty.needs_notice:
        yield from (e for e in period.point.restrictions if not e.data.notified and e.data.cause in penalty.causes)


def _excess(period: Period, start: date, end: date, conditions: Conditions, evidence: Evidence) -> Exact:
    rule = conditions.rules.overrun
    if not (rule and conditions.fields.hourly and capacity_price(conditions, start)):
        return 0
    begins, ends = period.span(start, end)
    excused = []
    for event in _excuses(period, conditions):
        low, high = period.contract.instant(event.data.start), period.contract.instant(event.data.to)
        if low < ends and begins < high:
            # An hour that is partly excused is excused.
            excused.append((low // HOUR * HOUR, -(-high // HOUR) * HOUR))
            evidence[event] = None
    highest = 0
    for low, high in [*sorted(excused), (ends, ends)]:
        if begins < low:
            highest = max(highest, period.highest_hour(begins, low, evidence))
        begins = max(begins, high)
    return highest - conditions.capacity
