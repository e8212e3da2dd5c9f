"""One billing period of one contract: what the charges ask about it."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Generic, TypeVar

from events.envelope import AnyEvent
from events.values import Exact
from projections.core.calendar import DAY, first_of_month_from, next_month
from projections.core.drafts import Flag, Line
from projections.core.exact import rounded
from projections.core.facts.areas import Factor
from projections.core.facts.conditions import Conditions, Price
from projections.core.facts.contracts import Contract, Part
from projections.core.facts.point import Point
from projections.core.facts.recordings import Evidence
from projections.core.volumes.allocation import shares
from projections.core.volumes.conversion import Conversion
from projections.core.volumes.metering import Gauge

Key = TypeVar("Key", bound=Hashable)


@dataclass(slots=True)
class Run(Generic[Key]):
    """Consecutive days on which what a charge depends on, and VAT, keep their value."""

    start: date
    end: date
    key: Key
    conditions: list[Conditions]

    @property
    def first(self) -> Conditions:
        return self.conditions[0]


def runs(parts: Sequence[Part], key: Callable[[date, Conditions], Key]) -> list[Run[Key]]:
    found: list[Run[Key]] = []
    for start, end, conditions in parts:
        value = key(start, conditions)
        if found and found[-1].key == value and found[-1].first.vat.percent == conditions.vat.percent:
            found[-1].end = end
            found[-1].conditions.append(conditions)
        else:
            found.append(Run(start, end, value, [conditions]))
    return found


class Period:
    __slots__ = (
        "_kwh", "_m3", "begins", "contract", "conversion", "end", "ends", "flags", "gauge", "looks_until", "parts",
        "point", "start",
    )  # fmt: skip
    is_forecast = False

    def __init__(self, point: Point, contract: Contract, start: date, end: date) -> None:
        self.point, self.contract, self.start, self.end = point, contract, start, end
        self.begins, self.ends = contract.day_start(start), contract.day_start(end)
        self.parts = contract.parts(start, end)
        self.conversion = Conversion(point, contract, start, end)
        self.gauge = Gauge(point, contract, end, self.conversion.wk)
        self.looks_until = end
        self.flags: list[Flag] = []
        self._m3: Exact | None = None
        self._kwh: int | None = None

    def owned_months(self) -> tuple[date, date]:
        """The customer's days of the months whose first such day is in this period."""
        opens, closes = self.contract.tenure(self.start)
        start = self.start if self.start == opens else first_of_month_from(self.start)
        return (start, min(next_month(self.end - DAY), closes)) if start < self.end else (start, start)

    def look_until(self, day: date) -> None:
        """Says that rates or calorific values up to a later day bear on this bill."""
        self.looks_until = max(self.looks_until, day)

    def factor(self) -> Factor:
        return self.conversion.factor()

    def wk(self) -> Exact:
        return self.conversion.factor().value

    def used_wk(self) -> Exact | None:
        """None under a tariff that bills m³ and so never asked."""
        return self.conversion.known.value if self.conversion.known else None

    def m3(self) -> Exact:
        if self._m3 is None:
            self._m3 = self.m3_between(self.start, self.end)
        return self._m3

    def kwh(self) -> int:
        if self._kwh is None:
            self._kwh = rounded(self.m3(), self.wk())
        return self._kwh

    def m3_between(self, start: date, end: date) -> Exact:
        """This contract's share of the point's volume."""
        if len(self.point.contracts) == 1:
            return self.gauge.volume(start, end)
        total: Exact = 0
        for share in shares(self.point, self.contract, start, end):
            total += share.of(self.gauge.volume(share.start, share.end))
            self.gauge.evidence |= dict.fromkeys(share.events)
        return total

    def highest_hour(self, begins: int, ends: int, evidence: Evidence) -> int:
        """This contract's highest recorded offtake in whole hours of the span, in its capacity's unit."""
        highest = 0
        start, end = self.contract.day_holding(begins), self.contract.day_holding(ends - 1) + DAY
        for first, last, conditions in self.contract.parts(start, end):
            for share in shares(self.point, self.contract, first, last) if self.gauge.has_recorder(first, last) else ():
                low, high = self.contract.day_start(share.start), self.contract.day_start(share.end)
                flow = self.highest_flow(conditions, max(begins, low), min(ends, high), evidence)
                highest = max(highest, rounded(flow, share.high - share.low))
        return highest

    def highest_flow(self, conditions: Conditions, begins: int, ends: int, evidence: Evidence) -> Exact:
        """The whole point's highest recorded hour, in the capacity's unit."""
        m3 = max(self.gauge.hourly(begins, ends, evidence), default=0)
        m3 = rounded(m3) if conditions.network.rounds("highest_hour") else m3
        return m3 * self.wk() if m3 and not conditions.capacity_in_m3 else m3

    def line(
        self,
        charge: str,
        net: int,
        conditions: Conditions,
        price: Price,
        span: tuple[int, int],
        quantity: Exact,
        unit: str,
        formula: str,
        events: Iterable[AnyEvent] = (),
    ) -> Line:
        vat = conditions.vat
        evidence = (*price.events, *events, *([vat.event] if vat.event else []))
        return Line(
            charge,
            net,
            vat_percent=vat.percent,
            tariff=price.tariff,
            clause=price.clause,
            begins=span[0],
            ends=span[1],
            quantity=quantity,
            unit=unit,
            rate=price.rate.text,
            formula=formula,
            events=evidence,
        )

    def span(self, start: date, end: date) -> tuple[int, int]:
        if start == self.start and end == self.end:
            return self.begins, self.ends
        return self.contract.day_start(start), self.contract.day_start(end)
