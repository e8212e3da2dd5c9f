"""Bonuses for missed standards of service."""

from collections.abc import Iterator

from events.envelope import Event
from events.parsing import suggest
from events.payloads.incidents import StandardMissed
from projections.core.drafts import Line
from projections.core.exact import rounded, zloty
from projections.core.facts.catalog import Catalog, Vat
from projections.core.facts.conditions import in_force
from projections.core.holds import Hold
from projections.core.volumes.period import Period


def standards(period: Period) -> Iterator[Line]:
    point, contract = period.point, period.contract
    for event in point.facts.latest(StandardMissed):
        day = event.data.on
        if period.start <= day < period.end:
            owner = point.contract_under(event.data.tariff, day)
            if owner and owner.name == contract.name:
                yield standard_bonus(event, point.catalog, contract.on(day).vat, contract.day_start(day))


def standard_bonus(event: Event[StandardMissed], catalog: Catalog, vat: Vat, instant: int) -> Line:
    """The listed amount, once or for each day of delay."""
    data = event.data
    stage = in_force(catalog.tariff(data.tariff).on(data.on), data.on)
    standard = stage.rules.standards.get(data.standard)
    if standard is None or standard.amount is None:
        hint = "" if standard else suggest(data.standard, stage.rules.standards)
        raise Hold(
            "no_rate",
            f"Tariff {data.tariff} has no known bonus for the standard {data.standard!r}{hint}. "
            f"Correct {event.label}, or send tariff.amended with rules.standards.",
        )
    if standard.daily and data.days is None:
        raise Hold(
            "incomplete_event", f"The bonus for {data.standard} is by the day. Send {event.label} again with days."
        )
    count, unit = (data.days or 0, "day") if standard.daily else (1, "case")
    rate = f"{zloty(standard.amount)} zł/{unit}"
    net, formula = -rounded(count, standard.amount, 100), f"−{count} {unit} × {rate} ({data.standard})"
    events = (event, *stage.rule_events, *([vat.event] if vat.event else []))
    return Line(
        "service_bonus",
        net,
        vat_percent=vat.percent,
        tariff=data.tariff,
        clause=standard.clause,
        begins=instant,
        ends=instant,
        quantity=count,
        unit=unit,
        rate=rate,
        formula=formula,
        events=events,
    )
