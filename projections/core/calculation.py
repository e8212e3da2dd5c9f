"""What is due at one point, given what was issued there."""

from datetime import date

from projections.core.bills.due import Due, due_from
from projections.core.calendar import EARLIEST
from projections.core.corrections.between_bills import keep_in_step
from projections.core.corrections.billed_elsewhere import changed_histories
from projections.core.corrections.ledger import Ledger
from projections.core.corrections.waivers import waive
from projections.core.facts.point import Point
from projections.core.holds import TooMuchAtOnce

__all__ = ["Calculation", "TooMuchAtOnce", "calculate"]
Calculation = Due


def calculate(point: Point, ledger: Ledger, first_day: date = EARLIEST) -> Due:
    """`first_day` starts a period under every contract. With an empty ledger nothing is waived."""
    due = due_from(point, first_day)
    keep_in_step(point, due, ledger)
    periods = [draft for draft in due.drafts if draft.kind == "period"]
    issued = [entry for entry in ledger.values() if entry.version and entry.kind == "period"]
    due.entangled += waive(point, due.contracts, periods, issued)
    due.settle()
    due.notices += changed_histories(point, first_day)
    return due
