"""Instalments as one large seller makes them: even use, at the rates of the plan's first day.

No tariff states these rules. They are inferred from one home's five real forecasts.
"""

from collections.abc import Iterator
from datetime import date

from events.payloads.contracts import AdvancesAgreed
from events.values import Exact
from projections.core.bills.forecasts import Forecast
from projections.core.calendar import first_of_month_from, whole_months
from projections.core.charges import recurring
from projections.core.drafts import Line
from projections.core.exact import exact_of, ratio, rounded
from projections.core.facts.areas import Factor, to_wk
from projections.core.facts.conditions import RateName
from projections.core.facts.contracts import Contract
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Citations, Point
from projections.core.facts.recordings import Evidence
from projections.core.volumes.period import Period

_FEES: dict[RateName, str] = {"subscription": "subscription", "fixed": "distribution_fixed"}


def fixed_forecast(
    point: Point, contract: Contract, plan: AdvancesAgreed, start: date, end: date, evidence: Evidence
) -> tuple[Forecast, str] | None:
    """And what it rests on. For a new customer, the plan starts anew."""
    first_day = max(plan.start, contract.tenure(start)[0])
    if (found := _daily_mean(point, contract, plan, first_day, evidence)) is None:
        return None
    before, after = (rounded(found[0], (day - first_day).days) for day in (start, end))
    period = Forecast(point, contract, start, end, after - before, first_day)
    conditions = contract.on(first_day)
    conditions.prices(first_day)  # so that a hold names this day
    period.parts = [(start, end, conditions)]
    if conditions.gas_type == "E":  # the nominal value is this gas's alone
        period.conversion.known = Factor(to_wk(NOMINAL_KWH_PER_M3), ())
    return period, found[1]


def fixed_lines(period: Forecast) -> list[Line]:
    gas = recurring.gas(period) if period.parts[0][2].sale else ()
    variable, capacity = recurring.distribution_variable(period), recurring.capacity_fee(period)
    return [*gas, *_whole_months(period, "subscription"), *variable, *_whole_months(period, "fixed"), *capacity]


def _daily_mean(
    point: Point, contract: Contract, plan: AdvancesAgreed, day: date, evidence: Evidence
) -> tuple[Exact, str] | None:
    if plan.annual_m3 is not None:
        return ratio(plan.annual_m3, 365), "the customer's own forecast"
    key = f"daily mean {contract.name} {day}"
    if found := point.memory.recall(key, day, lambda: _of_last_period(point, contract, day)):
        evidence |= dict.fromkeys(point.cited(found[1]))
        return exact_of(found[0]), "the last period's daily mean"
    annual = contract.on(day).fields.annual_m3
    return None if annual is None else (ratio(annual, 365), "the contract's annual volume")


def _of_last_period(point: Point, contract: Contract, day: date) -> tuple[str, Citations] | None:
    ended = contract.last_period_by(day, point.reading_days)
    if ended is None or ended[0] < contract.tenure(day)[0]:
        return None
    last = Period(point, contract, *ended)
    return str(ratio(last.m3(), (last.end - last.start).days)), point.citations(last.gauge.evidence)


def _whole_months(period: Forecast, name: RateName) -> Iterator[Line]:
    """A month's fee for each 1st."""
    conditions = period.parts[0][2]
    months = whole_months(first_of_month_from(period.start), first_of_month_from(period.end))
    if months and (price := conditions.prices(period.start)[name]) and price.rate.per == "month":
        net, span = rounded(months, price.rate.grosz), (period.begins, period.ends)
        formula = f"{months} month × {price.rate.text}"
        yield period.line(_FEES[name], net, conditions, price, span, quantity=months, unit="month", formula=formula)
