"""Everything that is due at one point, from a day on."""

from dataclasses import dataclass, field
from datetime import date

from events import limits
from events.payloads.contracts import AdvancesAgreed
from projections.core.bills.advances import Instalments
from projections.core.bills.one_offs import one_off_draft, one_off_events
from projections.core.bills.pricing import period_draft
from projections.core.calendar import EARLIEST, LATEST
from projections.core.corrections.ledger import Ledger
from projections.core.corrections.waivers import add_waivers
from projections.core.drafts import Draft, Notice
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.groups.flags import flags
from projections.core.groups.qualification import Qualifier, is_automatic


class TooMuchAtOnce(Exception):
    """A point exceeds a limit on its output; nothing is issued for it."""


@dataclass
class Calculation:
    """`next_due` is the earliest `through` that would add to it."""

    drafts: list[Draft] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    next_due: date = LATEST


def calculate(point: Point, ledger: Ledger, first_day: date = EARLIEST) -> Calculation:
    """`first_day` starts a period under every contract. With an empty ledger nothing is waived."""
    result = Calculation()
    contracts = [_add_contract(result, point, contract, ledger, first_day) for contract in point.contracts]
    for event in one_off_events(point):
        if event.data.on > point.through:
            result.next_due = min(result.next_due, event.data.on)
        elif event.data.on >= first_day:
            result.drafts.append(one_off_draft(point, event, contracts))
    return result


def _add_contract(result: Calculation, point: Point, stated: Contract, ledger: Ledger, first_day: date) -> Contract:
    contract, through = stated, point.through
    notices: list[Notice] = []
    if is_automatic(stated):
        qualifier = Qualifier(point, stated, through)
        contract, notices = qualifier.qualified(), qualifier.notices
    drafts: list[Draft] = []
    billed_until = min(first_day, through) if first_day > contract.start else EARLIEST
    for start, end in contract.periods(point.reading_days, after=min(first_day, through)):
        if end > through:
            result.next_due = min(result.next_due, end)
            billed_until = min(billed_until, start) if not drafts else billed_until
            break
        if start >= first_day:
            drafts.append(period_draft(point, contract, start, end))
            billed_until = end
    issued = [e for e in ledger.values() if e.version and e.kind == "period" and e.contract == contract.name]
    add_waivers(point, contract, drafts, issued)
    if point.facts.stated(AdvancesAgreed):
        instalments = Instalments(point, contract, through)
        instalments.settle(drafts)
        drafts += instalments.drafts
        result.notices += [notice for notice in instalments.notices if notice.day <= through]
        result.next_due = min(
            [result.next_due, instalments.next_due, *(n.day for n in instalments.notices if n.day > through)]
        )
    result.drafts += drafts
    if len(result.drafts) > limits.DOCUMENTS_A_PASS:
        raise TooMuchAtOnce(f"more than {limits.DOCUMENTS_A_PASS} bills are due at once; check its dates")
    if billed_until >= max(first_day, contract.start):
        # A notice is published with the bill that reaches its day.
        notices += flags(point, stated, first_day, billed_until)
        result.notices += [notice for notice in notices if first_day <= notice.day <= billed_until]
    return contract
