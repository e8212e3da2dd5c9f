"""Volumes that no meter gives, by the methods that the tariffs list. Each gives an unrounded volume, or None."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Literal, cast

from events.payloads.contracts import ContractFields
from events.tariff import Estimate
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, LATEST, add_months, first_of_month_from, month_pieces, next_month
from projections.core.exact import ratio, spread
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Fault, Point
from projections.core.facts.recordings import Evidence, total_of
from projections.core.facts.registers import Chain
from projections.core.holds import Hold
from projections.core.volumes.seasons import Seasons, part_of_year, seasons_of

Method = Estimate | Literal["by_seasons"]
Term = Callable[[ContractFields], Exact | None]
DESCRIPTIONS: dict[Method, str] = {
    "by_seasons": "its measured months",
    "year_earlier": "the same dates a year earlier",
    "last_readings": "the last two readings",
    "next_period": "the next period",
    "annual": "the contract's annual volume",
    "capacity": "capacity × hours",
}


def faulty_spans(point: Point, chain: Chain) -> list[tuple[date, date, Fault]]:
    """Each fault's days, as far as its meter was in place."""
    return [
        (max(fault.start, opens), min(fault.end, closes), fault)
        for fault in point.faults
        for opens, closes in chain.stays_of(fault.event.data.meter)
        if opens < fault.end and fault.start < closes
    ]


def split_by_faults(point: Point, chain: Chain, start: date, end: date) -> Iterator[tuple[date, date, Fault | None]]:
    """The span in order, each piece with the fault that covers it."""
    spans = faulty_spans(point, chain)
    while start < end:
        covering = next((fault for first, last, fault in spans if first <= start < last), None)
        stop = min([end, *(day for span in spans for day in span[:2] if day > start)])
        yield start, stop, covering
        start = stop


def stated_share(fault: Fault, m3: Exact, start: date, end: date) -> Exact:
    return spread(m3, (start - fault.start).days, (end - fault.start).days, (fault.end - fault.start).days)


@dataclass(slots=True)
class Estimator:
    point: Point
    contract: Contract
    chain: Chain
    day: date  # whose terms give the annual volume and the capacity
    wk: Callable[[], Exact]
    seasons: Seasons | None = field(init=False)

    def __post_init__(self) -> None:
        self.seasons = seasons_of(self.contract, self.day)

    def allowed(self, listed: Sequence[Method]) -> Sequence[Method]:
        """Under a profile, its two methods take the place of those that know no seasons."""
        return (
            ["by_seasons", "annual", *(method for method in listed if method == "capacity")] if self.seasons else listed
        )

    def first_available(
        self, methods: Sequence[Method], start: date, end: date, evidence: Evidence
    ) -> tuple[Exact, Method] | None:
        for method in self.allowed(methods):
            used: Evidence = {}
            if (m3 := self.by(method, start, end, used)) is not None:
                evidence |= used
                return m3, method
        return None

    def by(self, method: Method, start: date, end: date, evidence: Evidence) -> Exact | None:
        return cast(Exact | None, getattr(self, method)(start, end, evidence))

    def by_seasons(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        """From the twelve months up to the last measured day before `start`; with none, from those after `end`."""
        until = self._measured_until(start)
        annual = self.annual_use(add_months(until, -12), until, evidence) if until > EARLIEST else None
        if annual is None and end < LATEST:
            self.point.memory.looks_ahead.append((start, add_months(end, 12)))
            annual = self.annual_use(end, add_months(end, 12), evidence)
        return None if annual is None else annual * part_of_year(start, end, self.seasons)

    def annual_use(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        """What the span's measured days come to in a whole year."""
        m3: Exact = 0
        part: Exact = 0
        for first, last, volume in self._measured_pieces(start, end, evidence):
            m3, part = m3 + volume, part + part_of_year(first, last, self.seasons)
        evidence |= dict.fromkeys(self.seasons.events if self.seasons else ())
        return ratio(m3, part) if part else None

    def _measured_until(self, day: date) -> date:
        chain, contract = self.chain, self.contract
        self.point.require_readings(day - DAY)
        read = min(day, chain.last_day) if chain.first_day < day else EARLIEST
        if not self.point.recorders:
            return read
        hour = self.point.recordings(contract).last_hour_before(chain.meters, contract.metering_hour(day))
        return max(read, contract.metering_day(hour)) if hour else read

    def _measured_pieces(self, start: date, end: date, evidence: Evidence) -> Iterator[tuple[date, date, Exact]]:
        self.point.require_readings(start)
        stretches = list(self.chain.overlapping(start, end))
        days = {day for stretch in stretches for day in (stretch.start, stretch.end)}
        days |= {day for first, last, _ in faulty_spans(self.point, self.chain) for day in (first, last)}
        days |= {first for first, _ in month_pieces(start, end)}
        pieces = list(pairwise(sorted({start, end, *(day for day in days if start < day < end)})))
        while pieces:
            first, last = pieces.pop()
            used: Evidence = {}
            if any(s.start <= first < s.end and not (s.has_meter or s.problem) for s in stretches):
                continue  # with no meter in place, no gas says nothing of the point's use
            if (m3 := self.measured(first, last, used)) is not None:
                evidence |= used
                yield first, last, m3
            elif self.point.recorders and last - first > DAY:
                pieces += pairwise(first + DAY * count for count in range((last - first).days + 1))

    def year_earlier(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        first, last = add_months(start, -12), add_months(end, -12)
        return self._scaled(first, last, (end - start).days, evidence) if first < last else None

    def last_readings(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        for stretch in reversed(self.chain.stretches):
            if stretch.end <= start and stretch.has_meter:
                if (m3 := self._scaled(stretch.start, stretch.end, (end - start).days, evidence)) is not None:
                    return m3
                if stretch.problem:
                    raise stretch.problem.with_traceback(None)
        self.point.require_readings()
        return None

    def next_period(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        if end == LATEST:
            return None
        self.point.require_readings(end)
        first = first_of_month_from(end)
        spans = [(s.start, s.end) for s in self.chain.overlapping(end, LATEST) if s.start >= end][:1]
        if self.contract.on(end).fields.cycle != "readings":
            spans.insert(0, (first, next_month(first)))
        for span in spans:
            if (m3 := self._scaled(*span, (end - start).days, evidence)) is not None:
                self.point.memory.looks_ahead.append((start, max(span[1], spans[0][1])))
                return m3
        self.point.memory.looks_ahead.append((start, LATEST))
        return None

    def annual(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        if (pieces := self._declared(lambda fields: fields.annual_m3, start, end)) is None:
            return None
        evidence |= dict.fromkeys(self.seasons.events if self.seasons else ())
        return ratio(sum(m3 * part_of_year(first, last, self.seasons) for first, last, m3 in pieces), self._parallel())

    def capacity(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        if (pieces := self._declared(lambda fields: fields.capacity, start, end)) is None:
            return None
        hour = self.contract.metering_hour
        per_m3 = 1 if self.contract.on(self.day).capacity_in_m3 else self.wk()
        total = sum(capacity * (hour(last) - hour(first)) for first, last, capacity in pieces)
        return ratio(total, per_m3 * self._parallel())

    def _declared(self, term: Term, start: date, end: date) -> list[tuple[date, date, Exact]] | None:
        """Each day takes the figure that its own contracts declare, or else that of `day`."""
        if (usual := self._sum(term, self.day)) is None:
            return None
        cuts = [start, *(day for day in self.point.contract_days if start < day < end), end]
        return [(a, b, usual if (own := self._sum(term, a)) is None else own) for a, b in pairwise(cuts)]

    def _sum(self, term: Term, day: date) -> Exact | None:
        """Over the contracts whose figures add up to the point's; a seller's beside a network's repeats it."""
        sells = self.contract.terms_on(day).fields.distribution is None
        current = (contract.terms_on(day).fields for contract in self.point.contracts_on(day))
        alike = [fields for fields in current if (fields.distribution is None) == sells]
        figures = [term(fields) for fields in alike or [self.contract.terms_on(day).fields]]
        return None if None in figures else sum(figure or 0 for figure in figures)

    def measured(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        """The volume, if readings, recordings or stated true volumes cover every day of it."""
        self.point.require_readings(start)
        total: Exact = 0
        for first, last, fault in split_by_faults(self.point, self.chain, start, end):
            if fault is None:
                m3 = self._read(first, last, evidence)
                m3 = self._recorded(first, last, evidence) if m3 is None else m3
            else:
                m3 = None if fault.m3 is None else stated_share(fault, fault.m3, first, last)
                evidence[fault.event] = None
            if m3 is None:
                return None
            total += m3
        return total

    def _scaled(self, start: date, end: date, days: int, evidence: Evidence) -> Exact | None:
        used: Evidence = {}
        if (m3 := self.measured(start, end, used)) is None:
            return None
        evidence |= used
        return ratio(m3 * days, (end - start).days)

    def _read(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        stretches = list(self.chain.overlapping(start, end))
        if not self.chain.first_day <= start < end <= self.chain.last_day or any(s.problem for s in stretches):
            return None
        evidence |= {event: None for stretch in stretches for event in stretch.events}
        return sum(stretch.volume(start, end) for stretch in stretches)

    def _recorded(self, start: date, end: date, evidence: Evidence) -> Exact | None:
        if not self.point.recorders:
            return None
        first, last = map(self.contract.metering_hour, (start, end))
        values = self.point.recorded(self.contract, self.chain, first, last, evidence, daily=True)
        return None if None in values else total_of(values)

    def _parallel(self) -> int:
        return sum(chain.opens <= self.day < chain.closes for chain in self.point.chains) or 1


def no_estimate(chain: Chain, start: date, end: date, remedy: str) -> Hold:
    return Hold(
        "no_reading",
        f"Meter {chain.name} gives no volume from {start} to {end}, and there is nothing to estimate it from. "
        f"Send {remedy}, or contract.changed with annual_m3.",
    )


def sum_over_chains(volumes: Iterable[Exact | None]) -> Exact | None:
    """None unless there is a chain, and each has a volume."""
    found = list(volumes)
    return None if not found or None in found else sum(volume or 0 for volume in found)
