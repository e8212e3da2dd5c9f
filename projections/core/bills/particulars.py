"""What a settlement must state besides its charges, by par. 38(8) of the tariff regulation.

None of it is in a bill's digest, so a change of it alone corrects nothing.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import cast

from events.envelope import AnyEvent, Json
from events.payloads.metering import MeterInstalled, MeterRead, meter_number
from events.values import Exact
from projections.core.calendar import DAY, add_months
from projections.core.drafts import Draft
from projections.core.exact import decimal
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.registers import Chain, Stretch
from projections.core.facts.succession import SIDES
from projections.core.holds import Hold
from projections.core.volumes.metering import Gauge
from projections.core.volumes.period import Period


def particulars_of(period: Period) -> Json:
    return {**terms_of(period), "meters": list(_meters(period)), "year_earlier": _year_earlier(period)}


def terms_of(period: Period) -> Json:
    """Each side's groups with their first days, and the capacity on the last day."""
    groups: list[Json] = []
    for side in SIDES:
        last = None
        for start, _, conditions in period.parts:
            if (choice := getattr(conditions.fields, side)) and (choice.tariff, choice.group) != last:
                groups.append({"side": side, "tariff": choice.tariff, "group": choice.group, "from": str(start)})
                last = choice.tariff, choice.group
    conditions = period.parts[-1][2]
    capacity, unit = conditions.fields.capacity, "m3/h" if conditions.capacity_in_m3 else "kWh/h"
    return {"groups": groups, "capacity": {"value": decimal(capacity), "unit": unit} if capacity else None}


def _year_earlier(period: Period) -> Json | None:
    """Only the same customer's, and only what was measured."""
    start, end, customer = (
        add_months(period.start, -12),
        add_months(period.end, -12),
        period.parts[0][2].fields.customer,
    )
    for contract in (period.contract, *period.contract.fellows):
        opens, closes = contract.tenure(start)
        if opens <= start < end <= closes and contract.terms_on(start).fields.customer == customer:
            with suppress(Hold):
                m3 = _measured_m3(period.point, contract, start, end)
                return None if m3 is None else {"from": str(start), "to": str(end), "m3": m3}
    return None


def _measured_m3(point: Point, contract: Contract, start: date, end: date) -> str | None:
    if remembered := point.memory.values.get(_volume_key(contract.name, start, end)):
        return cast(str | None, remembered[2])
    earlier = Period(point, contract, start, end)
    m3 = earlier.m3()
    return None if earlier.gauge.estimated else decimal(m3)


def remember_volume(point: Point, draft: Draft) -> None:
    """So that the bill of a year later need not load a year of measurements."""
    m3, kept_until = None if draft.estimated else decimal(draft.m3), add_months(draft.end, 13)
    point.memory.remember(_volume_key(draft.contract, draft.start, draft.end), draft.end, m3, kept_until)


def _volume_key(contract: str | None, start: date, end: date) -> str:
    return f"m3 {contract} {start.toordinal()}+{(end - start).days}"


def _meters(period: Period) -> Iterator[Json]:
    for chain in period.point.chains:
        for number, opens, closes in chain.stays:
            first, last = max(period.start, opens), min(period.end, closes)
            if first < last:
                name = next(name for name in chain.meters if meter_number(name) == number)
                opening = _register(period, chain, first, last, at_end=False)
                yield {"meter": name, "opening": opening, "closing": _register(period, chain, first, last, at_end=True)}


def _register(period: Period, chain: Chain, first: date, last: date, at_end: bool) -> Json | None:
    """None where a recorder or a fault's estimate stands in for the register, and nobody read it."""
    day = last if at_end else first
    beside = day - DAY if at_end else day
    stretch = next(chain.overlapping(beside, beside + DAY), None)
    if stretch and stretch.has_meter and day in (stretch.start, stretch.end):
        m3 = stretch.register + (stretch.m3 if at_end else 0)
        return _state(day, _as_shown(m3, stretch), _basis(stretch.events[at_end]))
    if stretch is None and chain.last and day == chain.last_day:
        return _state(day, chain.last_register, _basis(chain.last))
    if period.gauge.has_recorder(first, last):
        return None
    if stretch:
        # Recorded days take their own volume, so a straight line across them would not give the bill's.
        if stretch.problem or period.gauge.has_recorder(stretch.start, stretch.end):
            return None
        m3 = stretch.register + stretch.volume(stretch.start, day)
        return _state(day, _as_shown(m3, stretch), "interpolated")
    if day < chain.last_day:
        return None
    # Counted back from the end, by the bill's own estimate, so that the two registers differ by its volume.
    gauge = Gauge(period.point, period.contract, period.end, period.wk)
    with suppress(Hold):
        used = gauge.of_chain(chain, chain.last_day, last) - (0 if at_end else gauge.of_chain(chain, first, last))
        return _state(day, chain.last_register + used, "estimated")
    return None


def _as_shown(m3: Exact, stretch: Stretch) -> Exact:
    """A stretch in which the register wraps names the installation that gave its digits."""
    digits = next((e.data.digits for e in stretch.events[2:] if isinstance(e.data, MeterInstalled)), None)
    return m3 % 10**digits if digits else m3


def _basis(reading: AnyEvent) -> str:
    return "reported" if isinstance(reading.data, MeterRead) and reading.data.by == "customer" else "read"


def _state(day: date, m3: Exact, basis: str) -> Json:
    return {"at": str(day), "m3": decimal(m3), "basis": basis}
