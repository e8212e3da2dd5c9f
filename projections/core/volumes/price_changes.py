"""How a period's gas is divided where a price changes."""

from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

from events.payloads.metering import MeterRead
from events.tariff import PriceChanges
from events.values import Exact, local_date
from projections.core.calendar import DAY
from projections.core.exact import spread
from projections.core.facts.registers import Chain
from projections.core.facts.tariffs import Stage
from projections.core.volumes.period import Period


def measured_on(period: Period, day: date, stage: Stage) -> list[date]:
    """For a change of one of this tariff's prices: the days up to which the volume is taken as measured."""
    if (rule := stage.rules.price_changes) is None:
        period.m3()
        return [max(period.start, min(day, period.gauge.seasonal_from))]  # a profile is no reading
    in_place = [chain for chain in period.point.chains if chain.opens < day < chain.closes]
    recorded = period.gauge.has_recorder(day - DAY, day + DAY)
    return [day] if recorded or all(_is_read_on(period, chain, day, rule) for chain in in_place) else []


def _is_read_on(period: Period, chain: Chain, day: date, rule: PriceChanges) -> bool:
    if "operator" in rule.readings and any(day in stay[1:] for stay in chain.stays):
        return True  # a swap
    deadline = None if rule.reported_within_days is None else day + timedelta(rule.reported_within_days)
    return any(
        event.data.by != "customer" or deadline is None or local_date(event.time) <= deadline
        for event in period.point.facts.stated(MeterRead)
        if event.data.at == day and event.data.by in rule.readings and chain.stays_of(event.data.meter)
    )


def volumes_between(period: Period, cuts: Sequence[date], measured: set[date]) -> list[Exact]:
    """The m³ from each cut to the next. Between two `measured` days they are shared by days."""
    reached: dict[date, Exact] = {period.start: 0}
    for first, last in pairwise(sorted({period.start, period.end, *measured})):
        m3 = period.m3_between(first, last)
        for day in [*(cut for cut in cuts if first < cut < last), last]:
            reached[day] = reached[first] + spread(m3, 0, (day - first).days, (last - first).days)
    return [reached[last] - reached[first] for first, last in pairwise(cuts)]
