"""Bonuses for gas of poor quality."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from events.envelope import Event
from events.payloads.incidents import QualityMeasured
from events.tariff import Quality
from events.values import Exact
from projections.core.calendar import DAY, HOUR
from projections.core.drafts import Line
from projections.core.exact import decimal, ratio, rounded
from projections.core.facts.conditions import Price
from projections.core.facts.recordings import Evidence
from projections.core.volumes.allocation import shares
from projections.core.volumes.metering import Gauge
from projections.core.volumes.period import Period


@dataclass(frozen=True, slots=True)
class _Shortfall:
    multiple: Exact
    degree: Exact
    text: str
    clause: str


def quality(period: Period) -> Iterator[Line]:
    """kWh delivered × a multiple × the month's reference price × how far the value missed its limit."""
    contract = period.contract
    for event in period.point.facts.latest(QualityMeasured):
        day = contract.day_of(event.data.start)
        if not (period.start <= day < period.end and (rule := (conditions := contract.on(day)).rules.quality)):
            continue
        if not conditions.distribution and any(c.on(day).distribution for c in period.point.contracts_on(day)):
            continue  # the network's own contract pays it
        period.gauge.evidence[event] = None
        whole = contract.instant(event.data.start), contract.instant(event.data.to)
        for span in _seasons(period, event.data, *whole):
            if (shortfall := _shortfall(rule, event.data, contract.day_holding(span[0]))) is None:
                continue
            published = period.point.catalog.reference_price(conditions.network.tariff, day, conditions.gas_type)
            evidence: Evidence = {event: None}
            kwh = _delivered(period, event, day, span, whole, evidence)
            rate = published.data.price
            price = Price(
                rate, conditions.network.tariff, shortfall.clause, (published, *conditions.network.rule_events)
            )
            net = -rounded(kwh, shortfall.multiple, rate.grosz, shortfall.degree)
            formula = f"−{decimal(kwh)} kWh × {decimal(shortfall.multiple)} × {rate.text} × {shortfall.text}"
            yield period.line("quality_bonus", net, conditions, price, span, kwh, "kWh", formula, evidence)


def _seasons(period: Period, data: QualityMeasured, begins: int, ends: int) -> Iterator[tuple[int, int]]:
    changes = []
    if data.parameter == "dew_point":
        first, last = data.days()
        days = (date(year, month, 1) for year in range(first.year, last.year + 1) for month in (4, 10))
        changes = [instant for day in days if begins < (instant := period.contract.day_start(day)) < ends]
    return pairwise([begins, *changes, ends] if begins < ends else [])


def _shortfall(rule: Quality, data: QualityMeasured, day: date) -> _Shortfall | None:
    value = data.value
    if data.parameter == "calorific_value":
        band = min((band for band in rule.calorific_bands if value < band.below), key=lambda b: b.below, default=None)
        if band is None or data.consented:
            return None
        text = f"(1 − {decimal(value)} ÷ {decimal(band.divisor)})"
        return _Shortfall(band.multiple, 1 - ratio(value, band.divisor), text, band.clause)
    if data.parameter == "dew_point":
        if not (dew := rule.dew_point):
            return None
        limit = dew.april_to_september_k if 4 <= day.month <= 9 else dew.october_to_march_k
        multiple, clause = dew.multiple, dew.clause
    elif rule.impurities and data.parameter in rule.impurities.limits:
        limit = rule.impurities.limits[data.parameter]
        multiple, clause = rule.impurities.multiple, rule.impurities.clause
    else:
        return None
    text = f"({decimal(value)} − {decimal(limit)}) ÷ {decimal(limit)}"
    return _Shortfall(multiple, ratio(value - limit, limit), text, clause) if value > limit else None


def _delivered(
    period: Period,
    event: Event[QualityMeasured],
    day: date,
    span: tuple[int, int],
    whole: tuple[int, int],
    evidence: Evidence,
) -> Exact:
    contract = period.contract
    share = shares(period.point, contract, day, day + DAY)[0]
    if event.data.kwh is not None:
        part = ratio(span[1] - span[0], whole[1] - whole[0]) * (share.high - share.low)
        return event.data.kwh if part == 1 else rounded(event.data.kwh, part)
    begins, ends = span[0], min(span[1], contract.day_start(contract.end))
    if begins >= ends:
        return 0
    start, end = contract.day_holding(begins), contract.day_holding(ends - 1) + DAY
    gauge = Gauge(period.point, contract, max(end, period.end), period.wk)
    low, high = period.span(start, end)
    m3: Exact = gauge.volume(start, end)
    if (begins, ends) != (low, high):
        hours = gauge.hourly(low, high, gauge.evidence) if contract.on(day).fields.hourly else []
        if hours and sum(hours) == m3:
            m3 = sum(
                value * ratio(max(0, min(ends, hour + HOUR) - max(begins, hour)), HOUR)
                for hour, value in zip(range(low, high, HOUR), hours, strict=True)
            )
        else:
            m3 *= ratio(ends - begins, high - low)
    period.gauge.estimated |= gauge.estimated
    evidence |= gauge.evidence | dict.fromkeys(period.factor().events)
    return rounded(m3, share.high - share.low, period.wk())
