"""Every bill and notice that is due at one point, from a day on."""

from dataclasses import dataclass, field
from datetime import date

from events import limits
from events.payloads.contracts import AdvancesAgreed
from projections.core.bills.advances import Instalments
from projections.core.bills.handover import is_billed_elsewhere, unread_handover
from projections.core.bills.one_offs import one_off_draft, one_off_events
from projections.core.bills.pricing import period_draft
from projections.core.calendar import EARLIEST, LATEST
from projections.core.drafts import Draft, Notice
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.groups.flags import flag, flags
from projections.core.groups.qualification import qualified_contracts
from projections.core.holds import NeedsHistory, TooMuchAtOnce


@dataclass
class Due:
    """`next_due` is the earliest `through` that would add to it.

    `open_periods` has the start and the due day of each contract's next period. No checkpoint may lie after the first
    day of a span in `entangled` and by its last, as the bills on its two sides cannot be calculated apart.
    """

    drafts: list[Draft] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    next_due: date = LATEST
    contracts: list[Contract] = field(default_factory=list)
    plans: list[Instalments] = field(default_factory=list)
    open_periods: list[tuple[date, date]] = field(default_factory=list)
    entangled: list[tuple[date, date]] = field(default_factory=list)

    def periods(self, contract: Contract) -> list[Draft]:
        own = (draft for draft in self.drafts if draft.kind == "period" and draft.contract == contract.name)
        return sorted(own, key=lambda draft: draft.start)

    def settle(self) -> None:
        """Sets instalments off and carries balances, so it comes after whatever changes a period's amount."""
        for plan in self.plans:
            plan.settle(self.periods(plan.contract))


def due_from(point: Point, first_day: date) -> Due:
    """`first_day` starts a period under every contract."""
    contracts, changes_of_group = qualified_contracts(point, point.through)
    due = Due(contracts=contracts)
    for stated, contract in zip(point.contracts, contracts, strict=True):
        since = max(first_day, contract.billed_until)
        billed_until = _add_periods(due, point, contract, since)
        if point.facts.stated(AdvancesAgreed):
            _add_instalments(due, point, contract)
        if len(due.drafts) > limits.DOCUMENTS_A_PASS:
            raise TooMuchAtOnce(f"more than {limits.DOCUMENTS_A_PASS} bills are due at once; check its dates")
        if billed_until >= max(since, contract.start) and billed_until > contract.billed_until:
            # A notice is published with the bill that reaches its day.
            notices = [notice for notice in changes_of_group if notice.contract == contract.name]
            notices += flags(point, stated, since, billed_until)
            if since == contract.billed_until:
                notices += unread_handover(point, contract)
            due.notices += [notice for notice in notices if since <= notice.day <= billed_until]
    for event in one_off_events(point):
        if event.data.on > point.through:
            due.next_due = min(due.next_due, event.data.on)
        elif event.data.on >= first_day:
            draft = one_off_draft(point, event, contracts)
            if not is_billed_elsewhere(point, draft):
                due.drafts.append(draft)
    return due


def _add_periods(due: Due, point: Point, contract: Contract, first_day: date) -> date:
    """Returns the day until which the contract is billed."""
    through, added = point.through, False
    billed_until = min(first_day, through, contract.end) if first_day > contract.start else EARLIEST
    for start, end in contract.periods(point.reading_days, after=min(first_day, through, point.memory.periods_from)):
        if (due_on := contract.due_on(start, end, point.reading_days)) > through:
            due.next_due = min(due.next_due, due_on)
            due.open_periods.append((start, due_on))
            return billed_until if added else min(billed_until, start)
        if start < point.memory.day and end > contract.billed_until:
            raise NeedsHistory  # the checkpoint lay inside an open period, which is now due
        if start >= first_day:
            due.drafts.append(draft := period_draft(point, contract, start, end))
            due.notices += [flag(point, contract, start, *one) for one in draft.flags]
            billed_until, added = end, True
    return billed_until


def _add_instalments(due: Due, point: Point, contract: Contract) -> None:
    plan = Instalments(point, contract, point.through)
    plan.hold_periods(due.periods(contract))
    due.plans.append(plan)
    due.drafts += plan.drafts
    since = max(contract.billed_until, point.memory.day)
    due.notices += [notice for notice in plan.notices if since <= notice.day <= point.through]
    due.next_due = min([due.next_due, plan.next_due, *(n.day for n in plan.notices if n.day > point.through)])
