"""The four charges of every period: gas, subscription, and the variable and fixed distribution fees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

from events.envelope import AnyEvent, Event
from events.payloads.contracts import ResaleDeclared
from events.payloads.publications import KWH_PER_MJ
from events.tariff import PriceCorrection
from events.values import Exact, Rate
from projections.core.calendar import hours_between, month_of, month_pieces
from projections.core.charges.capacity import short_term
from projections.core.charges.months import months_between, months_sold
from projections.core.drafts import Line
from projections.core.exact import decimal, ratio, rounded, spelled
from projections.core.facts.conditions import Conditions, Price, RateName
from projections.core.facts.contracts import Part
from projections.core.holds import Hold
from projections.core.volumes.conversion import month_value
from projections.core.volumes.period import Period, Run, runs
from projections.core.volumes.price_changes import measured_on, volumes_between


def rate_of(conditions: Conditions, name: RateName, day: date) -> Rate | None:
    price = conditions.prices(day)[name]
    return price.rate if price else None


def price_of(run: Run[Any], name: RateName) -> Price | None:
    """The run's price, with the events behind all of its days."""
    price = run.first.prices(run.start)[name]
    for conditions in run.conditions[1:]:
        if price and (later := conditions.prices(run.start)[name]):
            price = replace(price, events=(*price.events, *later.events))
    return price


def quantities(
    period: Period, parts: Sequence[Run[Any]], rates: list[Rate | None], side: str = "distribution"
) -> list[Exact]:
    """Each part's m³ or kWh. The last part that has volume takes what remains of the period's."""
    in_kwh = [bool(rate and rate.per == "kWh") for rate in rates]
    if len(parts) == 1:
        return [period.kwh() if in_kwh[0] else period.m3()]
    measured: set[date] = set()
    for part, (old, new) in zip(parts[1:], pairwise(rates), strict=True):
        repriced = old and new and old != new
        measured.update(measured_on(period, part.start, getattr(part.first, side)) if repriced else [part.start])
    volumes = volumes_between(period, [*(part.start for part in parts), period.end], measured)
    last = max((index for index, m3 in enumerate(volumes) if m3), default=len(parts) - 1)
    volumes[last] += period.m3() - sum(volumes)
    if not any(in_kwh):
        return volumes
    energies = [rounded(m3, period.wk()) for m3 in volumes]
    energies[last] += period.kwh() - sum(energies)
    return [kwh if wanted else m3 for m3, kwh, wanted in zip(volumes, energies, in_kwh, strict=True)]


def _volume_line(period: Period, charge: str, run: Run[Any], price: Price, quantity: Exact) -> Line:
    rate = price.rate
    events = (*period.gauge.evidence, *(period.factor().events if rate.per == "kWh" else ()))
    net, span = rounded(quantity, rate.grosz), period.span(run.start, run.end)
    formula = f"{decimal(quantity)} {rate.per} × {rate.text}"
    return period.line(
        charge, net, run.first, price, span, quantity=quantity, unit=rate.per, formula=formula, events=events
    )


def distribution_variable(period: Period) -> Iterator[Line]:
    """Variable rate × quantity."""
    parts = runs(period.parts, lambda day, conditions: rate_of(conditions, "variable", day))
    if any(part.key for part in parts):
        for part, quantity in zip(parts, quantities(period, parts, [part.key for part in parts]), strict=True):
            if price := price_of(part, "variable"):
                yield _volume_line(period, "distribution_variable", part, price, quantity)


def gas(period: Period) -> Iterator[Line]:
    """Price × quantity; scaled by the month's calorific value, or shared with resale, where the tariff says so."""
    resold = {
        e.data.month: e for e in period.point.facts.latest(ResaleDeclared) if e.data.contract == period.contract.name
    }
    pieces: list[Part] = period.parts
    if resold or any(_correction(conditions, start) for start, _, conditions in pieces):
        pieces = [(*days, conditions) for start, end, conditions in pieces for days in month_pieces(start, end)]
    scales = {start: _scale(period, start, end, conditions) for start, end, conditions in pieces}

    def key(day: date, conditions: Conditions) -> tuple[Rate | None, Exact, Exact, Rate | None]:
        resale = _resale(resold, conditions, day)
        share = (resale.data.percent, conditions.fields.resale_price) if resale else (0, None)
        return rate_of(conditions, "gas_price", day), scales[day][0], *share

    parts = runs(pieces, key)
    for part, quantity in zip(parts, quantities(period, parts, [part.key[0] for part in parts], "sale"), strict=True):
        if not (price := price_of(part, "gas_price")):
            continue
        scale, text, clause, events = scales[part.start]
        sold = [(price, quantity)]
        if resale := _resale(resold, part.first, part.start):
            sold = _shared_with_resale(part.first, price, quantity, resale)
        for own_price, own_quantity in sold:
            line = _volume_line(period, "gas", part, own_price, own_quantity)
            if clause:
                net = rounded(own_quantity, own_price.rate.grosz, scale)
                line = replace(line, net=net, formula=line.formula + text, clause=f"{line.clause}, {clause}")
                line.events = (*line.events, *events)
            yield line


def _correction(conditions: Conditions, day: date) -> PriceCorrection | None:
    if not (conditions.sale and conditions.fields.sale and conditions.sale.rules.price_corrections):
        return None
    rate, group = rate_of(conditions, "gas_price", day), conditions.fields.sale.group
    rules = (rule for rule in conditions.sale.rules.price_corrections if group in rule.groups)
    return next(rules, None) if rate and rate.per == "m3" else None


def _scale(
    period: Period, start: date, end: date, conditions: Conditions
) -> tuple[Exact, str, str, Sequence[AnyEvent]]:
    if period.is_forecast or (rule := _correction(conditions, start)) is None:
        return 1, "", "", ()
    actual = month_value(period.point, period.contract, start, end)
    mj_per_m3 = ratio(actual.value, KWH_PER_MJ)
    text = f" × {spelled(mj_per_m3)} MJ/m3 ÷ {decimal(rule.nominal_mj_per_m3)} MJ/m3"
    return ratio(mj_per_m3, rule.nominal_mj_per_m3), text, rule.clause, actual.events


def _resale(
    resold: dict[date, Event[ResaleDeclared]], conditions: Conditions, day: date
) -> Event[ResaleDeclared] | None:
    event = resold.get(month_of(day)) if resold else None
    return event if event and event.data.percent and conditions.sale and conditions.sale.rules.resale else None


def _shared_with_resale(
    conditions: Conditions, price: Price, quantity: Exact, resale: Event[ResaleDeclared]
) -> list[tuple[Price, Exact]]:
    agreed = conditions.fields.resale_price
    if agreed is None or agreed.per != price.rate.per:
        raise Hold(
            "no_rate",
            f"{resale.label} declares resale, and the contract has no resale_price per {price.rate.per}. "
            "Send contract.changed with it.",
        )
    assert conditions.sale and conditions.sale.rules.resale
    resold = rounded(quantity, ratio(resale.data.percent, 100))
    resale_price = Price(agreed, price.tariff, conditions.sale.rules.resale.clause, (*conditions.terms.events, resale))
    return [(replace(price, events=(*price.events, resale)), quantity - resold), (resale_price, resold)]


def monthly_fees(period: Period, name: RateName, start: date, end: date) -> Iterator[Line]:
    """The subscription is whole for a started month; the fixed fee goes by the month's days under contract."""
    contract = period.contract
    parts = period.parts if (start, end) == (period.start, period.end) else contract.parts(start, end)
    if name == "subscription" and start < end and _changes_by_days(period, parts):
        yield from _subscription_by_days(period, len(list(month_pieces(start, end))))
        return
    for part in runs(parts, lambda day, conditions: rate_of(conditions, name, day)):
        if not (part.key and part.key.per == "month" and (price := price_of(part, name))):
            continue
        days = part.start, part.end
        months, text = months_sold(contract, *days) if name == "subscription" else months_between(*days)
        charge = "subscription" if name == "subscription" else "distribution_fixed"
        net, span = rounded(months, part.key.grosz), period.span(part.start, part.end)
        yield period.line(
            charge,
            net,
            part.first,
            price,
            span,
            quantity=months,
            unit="month",
            formula=f"{text} month × {part.key.text}",
        )


def _changes_by_days(period: Period, months: list[Part]) -> bool:
    if period.is_forecast or (len(months) == 1 and months is period.parts):
        return False
    parts, rates = [*period.parts, *months], set()
    for day, _, conditions in parts:
        if not (conditions.sale and (rule := conditions.sale.rules.price_changes) and rule.subscription_by_days):
            return False
        rates.add(rate_of(conditions, "subscription", day))
    return len(rates) > 1


def _subscription_by_days(period: Period, count: int) -> Iterator[Line]:
    """The period's months × each rate's share of the period's days."""
    for part in runs(period.parts, lambda day, conditions: rate_of(conditions, "subscription", day)):
        if price := price_of(part, "subscription"):
            days, of = (part.end - part.start).days, (period.end - period.start).days
            months, formula = ratio(count * days, of), f"{count} month × {days}/{of} × {price.rate.text}"
            net, span = rounded(months, price.rate.grosz), period.span(part.start, part.end)
            yield period.line(
                "subscription", net, part.first, price, span, quantity=months, unit="month", formula=formula
            )


def capacity_fee(period: Period) -> Iterator[Line]:
    """Fixed rate × capacity × real hours, times the short-term coefficient."""

    def key(day: date, conditions: Conditions) -> tuple[Rate, Exact, Exact] | None:
        rate = rate_of(conditions, "fixed", day)
        if rate is None or rate.per == "month":
            return None
        return rate, conditions.capacity, short_term(period.contract, conditions).value

    for part in runs(period.parts, key):
        if part.key and (price := price_of(part, "fixed")):
            rate, capacity, _ = part.key
            coefficient = short_term(period.contract, part.first)
            span = period.span(part.start, part.end)
            hours = hours_between(*span)
            net = rounded(rate.grosz, capacity, hours, coefficient.value)
            formula = f"{decimal(capacity)} {rate.per} × {hours} h × {rate.text}{coefficient.text}"
            price = coefficient.applied_to(price)
            yield period.line(
                "distribution_fixed",
                net,
                part.first,
                price,
                span,
                quantity=capacity * hours,
                unit=f"({rate.per})·h",
                formula=formula,
            )
