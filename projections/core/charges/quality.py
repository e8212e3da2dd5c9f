"""Bonuses for gas of poor quality."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from events.payloads.incidents import QualityMeasured
from events.tariff import Quality
from events.values import Exact
from projections.core.calendar import DAY, HOUR, month_of, month_pieces
from projections.core.drafts import Flag, Line
from projections.core.exact import decimal, ratio, rounded
from projections.core.facts.areas import to_wk
from projections.core.facts.conditions import Price
from projections.core.facts.recordings import Evidence
from projections.core.facts.succession import supply_span
from projections.core.holds import Hold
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
        data = event.data
        for day, span, rule in _months(period, contract.instant(data.start), contract.instant(data.to)):
            period.gauge.evidence[event] = None
            consented = data.consented and data.parameter == "calorific_value"
            if not consented and (shortfall := _shortfall(rule, data.parameter, data.value, day)):
                evidence: Evidence = {event: None}
                kwh = _metered(period, span, evidence) if data.kwh is None else _stated(period, data, data.kwh, span)
                yield _line(period, day, span, shortfall, kwh, evidence)


def low_area_value(period: Period) -> Iterator[Line]:
    """The same bonus for a low published calorific value, on the days that no measurement at the point speaks for."""
    conditions = period.parts[0][2]
    area = period.point.catalog.area(conditions.fields.area)
    if not (rule := conditions.rules.quality) or not rule.by_area or area.lowest >= rule.highest_band():
        return
    for begins, ends in _not_measured(period):
        for day, span, rule in _months(period, begins, ends):
            published = area.months.get(month_of(day))
            if not (published and period.contract.on(day).gas_type == "E"):
                continue
            if shortfall := _shortfall(rule, "calorific_value", to_wk(published.data.in_kwh()), day):
                evidence: Evidence = {published: None}
                kwh = _metered(period, span, evidence)
                try:
                    yield _line(period, day, span, shortfall, kwh, evidence)
                except Hold as hold:  # it would stop a whole area's bills, and the tariff allows 30 days for it
                    message = f"The area's calorific value earns a bonus, which is not yet on the bill. {hold.message}"
                    period.flags.append(Flag("bonus_awaits_reference_price", message, shortfall.clause, [published]))


def _not_measured(period: Period) -> Iterator[tuple[int, int]]:
    events = (e.data for e in period.point.facts.latest(QualityMeasured) if e.data.parameter == "calorific_value")
    begins = period.begins
    for low, high in sorted((period.contract.instant(one.start), period.contract.instant(one.to)) for one in events):
        yield begins, low
        begins = max(begins, high)
    yield begins, period.ends


def _months(period: Period, begins: int, ends: int) -> Iterator[tuple[date, tuple[int, int], Quality]]:
    """The span's part in each of the period's months, where this contract is the one to pay for quality."""
    for start, end in month_pieces(period.start, period.end):
        low, high = period.span(start, end)
        if (low := max(low, begins)) < (high := min(high, ends)):
            day = period.contract.day_holding(low)
            conditions = period.contract.on(day)
            network_pays = any(other.on(day).distribution for other in period.point.contracts_on(day))
            if conditions.rules.quality and (conditions.distribution or not network_pays):
                yield day, (low, high), conditions.rules.quality


def _line(
    period: Period, day: date, span: tuple[int, int], shortfall: _Shortfall, kwh: Exact, evidence: Evidence
) -> Line:
    conditions = period.contract.on(day)
    network = conditions.network
    published = period.point.catalog.reference_price(network.tariff, day, conditions.gas_type)
    rate = published.data.price
    price = Price(rate, network.tariff, shortfall.clause, (published, *network.rule_events))
    net = -rounded(kwh, shortfall.multiple, rate.grosz, shortfall.degree)
    formula = f"−{decimal(kwh)} kWh × {decimal(shortfall.multiple)} × {rate.text} × {shortfall.text}"
    return period.line(
        "quality_bonus", net, conditions, price, span, quantity=kwh, unit="kWh", formula=formula, events=evidence
    )


def _shortfall(rule: Quality, parameter: str, value: Exact, day: date) -> _Shortfall | None:
    if parameter == "calorific_value":
        band = min((band for band in rule.calorific_bands if value < band.below), key=lambda b: b.below, default=None)
        if band is None:
            return None
        text = f"(1 − {decimal(value)} ÷ {decimal(band.divisor)})"
        return _Shortfall(band.multiple, 1 - ratio(value, band.divisor), text, band.clause)
    if parameter == "dew_point":
        if not (dew := rule.dew_point):
            return None
        limit = dew.april_to_september_k if 4 <= day.month <= 9 else dew.october_to_march_k
        multiple, clause = dew.multiple, dew.clause
    elif rule.impurities and parameter in rule.impurities.limits:
        limit = rule.impurities.limits[parameter]
        multiple, clause = rule.impurities.multiple, rule.impurities.clause
    else:
        return None
    text = f"({decimal(value)} − {decimal(limit)}) ÷ {decimal(limit)}"
    return _Shortfall(multiple, ratio(value - limit, limit), text, clause) if value > limit else None


def _by_share(period: Period, span: tuple[int, int]) -> Iterator[tuple[int, int, Exact]]:
    contract = period.contract
    for share in shares(period.point, contract, contract.day_holding(span[0]), contract.day_holding(span[1] - 1) + DAY):
        low, high = period.span(share.start, share.end)
        yield max(low, span[0]), min(high, span[1]), share.high - share.low


def _stated(period: Period, data: QualityMeasured, kwh: Exact, span: tuple[int, int]) -> Exact:
    """The measurement's kWh are shared by time among the hours in which the point was supplied."""
    opens, closes = supply_span(period.contract)
    begins, ends = max(opens, period.contract.instant(data.start)), min(closes, period.contract.instant(data.to))

    def until(instant: int) -> Exact:
        return kwh if instant == ends else rounded(kwh, ratio(instant - begins, ends - begins))

    own = sum((until(high) - until(low)) * share for low, high, share in _by_share(period, span))
    return own if own == kwh else rounded(own)


def _metered(period: Period, span: tuple[int, int], evidence: Evidence) -> int:
    gauge = Gauge(period.point, period.contract, period.end, period.wk)
    m3 = sum(_m3_between(period, gauge, low, high) * share for low, high, share in _by_share(period, span))
    evidence |= gauge.evidence | dict.fromkeys(period.factor().events)
    return rounded(m3, period.wk())


def _m3_between(period: Period, gauge: Gauge, begins: int, ends: int) -> Exact:
    contract = period.contract
    start, end = contract.day_holding(begins), contract.day_holding(ends - 1) + DAY
    low, high = period.span(start, end)
    m3 = gauge.volume(start, end)
    if (begins, ends) == (low, high):
        return m3
    hours = gauge.hourly(low, high, gauge.evidence) if gauge.has_recorder(start, end) else []
    if not hours or sum(hours) != m3:
        return m3 * ratio(ends - begins, high - low)
    return sum(
        value * ratio(max(0, min(ends, hour + HOUR) - max(begins, hour)), HOUR)
        for hour, value in zip(range(low, high, HOUR), hours, strict=True)
    )
