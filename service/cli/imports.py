"""`gasbill ingest` and `gasbill preview`."""

from argparse import Namespace
from dataclasses import asdict

from projections.shared import SharedCache
from service.cli.actions import done
from service.cli.connected import Call, connected, run_connected
from service.cli.reports import print_report
from service.cli.terminal import actor, print_json, progress_bar
from service.cli.transfer import restore_file
from service.files.reading import Files
from service.operations import imports
from service.operations.transfer import is_export


def ingest(arguments: Namespace) -> int:
    with Files.opened(arguments) as files:
        _, first = files.sources[0]
        if len(files.sources) == 1 and is_export(first.read(200)):
            first.seek(0)
            return restore_file(arguments, first)

        async def store(call: Call) -> None:
            with progress_bar("Storing") as progress:
                counts = await imports.ingest(call.connection, files, actor(arguments), arguments.again, progress)
            text = f"Read {counts.read} events: {counts.stored} new, {counts.read - counts.stored} already known."
            if counts.superseded:
                text += f" {counts.superseded} of them were corrected since and stay so; --again restates them."
            done(call, text, **asdict(counts))

        return run_connected(store, arguments, create=True)


@connected
async def preview(call: Call) -> None:
    with Files.opened(call.arguments) as files, progress_bar("Previewing") as progress:
        report = await imports.preview(call.connection, SharedCache(), files.events(), progress)
    return print_json(report) if call.arguments.json else print_report(report, "Would issue")
