"""What a tariff's criteria ask about a point on a day: capacity, annual volume, load factor."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

from events.envelope import AnyEvent
from events.payloads.metering import MeterRead
from events.tariff import Criteria, Qualification
from events.values import Exact
from projections.core.calendar import (
    DAY,
    EARLIEST,
    add_months,
    first_of_month_from,
    gas_year_of,
    hours_between,
    month_pieces,
    next_month,
)
from projections.core.exact import decimal, exact_of, ratio, rounded
from projections.core.facts.contracts import Contract
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Citations, Point
from projections.core.facts.recordings import Evidence
from projections.core.facts.succession import with_history
from projections.core.groups.supply import Supply, rows_for
from projections.core.holds import Hold
from projections.core.volumes.allocation import rivals
from projections.core.volumes.estimates import Estimator, sum_over_chains
from projections.core.volumes.period import Period

_YEAR_HOURS = 8760
EVENTS_CITED = 4


@lru_cache(maxsize=8192)
def _yearly(first: date, until: date) -> tuple[date, ...]:
    days = []
    while first <= until:
        days.append(first)
        first = add_months(first, 12)
    return tuple(days)


def total_capacity(point: Point, contract: Contract, day: date) -> Exact:
    """Of all the contracts that share the point with this one."""
    return sum(other.terms_on(day).fields.capacity or 0 for other in rivals(point, contract, day))


@dataclass
class Profile:
    """The point's history as one contract meets it, with the contracts before it and beside it.

    It looks only backwards from the day asked about, so later events never change an earlier group. `evidence` gains
    the last events behind each volume that it is asked for.
    """

    point: Point
    contract: Contract
    rule: Qualification
    evidence: Evidence = field(default_factory=dict)
    _annual: dict[date, Exact | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.contract = with_history(self.contract)

    def small_years(self, until: date) -> list[date]:
        """The days on which a small customer is requalified."""
        contract = self.contract
        if self.rule.small_year == "contract_anniversary":
            starts = [contract.start, *(contract.changes_of("customer") if self.rule.new_customer_declares else ())]
            anchors = [(start, add_months(first_of_month_from(start), 12)) for start in starts]
        else:
            anchors = [(contract.start, add_months(gas_year_of(contract.start), 12))]
            for day in sorted(self._qualifying_days()):
                if len(anchors) == 1 or (day - anchors[-1][0]).days >= self.rule.shortest_history_days:
                    anchors.append((day, next_month(day)))
        if len(anchors) == 1:
            return list(_yearly(anchors[0][1], until))
        # Each anchor's years follow one another until the next anchor.
        ends = [*(min(day, until) for day, _ in anchors[1:]), until]
        return sorted({day for (_, first), end in zip(anchors, ends, strict=True) for day in _yearly(first, end)})

    def large_years(self, until: date) -> list[date]:
        """Each 1 October, and a year after the supply began."""
        start = self.contract.start
        days = {*_yearly(add_months(gas_year_of(start), 12), until), add_months(first_of_month_from(start), 12)}
        return sorted(day for day in days if day <= until)

    def annual_m3(self, day: date) -> Exact | None:
        if day not in self._annual:
            years = reversed([year for year in self.small_years(day) if year > self._supplied_since(day)])
            measured = next(filter(None, (self._recalled("annual", year, self._measured_annual) for year in years)), ())
            self._annual[day] = measured[0] if measured else self._declared_annual(day)
        return self._annual[day]

    def _recalled(
        self, name: str, year_start: date, measure: Callable[[date, Evidence], Sequence[Exact]]
    ) -> list[Exact]:
        """Empty if the year before that day was not measured."""
        point, rule = self.point, self.rule

        def work_out() -> tuple[list[str], Citations]:
            used: Evidence = {}
            figures = measure(year_start, used)
            return list(map(str, figures)), point.citations([*used][-EVENTS_CITED:] if figures else ())

        ruled_by = f"{rule.shortest_year_days} {rule.shortest_history_days}"
        figures, citations = point.memory.recall(
            f"{name} {self.contract.name} {year_start} {ruled_by}", year_start, work_out
        )
        self.evidence |= dict.fromkeys(point.cited(citations))
        return list(map(exact_of, figures))

    def load_factor(self, day: date, capacity: Exact) -> Exact | None:
        """The last year's kWh ÷ (capacity × hours), or the declared volume's."""
        total = total_capacity(self.point, self.contract, day) or capacity
        for year_start in reversed(self.large_years(day)):
            if measured := self._recalled("load", year_start, self._measured_load):
                kwh, capacity_hours, hours = measured
                changed = total != (total_capacity(self.point, self.contract, year_start) or capacity)
                return ratio(kwh, total * hours if changed else capacity_hours)
        if (annual := self._declared_annual(day)) is None:
            return None
        return ratio(annual * (self.rule.nominal_kwh_per_m3 or NOMINAL_KWH_PER_M3), total * _YEAR_HOURS)

    def _declared_annual(self, day: date) -> Exact | None:
        volumes = [other.terms_on(day).fields.annual_m3 for other in rivals(self.point, self.contract, day)]
        return None if not volumes or None in volumes else sum(volume or 0 for volume in volumes)

    def _supplied_since(self, day: date) -> date:
        return self.contract.tenure(day)[0] if self.rule.new_customer_declares else self.contract.start

    def misfits(self, row: Criteria, day: date, capacity: Exact | None, assume: bool) -> Iterator[str]:
        """How the contract misses a row. With `assume`, an unstated gas is E and an unstated pressure is low."""
        supply = self._supply(day, capacity)
        yield from supply.misfits(row, assume)
        yield from self._misfits_of_use(row, day, supply.capacity_for(row), assume)

    def fitting(self, day: date, capacity: Exact | None) -> list[Criteria]:
        """The rows that the contract does not miss, with what is unstated assumed."""
        supply = self._supply(day, capacity)
        rows = rows_for(self.rule, supply)
        return [row for row in rows if not any(self._misfits_of_use(row, day, supply.capacity_for(row), assume=True))]

    def _supply(self, day: date, capacity: Exact | None) -> Supply:
        conditions = self.contract.on(day)
        fields, limit = conditions.fields, conditions.network.periods.small_up_to
        capacities = [other.terms_on(day).fields.capacity or 0 for other in rivals(self.point, self.contract, day)]
        return Supply(
            gas_type=fields.gas_type,
            region=fields.region,
            prepaid=bool(fields.prepaid),
            pressure_kpa=fields.pressure_kpa,
            capacity=capacity,
            small_up_to=limit,
            shared_capacity=sum(capacities) if len(capacities) > 1 and min(capacities) > limit else None,
        )

    def _misfits_of_use(self, row: Criteria, day: date, capacity: Exact | None, assume: bool) -> Iterator[str]:
        if row.annual_m3:
            annual = self.annual_m3(day)
            if assume if annual is None else not row.annual_m3.holds(annual):
                yield "no annual volume" if annual is None else f"annual volume {decimal(annual)} m3"
        if row.load_factor and capacity:
            factor = self.load_factor(day, capacity)
            if assume if factor is None else not row.load_factor.holds(factor):
                yield (
                    "no load factor" if factor is None else f"load factor {decimal(ratio(rounded(factor, 1000), 1000))}"
                )

    def outgrown_days(self, until: date, since: date = EARLIEST) -> Iterator[tuple[date, list[AnyEvent]]]:
        """The days from `since` on that follow two consecutive months with an hour above the small limit."""
        contract = self.contract
        if not any(terms.fields.hourly for terms in contract.terms):
            return
        earlier: Evidence | None = None
        first = max(contract.start, add_months(first_of_month_from(since), -2))
        for start, end in month_pieces(first, min(until, contract.end)):
            conditions = contract.on(start)
            evidence: Evidence = {}
            above = False
            if conditions.small and conditions.fields.hourly and end.day == 1:
                period = Period(self.point, contract, start, end)
                with suppress(Hold):
                    highest = rounded(period.highest_flow(conditions, period.begins, period.ends, evidence))
                    above = highest > conditions.network.periods.small_up_to
            if above and earlier is not None and end >= since:
                yield end, [*earlier, *evidence]
            earlier = evidence if above else None

    def _qualifying_days(self) -> set[date]:
        readings = self.point.facts.stated(MeterRead)
        return {e.data.at for e in readings if e.data.qualifying and e.data.at >= self.contract.start}

    def _measured_annual(self, year_start: date, evidence: Evidence) -> Sequence[Exact]:
        """The use between the year's last reading and the one closest to twelve months before it, scaled to a year."""
        start = self._supplied_since(year_start - DAY)
        if self.contract.on(year_start - DAY).fields.hourly:
            days = [start, max(start, add_months(year_start, -12)), year_start]
        else:
            marked = [day for day in self._qualifying_days() if next_month(day) == year_start]
            days = [day for day in self.point.reading_days if start <= day <= min([year_start, *marked])]
        if not days or days[-1] <= add_months(year_start, -12):
            self.point.require_readings(max(start, add_months(year_start, -12)))
            return ()
        end = days[-1]
        year_before = add_months(end, -12)
        self.point.require_readings(max(start, min(year_before, end - timedelta(self.rule.shortest_year_days))))
        long_enough = [day for day in days if (end - day).days >= self.rule.shortest_year_days]
        first = min(long_enough, key=lambda day: abs((day - year_before).days), default=days[0])
        if (end - first).days < max(1, self.rule.shortest_history_days):
            return ()
        m3 = sum_over_chains(
            Estimator(self.point, self.contract, chain, end, lambda: 1).measured(low, high, evidence)
            for chain in self.point.chains
            if (low := max(first, chain.opens)) < (high := min(end, chain.closes))
        )
        if m3 is None:
            return ()
        return [m3 if first == year_before else rounded(m3, ratio(365, (end - first).days))]

    def _measured_load(self, year_start: date, evidence: Evidence) -> Sequence[Exact]:
        """The year's kWh, its capacity × hours, and its hours."""
        point, contract = self.point, self.contract
        start, kwh = max(contract.start, add_months(year_start, -12)), 0
        try:
            for span in month_pieces(start, year_start):
                period = Period(point, contract, *span)
                kwh += rounded(period.gauge.volume(*span), period.wk())
                evidence |= period.gauge.evidence
        except Hold:
            return ()
        changes = (day for day in point.contract_days if start < day < year_start)
        spans = [
            (total_capacity(point, contract, first), hours_between(contract.day_start(first), contract.day_start(last)))
            for first, last in pairwise([start, *changes, year_start])
        ]
        if not all(capacity for capacity, _ in spans):
            return ()
        return kwh, sum(capacity * hours for capacity, hours in spans), sum(hours for _, hours in spans)
