"""`gasbill ingest` and `gasbill preview`."""

from argparse import Namespace
from dataclasses import asdict
from functools import partial

from projections.shared import SharedCache
from service.cli.actions import done
from service.cli.connected import Call, connected, run_connected
from service.cli.reports import print_outlook, waiting_lines
from service.cli.terminal import actor, print_json, progress_bar, say
from service.cli.transfer import restore_file
from service.files.reading import Files
from service.files.summary import Summary
from service.operations import imports, retractions
from service.operations.transfer import is_export
from service.printing import safe, warn

_POINTS_PREVIEWED = 5_000


def ingest(arguments: Namespace) -> int:
    with Files.opened(arguments) as files:
        _, first = files.sources[0]
        if len(files.sources) == 1 and is_export(first.read(200)):
            first.seek(0)
            return restore_file(arguments, first)

        async def store(call: Call) -> None:
            with progress_bar("Storing") as progress:
                options = actor(arguments), arguments.again, progress, call.settings
                counts = await imports.ingest(call.connection, files, *options, partial(_say_how_read, arguments))
            warn(counts.warnings)
            text = f"Read {counts.read} events: {counts.stored} new, {counts.read - counts.stored} already known."
            if counts.superseded:
                text += f" {counts.superseded} of them were corrected since and stay so; --again restates them."
            done(call, "\n".join([text, *waiting_lines(counts.waiting, "Waiting")]), **asdict(counts))

        return run_connected(store, arguments, create=True)


@connected
async def preview(call: Call) -> None:
    with Files.opened(call.arguments) as files, progress_bar("Previewing") as progress:
        found = await imports.preview_files(call.connection, SharedCache(), files, call.settings, progress)
    _say_how_read(call.arguments, found.files)
    return print_json(found) if call.arguments.json else print_outlook(found)


@connected
async def retract(call: Call) -> None:
    given, connection = call.arguments, call.connection
    targets = [await retractions.find_event(connection, name) for name in given.events]
    rows = await retractions.retractions_of(connection, targets)
    events = [row.event for row in rows if row.event]
    found = await imports.foresee(connection, SharedCache(), events, call.settings, most_points=_POINTS_PREVIEWED)
    if rows and given.apply:
        await retractions.retract(connection, rows, actor(given), given.reason)
    if given.json:
        return print_json({"retracted": len(rows) * given.apply, "preview": found})
    for target in targets:
        say(f"{target.label}: {target.type} of {target.subject}")
    if not rows:
        return say("Retracted already; nothing was stored.")
    print_outlook(found, "This issues" if given.apply else "Would issue")
    return say(f"Retracted {len(rows)} events." if given.apply else "Nothing was stored.")


def _say_how_read(arguments: Namespace, summaries: list[Summary]) -> None:
    if not arguments.json:
        print(*(safe(line) for summary in summaries for line in summary.lines()), "", sep="\n", flush=True)
