"""Runs, rebuilds, republishing and approvals."""

from collections import defaultdict

from projections.shared import SharedCache
from service import clock
from service.cli.connected import Call, connected
from service.cli.reports import print_doubts, print_report
from service.cli.terminal import actor, print_json, progress_bar, say
from service.descriptions import describe_event
from service.operations import approvals as guard
from service.operations import bundled_tariffs
from service.operations.rebuild import rebuild_read_models
from service.operations.republish import Range
from service.operations.republish import republish as queue_again
from service.operations.runs import request_run, tariff_warnings
from service.printing import warn


def done(call: Call, text: str, **fields: object) -> None:
    return print_json(fields) if call.arguments.json else say(text)


@connected
async def run(call: Call) -> None:
    given, settings = call.arguments, call.settings
    through = given.through or settings.run_through(clock.today())
    run_id = await request_run(call.connection, settings, through, given.point, actor(given), given.now)
    warn(await tariff_warnings(call.connection, SharedCache(), clock.today()))
    done(call, f"Stored a run through {through} for {given.point or 'all points'}.", id=run_id, through=through)


@connected
async def rebuild(call: Call) -> None:
    with progress_bar("Rebuilding", await call.connection.fetchval("SELECT count(*) FROM points")) as progress:
        points = await rebuild_read_models(call.settings, actor(call.arguments), progress)
    done(call, f"Rebuilt the read models of {points} points. Nothing was issued.", points=points)


@connected
async def republish(call: Call) -> None:
    wanted = Range.model_construct(**{name: getattr(call.arguments, name) for name in Range.model_fields})
    count = await queue_again(call.connection, wanted, actor(call.arguments))
    done(call, f"Queued {count} documents; the relay sends them.", documents=count)


@connected
async def upgrade_tariffs(call: Call) -> None:
    with progress_bar("Previewing") as progress:
        found = await bundled_tariffs.upgrade(call.connection, actor(call.arguments), call.arguments.apply, progress)
    if call.arguments.json:
        return print_json(found)
    if not found.tariffs:
        return say("The store's bundled tariffs are up to date.")
    say(f"This release has newer versions of: {', '.join(found.tariffs)}.")
    for version in found.own_rules:
        say(f"Your version of {version} keeps its own rules. Compare them with `gasbill tariffs show`.")
    print_report(found.preview, "They issue")
    if found.published:
        return say("Published. If they correct more than the guard allows, they wait in `gasbill approvals`.")
    return say("Nothing was stored. Add --apply to publish them.")


@connected
async def approvals(call: Call) -> None:
    waiting = await guard.withheld(call.connection)
    if call.arguments.json:
        return print_json(waiting)
    batches: dict[int, list[guard.Withheld]] = defaultdict(list)
    for fact in waiting:
        batches[fact.preview.batch or fact.position].append(fact)
    for facts in batches.values():
        for fact in facts:
            say(f"Position {fact.position} ({fact.state}): {fact.event['type']} {describe_event(fact.event)}")
        if len(facts) > 1:
            say("These arrived together and count together; --together decides on them all.")
        preview = facts[0].preview
        print_doubts(preview.doubts)
        shown = preview.model_copy(update={"differences": preview.differences[:10], "by_point": {}})
        print_report(shown, "Would issue", "No issued bill changes")
        say()
    return None if waiting else say("No shared fact waits for approval.")


async def _decide(call: Call, approved: bool) -> None:
    given = call.arguments
    await guard.decide(call.connection, given.position, approved, actor(given), given.reason, given.together)
    text = "Approved; the workers issue its corrections." if approved else "Rejected; it will not take effect."
    done(call, text, position=given.position, approved=approved)


@connected
async def approve(call: Call) -> None:
    await _decide(call, True)


@connected
async def reject(call: Call) -> None:
    await _decide(call, False)
