"""The conversion factor Wk, from m³ to kWh."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from events.envelope import AnyEvent
from events.payloads.contracts import PrepaymentMade
from events.payloads.metering import CalorificValueMeasured
from events.payloads.publications import KWH_PER_MJ
from events.values import Exact
from projections.core.calendar import DAY, first_of_month_from, month_of, whole_months
from projections.core.exact import ratio
from projections.core.facts.areas import Factor, to_wk
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.holds import Hold

_OWN_SOURCES = frozenset[type]((CalorificValueMeasured, PrepaymentMade))
Span = tuple[int, int, Factor]


@dataclass(slots=True)
class Conversion:
    """A period's Wk, looked up when it is first needed."""

    point: Point
    contract: Contract
    start: date
    end: date
    known: Factor | None = None

    def factor(self) -> Factor:
        if self.known is None:
            self.known = _period_factor(self.point, self.contract, self.start, self.end)
        return self.known

    def wk(self) -> Exact:
        return self.factor().value


def _period_factor(point: Point, contract: Contract, start: date, end: date) -> Factor:
    """The point's own instrument, else a prepayment's value, else the area's; weighted by time where they mix."""
    if not point.facts.has(_OWN_SOURCES):
        return _published(point, contract, start, end)
    spans = _measured(point, contract) + _prepaid(point, contract, start, end)
    begins, ends = contract.day_start(start), contract.day_start(end)
    shares = [(time, factor or _published(point, contract, start, end)) for time, factor in _cover(spans, begins, ends)]
    mean = _mean(shares)
    return Factor(to_wk(mean.value), mean.events)


def month_value(point: Point, contract: Contract, start: date, end: date) -> Factor:
    """The unrounded calorific value of days within one month, for a price that is scaled by it."""
    area = contract.on(start).fields.area
    event = point.catalog.area(area).months.get(month_of(start))
    published = Factor(event.data.in_kwh(), (event,)) if event else None
    shares = []
    for time, own in _cover(_measured(point, contract), contract.day_start(start), contract.day_start(end)):
        if (factor := own or published) is None:
            raise no_calorific_value(area, start)
        shares.append((time, factor))
    return _mean(shares)


def no_calorific_value(area: str, day: date) -> Hold:
    return Hold(
        "no_calorific_value", f"Area {area} has no calorific value for {day:%Y-%m}. Send calorific_value.published."
    )


def fallback(contract: Contract, day: date) -> Factor | None:
    for stage in contract.on(day).stages:
        if rule := stage.rules.calorific_fallback:
            return Factor(to_wk(rule.mj_per_m3 * KWH_PER_MJ), stage.rule_events)
    return None


def _published(point: Point, contract: Contract, start: date, end: date) -> Factor:
    conditions = contract.on(start)
    area = point.catalog.area(conditions.fields.area)
    if conditions.small:
        firsts = whole_months(first_of_month_from(start), first_of_month_from(end))
        factor = area.mean_of_latest(max(firsts, 1), end)
    else:
        factor = area.of_month(month_of(start))
    factor = factor or fallback(contract, start) or area.of_month(month_of(end - DAY))
    if factor is None:
        raise no_calorific_value(conditions.fields.area, end - DAY)
    return factor


def _measured(point: Point, contract: Contract) -> list[Span]:
    return [
        (contract.instant(e.data.start), contract.instant(e.data.to), Factor(e.data.kwh_per_m3, (e,)))
        for e in reversed(point.facts.latest(CalorificValueMeasured))
    ]


def _prepaid(point: Point, contract: Contract, start: date, end: date) -> list[Span]:
    """From each payment on, the value last published before its day; the latest payment first."""
    conditions = contract.on(start)
    if not conditions.prepaid:
        return []
    area = point.catalog.area(conditions.fields.area)
    spans = []
    for payment in sorted(point.facts.latest(PrepaymentMade), key=lambda event: event.data.on, reverse=True):
        if payment.data.on < end and (known := area.mean_of_latest(1, payment.data.on - DAY)):
            factor = Factor(known.value, (payment, *known.events))
            spans.append((contract.day_start(payment.data.on), contract.day_start(end), factor))
    return spans


def _cover(spans: list[Span], begins: int, ends: int) -> list[tuple[int, Factor | None]]:
    """Each piece's seconds, and the first span that covers it."""
    spans = [span for span in spans if span[0] < ends and begins < span[1]]
    cuts = sorted({begins, ends, *(instant for span in spans for instant in span[:2] if begins < instant < ends)})
    return [(b - a, next((factor for low, high, factor in spans if low <= a < high), None)) for a, b in pairwise(cuts)]


def _mean(shares: list[tuple[int, Factor]]) -> Factor:
    value: Exact = ratio(sum(time * factor.value for time, factor in shares), sum(time for time, _ in shares))
    events: dict[AnyEvent, None] = {event: None for _, factor in shares for event in factor.events}
    return Factor(value, tuple(events))
