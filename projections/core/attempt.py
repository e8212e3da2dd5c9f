"""One try at bringing a point up to date from a checkpoint. The workers and `Book` differ only in how they load.

The caller loads the facts from `readings_from` and the new recordings, and calls `plan`. It then loads the recordings
from `recordings_from` and the ledger from `first_day`, and calls `finish`. On `NeedsHistory` from either, it goes on
with `wider`, which at the second time is the whole history.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from events.envelope import AnyEvent, Json
from projections.core.bills.due import Due
from projections.core.calculation import calculate
from projections.core.calendar import EARLIEST, LATEST, add_months, month_of
from projections.core.checks.unmatched import may_have_unmatched
from projections.core.corrections import placing
from projections.core.corrections.checkpoints import Checkpoint, Checkpoints
from projections.core.corrections.ledger import Ledger
from projections.core.corrections.news import reach_since
from projections.core.facts.catalog import Catalog
from projections.core.facts.memory import Memory, settled_by
from projections.core.facts.point import Point
from projections.core.facts.reach import Reach
from projections.core.holds import NeedsHistory
from projections.core.reconcile import Outcome, close_the_gap

_WIDE_MONTHS = 14  # an estimate or a load factor looks a year back


@dataclass(slots=True)
class Attempt:
    """The last pass ended at position `seen`. With no `saved` checkpoints, it starts at the point's first day."""

    name: str
    catalog: Catalog
    seen: int = 0
    known_since: int = 0
    recorders: Sequence[str] = ()
    saved: Checkpoints | None = None
    is_wide: bool = False
    start: Checkpoint | None = None
    point: Point | None = None
    recordings_from: date = EARLIEST

    @property
    def readings_from(self) -> date:
        return self.saved.readings_from if self.saved and not self.is_wide else EARLIEST

    @property
    def first_day(self) -> date:
        return self.start.day if self.start else EARLIEST

    def wider(self) -> "Attempt":
        saved = None if self.is_wide else self.saved
        return replace(self, saved=saved, is_wide=True, start=None, point=None, recordings_from=EARLIEST)

    def plan(self, events: Sequence[AnyEvent]) -> None:
        if (saved := self.saved) is None:
            return
        memory = Memory(readings_from=self.readings_from, recordings_from=LATEST, recorders=self.recorders)
        memory.spellings = saved.spellings if self.readings_from > EARLIEST else ()
        point = Point(self.name, events, self.catalog, self.known_since, memory)
        has_same_meters = point.recorders == self.recorders and point.has_plain_meters
        if has_same_meters and not may_have_unmatched(point, self.seen):
            self.start = saved.latest_beyond(reach_since(point, self.seen), point.through)
        if self.first_day < self.readings_from:
            raise NeedsHistory
        if start := self.start:
            self.point, self.recordings_from = point, self._recordings_needed_from(point, saved)
            memory.day, memory.periods_from = start.day, start.periods_from
            memory.made_at, memory.balances = start.made_at, start.balances
            memory.values, memory.recordings_from = settled_by(saved.values, start.day), self.recordings_from

    def _recordings_needed_from(self, point: Point, saved: Checkpoints) -> date:
        day = self.first_day
        if not point.recorders:
            return LATEST
        if self.is_wide:
            return add_months(day, -_WIDE_MONTHS)
        if any(contract.on(day).small for contract in point.contracts_on(day)):
            return add_months(month_of(day), -2)  # two months above the limit outgrow a small group
        no_period_is_due = saved.periods_until <= day and point.through < saved.next_period_due
        return LATEST if no_period_is_due else day

    def loaded(self, events: Sequence[AnyEvent]) -> Point:
        if self.point is None or self.point.events is not events:
            known_since = self.known_since or next((e.position for e in events if e.subject == self.name), 0)
            self.point = Point(self.name, events, self.catalog, known_since, self.point.memory if self.point else None)
        return self.point

    def finish(
        self, point: Point, ledger: Ledger, time: str, because: Sequence[Json] = (), since: date = EARLIEST
    ) -> Outcome:
        """With `since`, a calculation of the whole history leaves alone the bills that end by that day."""
        due = calculate(point, ledger, self.first_day)
        placed, horizon = placing.place(point, due, ledger, self.start)
        first_day = self._issued_from(point, due, ledger, placed, since) if since > EARLIEST else self.first_day
        outcome = close_the_gap(point, due, ledger, time, first_day, because)
        earlier = [one for one in self.saved.days if one.day <= self.first_day] if self.saved else []
        outcome.checkpoints = placing.kept(point, due, [*earlier, *placed])
        outcome.horizon, outcome.billed_until = horizon, horizon.rates
        return outcome

    def _issued_from(self, point: Point, due: Due, ledger: Ledger, placed: list[Checkpoint], since: date) -> date:
        """Early enough for the news since the last pass too, as no later pass will look at them."""
        if not self.seen or not point.has_plain_meters or point.through < point.through_at(self.seen):
            return EARLIEST
        reach = reach_since(point, self.seen).joined(Reach(volumes=since))
        unbilled = min([draft.start for draft in due.drafts if draft.bill not in ledger], default=LATEST)
        days = [one.day for one in placed if not (one.is_inside_a_period or one.horizon.is_within(reach))]
        return max([day for day in days if day <= unbilled], default=EARLIEST)
