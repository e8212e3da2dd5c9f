"""A report of differences, for people."""

import sys
from collections.abc import Sequence

from projections.core.checks.typos import Doubt
from projections.reports import Report
from service.cli.terminal import print_table, say
from service.operations.imports import Previewed
from service.printing import warn

_SHOWN = 20


def print_report(report: Report, verb: str, nothing: str = "No differences") -> None:
    rows = [[d.bill, d.type, d.version, d.reason, d.net, d.vat, d.gross] for d in report.differences]
    print_table(["bill", "document", ">version", "reason", ">Δ net", ">Δ VAT", ">Δ gross"], rows)
    if len(rows) < report.count:
        say(f"… and {report.count - len(rows)} more.")
    if len(report.by_point) > 1:
        say()
        print_table(["point", ">Δ gross"], report.by_point.items())
    for point, error in report.failures.items():
        say(f"{point} cannot be calculated: {error}")
    checked = f"{report.bills_checked} bills checked at {report.points} points"
    if not report.count:
        return say(f"{nothing}: {checked}.")
    return say(
        f"\n{verb} {report.corrections} corrections, {report.new_bills} new bills and {report.holds} holds "
        f"({checked}).\nTotal: {report.net} zł net, {report.vat} zł VAT, {report.gross} zł gross."
    )


def print_doubts(doubts: Sequence[Doubt]) -> None:
    print_table(["looks mistyped", ">old", ">new", "why"], [[d.what, d.old, d.new, d.why] for d in doubts])


def waiting_lines(waiting: Sequence[str], verb: str) -> list[str]:
    more = [f"… and {len(waiting) - _SHOWN} more."] if len(waiting) > _SHOWN else []
    heading = f"{verb} for approval, with no effect until then (see `gasbill approvals`):"
    return [heading, *(f"  {text}" for text in [*waiting[:_SHOWN], *more])] if waiting else []


def print_outlook(found: Previewed, verb: str = "Would issue") -> None:
    upcoming = found.next_run
    print_report(found, verb, "Nothing is issued at once" if upcoming.count or found.doubts else "No differences")
    if upcoming.count or upcoming.failures:
        say(f"\nThe next run, through {found.next_run_through}:")
        print_report(
            upcoming.model_copy(update={"differences": upcoming.differences[:_SHOWN], "by_point": {}}), "It adds"
        )
    if found.waiting:
        say("\n".join(["", *waiting_lines(found.waiting, "Would wait" if verb == "Would issue" else "Waiting")]))
    sys.stdout.flush()
    warn(found.warnings)
