"""The point's volume between two days: read, recorded or estimated, and never taken as zero for want of data."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import cast

from events.tariff import Estimate
from events.values import Exact
from projections.core.calendar import DAY, EARLIEST, HOUR, LATEST
from projections.core.exact import ratio, rounded, spread
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Fault, Point
from projections.core.facts.recordings import Evidence, Hours, total_of
from projections.core.facts.registers import Chain, Stretch
from projections.core.holds import Hold, labels
from projections.core.volumes.coverage import check_coverage, check_not_replaced
from projections.core.volumes.estimates import (
    DESCRIPTIONS,
    Estimator,
    Method,
    faulty_spans,
    no_estimate,
    split_by_faults,
    stated_share,
)
from projections.core.volumes.seasons import part_of_year

_RECENT_HOURS = 31 * 24
# An expiry with no end has no next period, so what came before it stands in.
_FOR_OPEN_FAULTS: tuple[Estimate, ...] = ("last_readings", "annual")


class Gauge:
    """Measures for one bill, which ends on `end`, and keeps the events that it used and its notes."""

    __slots__ = (
        "_recorder", "by_capacity", "contract", "end", "estimated", "evidence", "notes", "point", "seasonal_from", "wk",
    )  # fmt: skip

    def __init__(self, point: Point, contract: Contract, end: date, wk: Callable[[], Exact]) -> None:
        self.point, self.contract, self.end, self.wk = point, contract, end, wk
        self.evidence: Evidence = {}
        self.notes: dict[str, None] = {}
        self.estimated = False
        self.by_capacity: Exact = 0  # the m³ that were estimated as capacity × hours
        self.seasonal_from = LATEST  # the first day that a profile estimated
        self._recorder = contract.recorder_spans()

    def volume(self, start: date, end: date) -> Exact:
        self.point.require_readings(start)
        check_coverage(self.point, start, end)
        total: Exact = 0
        for chain in self.point.chains:
            total += self.of_chain(chain, start, end)
        return total

    def of_chain(self, chain: Chain, start: date, end: date) -> Exact:
        if not (self.point.faults or self._recorder):
            return self._read(chain, start, end)
        total: Exact = 0
        for first, last, hourly in self._by_recorder(start, end):
            measure = self._recorded if hourly else self._read
            for low, high, fault in split_by_faults(self.point, chain, first, last):
                total += self._faulty(chain, fault, low, high) if fault else measure(chain, low, high)
        return total

    def hourly(self, begins: int, ends: int, evidence: Evidence) -> list[Exact]:
        """The m³ of each whole hour as recorded; 0 where nothing trustworthy was, which proves no excess."""
        start, end = -(-begins // HOUR), ends // HOUR
        total: list[Exact] = []
        for chain in self.point.chains if start < end else ():
            values = self.point.recorded(self.contract, chain, start, end, evidence, daily=False)
            for first, last, _ in faulty_spans(self.point, chain):
                low, high = (min(max(self.contract.metering_hour(day), start), end) - start for day in (first, last))
                values[low:high] = [None] * (high - low)
            known = [value or 0 for value in values] if None in values else cast(list[Exact], values)
            total = [a + b for a, b in zip(total, known, strict=True)] if total else known
        return total

    def _by_recorder(self, start: date, end: date) -> Iterator[tuple[date, date, bool]]:
        cuts = sorted({start, end, *(day for span in self._recorder for day in span if start < day < end)})
        return ((first, last, self.has_recorder(first, last)) for first, last in pairwise(cuts))

    def has_recorder(self, start: date, end: date) -> bool:
        return any(first < end and start < last for first, last in self._recorder)

    def _estimator(self, chain: Chain, day: date) -> Estimator:
        return Estimator(self.point, self.contract, chain, day, self.wk)

    def _note_estimate(self, chain: Chain, basis: str) -> None:
        self.estimated = True
        clause = self.contract.on(self.end - DAY).network.estimates.clause
        self.notes[f"Meter {chain.name} is estimated from {basis} ({clause})."] = None

    def _taken(self, estimator: Estimator, method: Method, since: date, m3: Exact) -> Exact:
        seasonal = estimator.seasons and method != "capacity"
        self._note_estimate(estimator.chain, DESCRIPTIONS[method] + (", by the seasons" if seasonal else ""))
        if seasonal:
            self.seasonal_from = min(self.seasonal_from, since)
        if method == "capacity":
            self.by_capacity += m3
        return m3

    def _read(self, chain: Chain, start: date, end: date) -> Exact:
        if start < chain.first_day and chain.opens == EARLIEST:
            raise Hold("no_reading", f"Meter {chain.name} has no reading on or before {start}. Send meter.read.")
        total: Exact = 0
        for stretch in chain.overlapping(start, end):
            self._use(stretch)
            if self._recorder and self.has_recorder(stretch.start, stretch.end):
                # The recorder's days take what it recorded, and the others what it leaves of the register.
                total += self._recorded(chain, max(start, stretch.start), min(end, stretch.end))
            else:
                total += stretch.volume(start, end)
        if end > chain.last_day and chain.closes == LATEST and chain.last:
            check_not_replaced(self.point, chain, start, end)
            self.evidence[chain.last] = None
            methods = self.contract.on(end - DAY).network.estimates.past_last_reading
            total += self._estimated(chain, methods, chain.last_day, max(start, chain.last_day), end, "meter.read")
        return total

    def _use(self, stretch: Stretch) -> None:
        if stretch.problem:
            raise stretch.problem.with_traceback(None)
        for event in stretch.events:
            self.evidence[event] = None

    def _estimated(
        self, chain: Chain, methods: Sequence[Method], origin: date, start: date, end: date, remedy: str
    ) -> Exact:
        """Both ends are estimated from `origin` by one method, so that periods add up and none catches up."""
        estimator = self._estimator(chain, end - DAY)
        if (found := estimator.first_available(methods, origin, end, self.evidence)) is None:
            raise no_estimate(chain, origin, end, remedy)
        until_end, method = found
        until_start = estimator.by(method, origin, start, {}) if origin < start else 0
        if until_start is None:
            until_start = until_end * ratio((start - origin).days, (end - origin).days)
        return self._taken(estimator, method, start, rounded(until_end) - rounded(min(until_start, until_end)))

    def _faulty(self, chain: Chain, fault: Fault, start: date, end: date) -> Exact:
        self.evidence[fault.event] = None
        if fault.m3 is not None:
            return stated_share(fault, fault.m3, start, end)
        check_not_replaced(self.point, chain, start, end)
        methods = self.contract.on(fault.start).network.estimates.faulty_meter
        if fault.end == LATEST:
            methods = tuple(method for method in methods if method != "next_period") + _FOR_OPEN_FAULTS
            return self._estimated(chain, methods, fault.start, start, end, "the end of the expiry")
        estimator = self._estimator(chain, start)
        if (found := estimator.first_available(methods, fault.start, fault.end, self.evidence)) is None:
            raise no_estimate(chain, fault.start, fault.end, "meter.faulted with m3")
        m3, method = found
        if method == "year_earlier":  # it follows the seasons, where an even spread would not
            return self._estimated(chain, [method], fault.start, start, end, "meter.faulted with m3")
        if method == "capacity":  # the tariffs give it as energy, which whole m³ would miss by a few kWh
            share = ratio(rounded(estimator.capacity(start, end, {}) or 0, 1000), 1000)
        elif estimator.seasons and (whole := part_of_year(fault.start, fault.end, estimator.seasons)):
            low, high = (ratio(part_of_year(fault.start, day, estimator.seasons), whole) for day in (start, end))
            share = rounded(m3, high) - rounded(m3, low)
        else:
            share = stated_share(fault, rounded(m3), start, end)
        return self._taken(estimator, method, start, share)

    def hours(self, chain: Chain, first: int, last: int) -> Hours:
        """Days on which the contracts bill by the register count as not recorded."""
        values: Hours = [None] * (last - first)
        for span in self._recorder:
            low, high = (min(max(self.contract.metering_hour(day), first), last) for day in span)
            if low < high:
                recorded = self.point.recorded(self.contract, chain, low, high, self.evidence, daily=True)
                values[low - first : high - first] = recorded
        return values

    def _recorded(self, chain: Chain, start: date, end: date) -> Exact:
        first, last = self.contract.metering_hour(start), self.contract.metering_hour(end)
        values = self.hours(chain, first, last)
        total = total_of(values)
        if None not in values:
            return total
        opens, closes = self.contract.metering_hour(chain.opens), self.contract.metering_hour(chain.closes)
        missing = [hour for hour, value in enumerate(values, first) if value is None and opens <= hour < closes]
        for stretch in chain.overlapping(start, end):
            low, high = self.contract.metering_hour(stretch.start), self.contract.metering_hour(stretch.end)
            if inside := [hour for hour in missing if low <= hour < high]:
                total += self._filled(chain, stretch, inside[0], len(inside))
                missing = [hour for hour in missing if not low <= hour < high]
        for _, run in groupby(enumerate(missing), key=lambda pair: pair[1] - pair[0]):
            hours = [hour for _, hour in run]
            total += self._estimated_gap(chain, hours[0], hours[-1] + 1)
        return total

    def _filled(self, chain: Chain, stretch: Stretch, first_hour: int, count: int) -> Exact:
        """What the register counted and the recorder did not, spread over the hours that it missed."""
        self._use(stretch)
        if not stretch.has_meter:
            return 0
        low, high = self.contract.metering_hour(stretch.start), self.contract.metering_hour(stretch.end)
        values = self.hours(chain, low, high)
        unrecorded = stretch.m3 - total_of(values)
        if unrecorded < 0:
            raise Hold(
                "recordings_exceed_register",
                f"Meter {chain.name} recorded more from {stretch.start} to {stretch.end} than its register shows "
                f"({labels(stretch.events)}), so its gap cannot be filled. Send the hours or correct a reading.",
            )
        self.notes[f"A gap in the recordings of meter {chain.name} is filled from its register."] = None
        before = values[: first_hour - low].count(None)
        return spread(unrecorded, before, before + count, values.count(None))

    def _estimated_gap(self, chain: Chain, first_hour: int, last_hour: int) -> Exact:
        recordings = self.point.recordings(self.contract)
        start, end = self.contract.metering_day(first_hour), self.contract.metering_day(last_hour - 1) + DAY
        check_not_replaced(self.point, chain, start, end)
        recorded_until = recordings.last_hour_before(chain.meters, self.contract.metering_hour(self.end))
        if recorded_until is None and chain.first_day > start:
            raise Hold("no_reading", f"Meter {chain.name} has nothing before {self.end}. Send meter.recorded.")
        rule = self.contract.on(start).network.estimates
        methods = rule.past_last_reading if rule.unrecorded is None else rule.unrecorded
        estimator = self._estimator(chain, start)
        if found := estimator.first_available(methods, start, end, self.evidence):
            hours = self.contract.metering_hour(end) - self.contract.metering_hour(start)
            return self._taken(estimator, found[1], start, rounded(found[0], ratio(last_hour - first_hour, hours)))
        recent = [] if recorded_until is None else self.hours(chain, recorded_until - _RECENT_HOURS, recorded_until)
        if not (known_hours := len(recent) - recent.count(None)):  # they may all lie on days billed by the register
            raise no_estimate(chain, start, end, "meter.recorded")
        self._note_estimate(chain, "the mean of its last 31 recorded days")
        return rounded(total_of(recent), ratio(last_hour - first_hour, known_hours))
