"""Flags a change to the time that another system billed, as no correction follows from it here.

The history counts as complete once a run has reached `billed_until`. Readings that fill a period which could not be
measured then are still part of moving in.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date

from events.envelope import AnyEvent
from events.payloads.base import Referenced
from events.payloads.contracts import ContractStarted
from events.payloads.metering import MeterRecorded, RegisterState
from events.payloads.operations import BillingRun
from events.values import local_date
from projections.core.bills.pricing import period_draft
from projections.core.calendar import DAY, EARLIEST, LATEST
from projections.core.drafts import Draft, Notice
from projections.core.exact import decimal, money
from projections.core.facts.catalog import VAT_SUBJECTS
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.groups.flags import flag
from projections.core.groups.qualification import qualified_contracts
from projections.core.holds import Hold, NeedsHistory, labels
from projections.core.volumes.period import Period

_SHOWN = 6


def changed_histories(point: Point, first_day: date) -> Iterator[Notice]:
    for contract in point.contracts:
        day = contract.billed_until
        if day == EARLIEST or day < first_day or (closed := _closed_at(point, contract)) is None:
            continue
        if point.memory.is_resumed:
            raise NeedsHistory
        if not (late := _late_events(point, day, closed)):
            continue
        changes = list(_changes(_history(point.as_at(closed), contract), _history(point, contract)))
        if reported := [event for event in late if isinstance(event.data, Referenced) and _first_day(event) < day]:
            changes.append(f"reported late: {labels(reported)}")
        if changes:
            listed = "; ".join(changes[:_SHOWN]) + ("; and more" if changes[_SHOWN:] else "")
            message = f"The time before {day}, which another system billed, has changed ({listed}). Correct it there."
            yield flag(point, contract, day, "billed_history_changed", message, "", late)


def _closed_at(point: Point, contract: Contract) -> int | None:
    """The position of the first run that reached `billed_until` after the contract had stated it."""
    day = contract.billed_until
    stated = min(
        event.position
        for event in point.facts.stated(ContractStarted)
        if (event.data.contract, event.data.billed_until) == (contract.name, day)
    )
    runs = [run.position for run in point.facts.stated(BillingRun) if run.position > stated and run.data.through >= day]
    shared = point.catalog.runs().first_reaching(day, after=stated)
    return min([*runs, *([shared.position] if shared else [])], default=None)


def _late_events(point: Point, day: date, closed: int) -> list[AnyEvent]:
    own = [event for event in point.events if event.position > closed and _first_day(event) < day]
    shared, now = point.catalog.shared, point.catalog.position
    subjects = [name for name in (*point.subjects, *VAT_SUBJECTS) if shared.reach_between([name], closed, now) < day]
    return own + [e for name in subjects for e in shared.events_between(name, closed, now) if shared.reach(e) < day]


def _first_day(event: AnyEvent) -> date:
    """The first day that an event speaks of. A register speaks of the days before it."""
    data = event.data
    if isinstance(data, BillingRun):
        return LATEST
    if isinstance(data, RegisterState):
        return data.at - DAY
    if isinstance(data, MeterRecorded | Referenced):
        return local_date(getattr(data, "start", None) or getattr(data, "on", EARLIEST))
    return EARLIEST  # a contract's event or a retraction can reach any day


def _history(point: Point, contract: Contract) -> dict[date, Draft]:
    """The periods before `billed_until`, as they would be billed here."""
    day = contract.billed_until
    drafts = {}
    for own in qualified_contracts(point, day)[0]:
        for start, end in own.periods(point.reading_days) if own.name == contract.name else ():
            if start >= day:
                break
            drafts[start] = _measured_draft(point, own, start, end)
    return drafts


def _measured_draft(point: Point, contract: Contract, start: date, end: date) -> Draft:
    """The volume of an old period is known even where its tariff is not."""
    draft = period_draft(point, contract, start, end)
    if not draft.measured:
        with suppress(Hold):
            draft.m3, draft.measured = Period(point, contract, start, end).m3(), True
    return draft


def _changes(then: dict[date, Draft], now: dict[date, Draft]) -> Iterator[str]:
    for start, old in then.items():
        new = now.get(start)
        if not old.measured:
            continue
        if new is None or not new.measured:
            yield f"from {start}: {decimal(old.m3)} m3, now {'no such period' if new is None else 'not measurable'}"
        elif old.customer != new.customer:
            yield f"from {start}: customer {old.customer}, now {new.customer}"
        elif not (old.hold or new.hold) and (old.m3, old.gross()) != (new.m3, new.gross()):
            before, after = (f"{decimal(draft.m3)} m3 and {money(draft.gross())} zł" for draft in (old, new))
            yield f"from {start}: {before}, now {after}"
        elif old.m3 != new.m3:
            yield f"from {start}: {decimal(old.m3)} m3, now {decimal(new.m3)} m3"
