"""A report of differences, for people."""

from projections.reports import Report
from service.cli.terminal import print_table, say


def print_report(report: Report, verb: str) -> None:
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
        return say(f"No differences: {checked}.")
    return say(
        f"\n{verb} {report.corrections} corrections, {report.new_bills} new bills and {report.holds} holds "
        f"({checked}).\nTotal: {report.net} zł net, {report.vat} zł VAT, {report.gross} zł gross."
    )
