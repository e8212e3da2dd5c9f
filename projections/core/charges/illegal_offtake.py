"""The charge for gas taken illegally."""

from collections.abc import Iterator, Sequence

from events.envelope import AnyEvent
from events.parsing import suggest
from events.payloads.one_offs import IllegalOfftakeFound
from events.payloads.publications import KWH_PER_MJ
from events.tariff import IllegalOfftake
from events.values import Exact, Rate
from projections.core.calendar import day_start, hours_between, month_of, next_month
from projections.core.charges.one_off import Occasion
from projections.core.charges.services import services
from projections.core.drafts import Line
from projections.core.exact import decimal, ratio, rounded
from projections.core.facts.point import NOMINAL_KWH_PER_M3
from projections.core.volumes.conversion import no_calorific_value

Found = Occasion[IllegalOfftakeFound]


def illegal_offtake(found: Found) -> Iterator[Line]:
    """A multiple × the price × a lump quantity, or what an untouched meter showed; then the related fees."""
    data, rule = found.event.data, found.stage.rules.illegal_offtake
    if rule is None:
        raise found.unpriced("illegal offtake", "illegal_offtake")
    rate, events = _price(found, rule)
    clause = rule.clause
    if data.m3 is not None and rule.metered_clause:
        quantity, text, behind = _metered(found, rule, data.m3, rate)
        clause, events = rule.metered_clause, [*events, *behind]
    elif rule.kwh_per_kw is None:
        quantity, text = _month_at_full_power(found, rate)
    else:
        quantity, text = _lump(found, rule, rule.kwh_per_kw)
    if data.reduced_to is not None and data.reduced_to < quantity:
        quantity, text = data.reduced_to, f"{decimal(data.reduced_to)} {rate.per} (reduced from {decimal(quantity)})"
    amount = ratio(rule.multiple * quantity * rate.grosz, 100)
    formula = f"{decimal(rule.multiple)} × {text} × {rate.text}"
    yield found.line(
        "illegal_offtake", clause, amount, formula, quantity=quantity, unit=rate.per, rate=rate.text, events=events
    )
    yield from services(found)


def _group(found: Found) -> str | None:
    choice = found.conditions and (found.conditions.fields.sale or found.conditions.fields.distribution)
    return found.event.data.group or (choice.group if choice else None)


def _price(found: Found, rule: IllegalOfftake) -> tuple[Rate, list[AnyEvent]]:
    data, group = found.event.data, _group(found)
    if rule.price == "reference_price":
        row = found.stage.criteria(data.group) if data.group else None
        gas_type = data.gas_type or (row.gas_type if row else found.gas_type)
        published = found.point.catalog.reference_price(data.tariff, data.on, gas_type)
        return published.data.price, [published]
    if group is None:
        raise found.needs("group", "With no contract, the gas price for illegal offtake")
    quote = found.stage.quotes(group, None).get("gas_price")
    if quote is None or not isinstance(quote.cell, Rate):
        raise found.unpriced(f"gas in group {group!r}", "illegal_offtake")
    return quote.cell, [quote.event]


def _metered(found: Found, rule: IllegalOfftake, m3: Exact, rate: Rate) -> tuple[Exact, str, Sequence[AnyEvent]]:
    data = found.event.data
    if rate.per == "m3":
        return m3, f"{decimal(m3)} m3", ()
    wk = rule.metered_kwh_per_m3
    events: Sequence[AnyEvent] = ()
    if wk is None:
        earlier = [contract for contract in found.point.contracts if contract.start <= data.on]
        if (name := data.area or (earlier[-1].on(data.on).fields.area if earlier else None)) is None:
            raise found.needs("area", "Converting a metered volume")
        area = found.point.catalog.area(name)
        if (factor := area.mean_of_latest(data.months or 1, data.on) or area.of_month(month_of(data.on))) is None:
            raise no_calorific_value(name, data.on)
        wk, events = factor.value, factor.events
    kwh = rounded(m3, wk)
    return kwh, f"{kwh} kWh ({decimal(m3)} m3 × {decimal(wk)} kWh/m3)", events


def _lump(found: Found, rule: IllegalOfftake, kwh_per_kw: Exact) -> tuple[Exact, str]:
    data = found.event.data
    if not (data.appliances or data.installed_kw):
        raise found.needs("appliances or installed_kw", f"The lump quantity of tariff {data.tariff}")
    doubled = rule.appliances_double_after_months and (data.months or 0) > rule.appliances_double_after_months
    total: Exact = 0
    terms = []
    for appliance in data.appliances:
        if appliance not in rule.appliance_kwh:
            hint = suggest(appliance, rule.appliance_kwh)
            raise found.unpriced(f"the appliance {appliance!r}{hint}", "illegal_offtake")
        total += rule.appliance_kwh[appliance] * (2 if doubled else 1)
        terms.append(("2 × " if doubled else "") + decimal(rule.appliance_kwh[appliance]))
    if data.installed_kw:
        months = data.months if data.months and rule.kw_per_started_month else 1
        total += data.installed_kw * kwh_per_kw * months
        terms.append(f"{decimal(data.installed_kw)} kW × {decimal(kwh_per_kw)}" + f" × {months} months" * (months > 1))
    return total, f"({' + '.join(terms)}) kWh"


def _month_at_full_power(found: Found, rate: Rate) -> tuple[Exact, str]:
    data, group = found.event.data, _group(found)
    hours = hours_between(day_start(month_of(data.on), False), day_start(next_month(data.on), False))
    nominal = (r.nominal_mj_per_m3 * KWH_PER_MJ for r in found.stage.rules.price_corrections if group in r.groups)
    kwh_per_m3 = next(nominal, NOMINAL_KWH_PER_M3)
    if data.installed_m3h and (rate.per == "m3" or not data.installed_kw):
        power, text = (
            data.installed_m3h * (1 if rate.per == "m3" else kwh_per_m3),
            f"{decimal(data.installed_m3h)} m3/h",
        )
    elif data.installed_kw:
        power, text = (
            ratio(data.installed_kw, kwh_per_m3 if rate.per == "m3" else 1),
            f"{decimal(data.installed_kw)} kW",
        )
    else:
        raise found.needs("installed_m3h or installed_kw", f"The lump quantity of tariff {data.tariff}")
    quantity = rounded(power, hours)
    return quantity, f"{quantity} {rate.per} ({text} for {hours} h)"
