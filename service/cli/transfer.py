"""`gasbill export` and `gasbill restore`."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from service.cli.actions import done
from service.cli.connected import Call, connected, run_connected
from service.cli.terminal import progress_bar
from service.errors import Refused
from service.files.text import as_text, open_bytes
from service.operations import transfer


@contextmanager
def _output(name: str | None) -> Iterator[IO[bytes]]:
    """A file appears whole or not at all, so a failed export never replaces a good one."""
    if name is None:
        yield sys.stdout.buffer
        return
    path = Path(name)
    partial = path if path.exists() and not path.is_file() else path.with_name(path.name + ".partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise Refused(f"{name}: {error.strerror}") from None
    try:
        with file:
            yield file
        if partial != path:
            partial.replace(path)
    finally:
        if partial != path:
            partial.unlink(missing_ok=True)


@connected
async def export(call: Call) -> None:
    given = call.arguments
    if given.what == "log" and (given.point or given.as_of):
        raise Refused("the log is exported whole; --point and --as-of are for bills")
    chunks = (
        transfer.export_log(call.connection)
        if given.what == "log"
        else transfer.export_bills(call.connection, given.point, given.as_of)
    )
    with _output(given.output) as output, progress_bar("Exporting") as progress:
        lines = 0
        async for chunk in chunks:
            output.write(chunk)
            progress(lines := lines + chunk.count(b"\n"))


def restore_file(arguments: Namespace, file: IO[bytes]) -> int:
    async def load(call: Call) -> None:
        with as_text(file, "the export") as text, progress_bar("Restoring") as progress:
            count = await transfer.restore(call.connection, map(str.encode, text), progress)
        done(call, f"Restored {count} events. Nothing was issued again.", events=count)

    return run_connected(load, arguments, create=True, seed=False)


def restore(arguments: Namespace) -> int:
    with open_bytes(arguments.file) as file:
        return restore_file(arguments, file)
