"""The commands that only read."""

import sys

from events.envelope import Json
from projections.shared import SharedCache
from service import clock
from service.cli import DIFFERENCES
from service.cli.connected import Call, connected
from service.cli.terminal import print_json, print_table, say
from service.descriptions import describe_event
from service.operations import history as log
from service.operations.consumption import running_estimate
from service.operations.explain import Explanation
from service.operations.explain import explain as explained
from service.operations.paging import Page
from service.operations.runs import ending_text
from service.operations.status import status as current_status
from service.operations.unmatched import page as unmatched_page
from service.printing import document_text, local_time, period_text, quantities_text, reference_text


def print_page(call: Call, page: Page, headings: list[str], rows: list[list[object]], empty: str) -> None:
    if call.arguments.json:
        return print_json(page)
    print_table(headings, rows, empty)
    return print(f"There may be more: --after {page.next}", file=sys.stderr) if page.next else None


@connected
async def status(call: Call) -> int:
    found = await current_status(call.connection, call.settings)
    if call.arguments.json:
        print_json(found)
    else:
        lag = found.kafka_error or "not known: set GASBILL_KAFKA" if found.consumer_lag is None else found.consumer_lag
        reasons = ", ".join(f"{count} {reason}" for reason, count in found.holds.items())
        rows = [
            ("store", found.store),
            ("log position", found.log_position),
            ("consumer lag", lag),
            ("backlog", f"{found.backlog} marks, oldest {found.backlog_age_seconds:.0f} s"),
            ("shared facts in progress", found.facts_in_progress),
            ("unfinished replays", found.replays_in_progress),
            ("outbox", f"{found.outbox} documents, oldest {found.outbox_age_seconds:.0f} s"),
            *((f"  {name}", f"refused by Kafka: {error}") for name, error in found.refused_by_kafka.items()),
            ("holds", reasons or 0),
            ("unmatched events", ", ".join(f"{count} {reason}" for reason, count in found.unmatched.items()) or 0),
            ("dead letters", found.dead_letters),
            ("gaps", len(found.gaps)),
            *((f"  {gap.id}", gap.text) for gap in found.gaps),
            ("awaiting approval", found.awaiting_approval),
            ("parked points", found.parked),
            *((f"  {point}", error) for point, error in found.parked_points.items()),
        ]
        print_table(["", "now"], rows)
        for name, day in found.ending_tariffs.items():
            say(f"\nThe {ending_text(name, day)}.")
        if found.barred:
            say(f"\nThe store issues nothing: {found.barred}.")
        if found.outdated_tariffs:
            names = ", ".join(found.outdated_tariffs)
            say(f"\nThe store's bundled tariffs are older than this release's: {names}. See `gasbill tariffs upgrade`.")
    return DIFFERENCES if found.needs_operator else 0


@connected
async def bills(call: Call) -> None:
    given = call.arguments
    page = await log.bills(call.connection, given.point, given.as_of, given.after, given.limit)
    rows = [
        [
            d["bill"],
            d["version"],
            period_text(d["period"]),
            d["basis"],
            d["m3"],
            d["kwh"],
            d["net"],
            d["vat"],
            d["gross"],
        ]
        for d in (document["data"] for document in page.items)
    ]
    headings = ["bill", ">version", "period", "basis", ">m3", ">kWh", ">net", ">VAT", ">gross"]
    print_page(call, page, headings, rows, "No bills.")


@connected
async def history(call: Call) -> None:
    given = call.arguments
    page = await log.history(call.connection, given.point, given.as_of, given.after, given.limit)
    rows = [
        [item["position"], local_time(item["stored_at"]), e["type"], reference_text(e), describe_event(e), _fate(item)]
        for item in page.items
        if (e := item["event"])
    ]
    print_page(
        call,
        page,
        [">position", "stored", "type", "event", "what", "state"],
        rows,
        "Nothing was known then.",
    )


def _fate(item: Json) -> str:
    return " by ".join(item[name] for name in ("state", "because") if name in item)


@connected
async def holds(call: Call) -> None:
    page = await log.holds(call.connection, None, call.arguments.after, call.arguments.limit)
    rows = [[hold["bill"], hold["reason"], hold["message"]] for hold in page.items]
    print_page(call, page, ["bill", "reason", "what would release it"], rows, "No bill is held.")


@connected
async def unmatched(call: Call) -> None:
    page = await unmatched_page(call.connection, SharedCache(), call.arguments.after, call.arguments.limit)
    rows = [[one["subject"], one["reason"], one["count"], one["nearest"], one["message"]] for one in page.items]
    print_page(call, page, ["subject", "reason", ">events", "nearest", "what"], rows, "No event is unmatched.")
    if await call.connection.fetchval("SELECT EXISTS (SELECT FROM marks) OR EXISTS (SELECT FROM surveys)"):
        print("Some points still wait for a worker, so this list can change.", file=sys.stderr)


@connected
async def estimate(call: Call) -> None:
    found = await running_estimate(call.connection, SharedCache(), call.arguments.point, clock.today())
    if call.arguments.json:
        return print_json(found)
    rows = [
        [d["contract"], period_text(d["period"]), d.get("message") or quantities_text(d), d.get("net"), d.get("gross")]
        for d in found
    ]
    return print_table(["contract", "so far", "use", ">net", ">gross"], rows, "No contract runs today.")


@connected
async def explain(call: Call) -> None:
    given = call.arguments
    found = await explained(call.connection, given.bill, given.as_of, given.version)
    return print_json(found) if given.json else _print_explanation(found)


def _print_explanation(found: Explanation) -> None:
    if found.hold:
        say(f"HELD  {found.bill}\n  {found.hold['reason']}: {found.hold['message']}\n")
    if not found.versions:
        return
    document = found.versions[-1].document
    say(document_text(document))
    lines = document["data"]["lines"]
    rows = [
        [fact.type, f"{fact.source}/{fact.id}", fact.summary, _used_by(index, lines)]
        for index, fact in enumerate(found.evidence)
    ]
    print_table(["it rests on", "event", "what it says", "lines"], rows)
    for version in found.versions:
        data = version.document["data"]
        say(f"\nVersion {data['version']}, issued {local_time(version.issued_at)}: {data['gross']} zł")
        for change in version.changes:
            say(f"  {change.what}: {change.before or 'none'} → {change.after or 'none'}")
        for cause in version.causes if data["version"] > 1 else ():
            say(f"  because of {cause.type} {cause.source}/{cause.id}: {cause.summary}")


def _used_by(index: int, lines: list[Json]) -> str:
    return ", ".join(str(number) for number, line in enumerate(lines, 1) if index in line["evidence"])
