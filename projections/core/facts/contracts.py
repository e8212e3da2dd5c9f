"""A contract through time: its terms, its calendar and its billing periods."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

from events.envelope import AnyEvent, Event
from events.payloads.contracts import ContractChanged, ContractEnded, ContractStarted
from events.values import local_date
from projections.core.calendar import (
    DAY,
    EARLIEST,
    HOUR,
    LATEST,
    add_months,
    day_holding,
    day_start,
    month_of,
    next_month,
)
from projections.core.facts.catalog import Catalog
from projections.core.facts.conditions import Conditions, Terms
from projections.core.facts.statements import Folded
from projections.core.holds import NeedsHistory

Part = tuple[date, date, Conditions]


@dataclass(slots=True, eq=False)
class Contract:
    """The first terms reach back and the last reach on without end, so every day has a calendar.

    `fellows` are the point's contracts that bill the same gas, at any time, this one included; `previous` is the one
    in force on the day before this one starts. Another system billed the days before `billed_until`. The readings
    before `readings_from` may not be loaded. Automatic groups were decided on `decided_on`, and no further than
    `decided_until`.
    """

    name: str
    start: date
    end: date
    terms: list[Terms]
    ended: Event[ContractEnded] | None
    catalog: Catalog
    _known: list[Conditions]
    fellows: Sequence["Contract"] = ()
    previous: "Contract | None" = None
    billed_until: date = EARLIEST
    readings_from: date = EARLIEST
    decided_on: Sequence[date] = ()
    decided_until: date = LATEST

    def with_terms(self, terms: list[Terms]) -> "Contract":
        return replace(self, terms=terms, _known=[])

    def restate(self, terms: list[Terms]) -> None:
        self.terms, self._known = terms, []

    @property
    def is_monthly(self) -> bool:
        return "readings" not in [terms.fields.cycle for terms in self.terms]

    def terms_on(self, day: date) -> Terms:
        for terms in self.terms:
            if day < terms.end:
                break
        return terms

    def tenure(self, day: date) -> tuple[date, date]:
        """The days around this one on which the contract has the same customer."""
        changes = self.changes_of("customer")
        index = bisect_right(changes, day)
        return changes[index - 1] if index else self.start, changes[index] if index < len(changes) else self.end

    def changes_of(self, *names: str) -> Sequence[date]:
        """The days under contract on which one of these terms takes another value."""
        if len(self.terms) == 1:
            return ()
        return [
            after.start
            for before, after in pairwise(self.terms)
            if self.start < after.start < self.end
            and any(getattr(before.fields, name) != getattr(after.fields, name) for name in names)
        ]

    def on(self, day: date) -> Conditions:
        for conditions in self._known:
            if conditions.start <= day < conditions.end:
                return conditions
        self._known.insert(0, Conditions(self.terms_on(day), self.catalog, day))
        return self._known[0]

    def parts(self, start: date, end: date) -> list[Part]:
        parts = []
        while start < end:
            conditions = self.on(start)
            stop = end if end <= conditions.end else conditions.end
            parts.append((start, stop, conditions))
            start = stop
        return parts

    def day_start(self, day: date) -> int:
        if self.previous and day == self.start == self.previous.end:
            return self.previous.day_start(day)  # or six hours would be billed twice, or not at all
        conditions = self.on(day if day < self.end else self.end - DAY)
        if conditions.start == day != self.start and conditions.terms.start != day:
            # A new tariff version does not move the end of the day before it.
            conditions = self.on(day - DAY)
        return day_start(day, conditions.gas_day)

    def lead(self, day: date) -> "Contract":
        """The contract by whose calendar all the fellows measure that day's gas: one with a recorder, if there is."""
        if len(self.fellows) < 2:
            return self
        current = [fellow for fellow in self.fellows if fellow.start <= day < fellow.end]
        ended = sorted((fellow for fellow in self.fellows if fellow.end <= day), key=lambda fellow: fellow.end)
        recorded = [fellow for fellow in current if fellow.terms_on(day).fields.hourly]
        lead = (recorded or current or ended[-1:] or self.fellows)[0]
        return self if lead.name == self.name else lead

    def metering_hour(self, day: date) -> int:
        """The hour, counted from the epoch, at which that day's gas begins."""
        if EARLIEST < day < LATEST:
            return self.lead(day).day_start(day) // HOUR
        return (day - date(1970, 1, 1)).days * 24

    def metering_day(self, hour: int) -> date:
        day = day_holding(hour * HOUR, False)
        return day if self.metering_hour(day) <= hour else day - DAY

    def recorder_spans(self) -> list[tuple[date, date]]:
        """The days on which the gas is measured by a recorder, in order and merged."""
        fellows = self.fellows or [self]
        if not any(terms.fields.hourly for one in fellows for terms in one.terms):
            return []
        first, last = fellows[0].start, max(one.end for one in fellows)
        spans = sorted(
            (
                max(terms.start, one.start if one.start > first else EARLIEST),
                min(terms.end, one.end if one.end < last else LATEST),
            )
            for one in fellows
            for terms in one.terms
            if terms.fields.hourly
        )
        merged: list[tuple[date, date]] = []
        for start, end in spans:
            if merged and start <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(end, merged[-1][1])
            elif start < end:
                merged.append((start, end))
        return merged

    def instant(self, moment: date) -> int:
        return int(moment.timestamp()) if isinstance(moment, datetime) else self.day_start(moment)

    def day_holding(self, instant: int) -> date:
        day = day_holding(instant, False)
        return day if self.day_start(day) <= instant else day - DAY

    def day_of(self, moment: date) -> date:
        return self.day_holding(self.instant(moment)) if isinstance(moment, datetime) else local_date(moment)

    def periods(self, reading_days: Sequence[date], after: date = EARLIEST) -> Iterator[tuple[date, date]]:
        """Every period that ends after a day, due or not. `reading_days` are the operator's, in order."""
        monthly = self.is_monthly
        start = max(self.start, month_of(after)) if monthly else self._a_start_by(after, reading_days)
        breaks = self._breaks()
        while start < self.end:
            end = next_month(start) if monthly else self._period_end(start, reading_days)
            end = min(end, breaks[bisect_right(breaks, start)])
            if end > after:
                yield start, end
            start = end

    def last_period_by(self, day: date, reading_days: Sequence[date]) -> tuple[date, date] | None:
        """The latest that ends on or before a day."""
        end, _ = next(self.periods(reading_days, after=day), (self.end, self.end))
        return next(self.periods(reading_days, after=end - DAY)) if self.start < end else None

    def _a_start_by(self, day: date, reading_days: Sequence[date]) -> date:
        """A late day, no later than this one, on which a period is sure to start whatever came before."""
        if day >= self.end:
            return self.end
        index = bisect_right(reading_days, day)
        if self.start < (first := month_of(day)) and not _by_readings(self.on(first - DAY)):
            return first
        read = reading_days[index - 1] if index else EARLIEST
        if self.start < read and all(_by_readings(part[2]) for part in self.parts(month_of(read - DAY), read)):
            return read
        if self.start < self.readings_from:
            raise NeedsHistory
        return self.start

    def may_move_until(self, start: date, end: date, reading_days: Sequence[date]) -> date:
        """A reading up to this day can still give the period another end."""
        if not _by_readings(self.on(start)) or end in reading_days:
            return end
        longest, waits_until = self._longest(start)
        return waits_until if end >= longest else end

    def due_on(self, start: date, end: date, reading_days: Sequence[date]) -> date:
        """A period that is cut at the tariff's longest waits for the reading that may still close it."""
        if (end - start).days < 28 or not _by_readings(self.on(start)):
            return end
        longest, waits_until = self._longest(start)
        if end != longest or end in reading_days:
            return end
        return min(day for day in (waits_until, *self._breaks()) if day >= end)

    def _breaks(self) -> list[date]:
        return sorted([*self.changes_of("customer", "area"), self.billed_until, self.end])

    def _longest(self, start: date) -> tuple[date, date]:
        """The end of the longest period from a day, and of its grace."""
        rule = self.on(start).network.periods
        end = min(add_months(start, rule.longest_months), LATEST)
        return end, min(end + timedelta(rule.grace_days), LATEST)

    def _period_end(self, start: date, reading_days: Sequence[date]) -> date:
        conditions = self.on(start)
        if not _by_readings(conditions):
            return next_month(start)
        end, waits_until = self._longest(start)
        if (index := bisect_right(reading_days, start)) < len(reading_days) and reading_days[index] <= waits_until:
            end = reading_days[index]
        return next((first for first, _, later in self.parts(start, end) if not _by_readings(later)), end)


def _by_readings(conditions: Conditions) -> bool:
    return conditions.small and conditions.fields.cycle == "readings"


def contracts_of(events: Folded, catalog: Catalog) -> list[Contract]:
    contracts = []
    for started in events.latest(ContractStarted):
        name, start = started.data.contract, started.data.start
        terms = _terms(started, [event for event in events.stated(ContractChanged) if event.data.contract == name])
        ends = (e for e in events.stated(ContractEnded) if e.data.contract == name and e.data.on >= start)
        ended = max(ends, key=Event.precedence, default=None)  # an end before the start is a mistyped date
        months = terms[-1].fields.term_months
        end = min(ended.data.on if ended else LATEST, add_months(start, months) if months else LATEST)
        for own in terms:
            if (capacity := own.fields.capacity) and capacity.denominator > 1:
                whole = Conditions(own, catalog, max(own.start, start)).network.capacity(capacity)
                own.fields = own.fields.model_copy(update={"capacity": whole})
        if start < end:
            contracts.append(Contract(name, start, end, terms, ended, catalog, []))
            if (billed_until := started.data.billed_until) and billed_until > start:
                contracts[-1].billed_until = billed_until
    return sorted(contracts, key=lambda contract: (contract.start, contract.name))


def _terms(started: Event[ContractStarted], changes: list[Event[ContractChanged]]) -> list[Terms]:
    terms = [Terms(EARLIEST, LATEST, started.data, (started,))]
    set_by: dict[str, AnyEvent] = {}
    for change in sorted(changes, key=lambda event: (event.data.start, event.precedence())):
        changed = change.data.changes()
        set_by |= dict.fromkeys(sorted(changed), change)
        fields = terms[-1].fields.model_copy(update=changed)
        start = change.data.start if change.data.start > started.data.start else EARLIEST
        if terms[-1].start == start:
            terms.pop()
        else:
            terms[-1].end = start
        terms.append(Terms(start, LATEST, fields, (started, *dict.fromkeys(set_by.values()))))
    return terms
