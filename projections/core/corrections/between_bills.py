"""The rules that span bills.

Drafts never contradict each other, so what stands is right as long as all bills follow their drafts. A held bill does
not: its old version stands. These rules keep the bills around it in step with that version until it is released.

1. No other bill takes days, fees or gas that the old version holds, and none moves the register at its ends.
2. A bill whose days have passed to the held one is not cancelled.
3. The instalments that the old version set off stay as they were.

A bill that names the wrong customer never stays; `reconcile` corrects it to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from projections.core.bills.due import Due
from projections.core.calendar import EARLIEST, LATEST
from projections.core.corrections.ledger import Entry, Ledger
from projections.core.drafts import Draft
from projections.core.exact import decimal
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.succession import sides_of
from projections.core.groups.qualification import qualified_contracts
from projections.core.holds import Hold, NeedsHistory
from projections.core.volumes.period import Period
from projections.core.volumes.positions import Positions, closing, opening

WAITING = "waits_for_held_bill"
Moment = TypeVar("Moment", date, int)


def keep_in_step(point: Point, due: Due, ledger: Ledger) -> None:
    """Holds the drafts that must wait, and adds a held draft for each bill whose cancellation must."""
    stuck = [draft for draft in due.drafts if draft.hold and draft.kind == "period" and _stays(draft, ledger)]
    if not stuck:
        return
    if point.memory.is_resumed:
        raise NeedsHistory
    due.entangled.append((EARLIEST, LATEST))
    contracts = {contract.name: contract for contract in due.contracts}
    pending = [_OldVersion(point, contracts[draft.contract or ""], ledger[draft.bill], draft, draft) for draft in stuck]
    while pending:
        old = pending.pop(0)
        _keep_instalments(old, due, ledger)
        for draft in [] if old.is_still_true() else _hold_neighbours(old, due, ledger, contracts):
            if _stays(draft, ledger):
                pending.append(
                    _OldVersion(point, contracts[draft.contract or ""], ledger[draft.bill], draft, old.cause)
                )


@dataclass
class _OldVersion:
    """What stands of a held period bill. `cause` is the bill whose own hold began it."""

    point: Point
    contract: Contract
    entry: Entry
    draft: Draft
    cause: Draft

    @cached_property
    def now(self) -> Period:
        return Period(self.point, self.contract, self.entry.starts_on, self.entry.ends_on)

    @cached_property
    def then(self) -> Period:
        """The same days on the facts that the version was issued from."""
        point = self.point.as_at(self.entry.seen)
        contracts, _ = qualified_contracts(point, point.through)
        contract = next((one for one in contracts if one.name == self.entry.contract), self.contract)
        return Period(point, contract, self.entry.starts_on, self.entry.ends_on)

    @cached_property
    def registers(self) -> tuple[Positions, Positions]:
        return opening(self.then), closing(self.then)

    def is_still_true(self) -> bool:
        return _has_same_gas(self.draft, self.entry) and self.now.owned_months() == self.then.owned_months()

    def competes_with(self, other: Period) -> bool:
        return bool(sides_of(other.contract) & (sides_of(self.then.contract) | sides_of(self.contract)))

    def collides_with(self, other: Period, unchanged: Sequence[Period]) -> bool:
        then, (opened, closed) = self.then, self.registers
        if _overlap((other.begins, other.ends), (self.entry.begins, self.entry.ends)):
            return True
        if _overlap(other.owned_months(), then.owned_months()):
            return True
        # A bill that keeps its gas while one of its ends moves passes the move on to the next.
        after = _reached(then.end, {(one.start, one.end) for one in unchanged})
        before = _reached(then.start, {(one.end, one.start) for one in unchanged})
        if other.start in after and _differ(closed, closing(self.now)):
            return True
        if other.end in before and _differ(opened, opening(self.now)):
            return True
        return _count_the_same_gas(self.registers, (opening(other), closing(other)))

    def hold(self) -> Hold:
        return Hold(
            WAITING,
            f"Bill {self.cause.bill} is held, and its old version stands. To change this bill alone would bill some "
            "gas, days or instalments twice, or not at all. Release that one, and this one follows.",
        )


def _hold_neighbours(old: _OldVersion, due: Due, ledger: Ledger, contracts: dict[str, Contract]) -> list[Draft]:
    changing, unchanged, held = [], [], []
    for draft in (draft for draft in due.drafts if draft.kind == "period"):
        if old.competes_with(period := Period(old.point, contracts[draft.contract or ""], draft.start, draft.end)):
            if _stays(draft, ledger) and _has_same_gas(draft, ledger[draft.bill]):
                unchanged.append(period)
            elif not draft.hold:
                changing.append((draft, period))
    for draft, period in changing:
        if old.collides_with(period, unchanged):
            draft.hold, draft.lines = old.hold(), []
            held.append(draft)
    for entry in _to_be_cancelled(due, ledger, "period"):
        taken_over = _overlap((entry.starts_on, entry.ends_on), (old.draft.start, old.draft.end))
        if taken_over and (entry.contract, entry.customer) == (old.draft.contract, old.draft.customer):
            held.append(_as_it_stands(entry, old))
            due.drafts.append(held[-1])
    return held


def _keep_instalments(old: _OldVersion, due: Due, ledger: Ledger) -> None:
    def is_set_off(contract: str | None, start: date) -> bool:
        return contract == old.entry.contract and old.entry.starts_on <= start < old.entry.ends_on

    for draft in due.drafts:
        if draft.kind == "advance" and is_set_off(draft.contract, draft.start):
            entry = ledger.get(draft.bill)
            amount = (entry.customer, entry.net + entry.vat) if entry and entry.stands else None
            if draft.hold or amount != (draft.customer, draft.gross()):
                draft.hold, draft.lines = draft.hold or old.hold(), []
                draft.customer = amount[0] if amount else draft.customer
    cancelled = _to_be_cancelled(due, ledger, "advance")
    due.drafts += [_as_it_stands(entry, old) for entry in cancelled if is_set_off(entry.contract, entry.starts_on)]


def _stays(draft: Draft, ledger: Ledger) -> bool:
    entry = ledger.get(draft.bill)
    return bool(entry and entry.stands and entry.customer == draft.customer)


def _has_same_gas(draft: Draft, entry: Entry) -> bool:
    same_hours = (draft.begins, draft.ends) == (entry.begins, entry.ends)
    return same_hours and draft.measured and [Fraction(decimal(draft.m3))] == [v.m3 for v in entry.versions()[-1:]]


def _to_be_cancelled(due: Due, ledger: Ledger, kind: str) -> list[Entry]:
    drafted = {draft.bill for draft in due.drafts}
    found = (entry for entry in ledger.values() if entry.kind == kind and entry.stands and entry.bill not in drafted)
    return sorted(found, key=lambda entry: entry.bill)


def _as_it_stands(entry: Entry, old: _OldVersion) -> Draft:
    draft = entry.blank()
    draft.hold, draft.events = old.hold(), old.cause.events
    return draft


def _overlap(one: tuple[Moment, Moment], other: tuple[Moment, Moment]) -> bool:
    return max(one[0], other[0]) < min(one[1], other[1])


def _reached(day: date, steps: set[tuple[date, date]]) -> set[date]:
    days = {day}
    while further := {end for start, end in steps if start in days} - days:
        days |= further
    return days


def _differ(then: Positions, now: Positions) -> bool:
    return then != now or None in now.values()


def _count_the_same_gas(one: tuple[Positions, Positions], other: tuple[Positions, Positions]) -> bool:
    """Each is a period's opening and closing registers. A meter that came or went in it has only one of them."""
    for meter in (one[0].keys() | one[1].keys()) & (other[0].keys() | other[1].keys()):
        lows = [low for side in (one, other) if (low := side[0].get(meter)) is not None]
        highs = [high for side in (one, other) if (high := side[1].get(meter)) is not None]
        if lows and highs and max(lows) < min(highs):
            return True
    return False
