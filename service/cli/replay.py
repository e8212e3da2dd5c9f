"""`gasbill replay`."""

import asyncio
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache

from events.store import Connection
from projections.reports import Report
from projections.shared import SharedCache
from service import database
from service.cli import DIFFERENCES
from service.cli.connected import Call, connected
from service.cli.reports import print_report
from service.cli.terminal import actor, print_json, progress_bar, say
from service.custody import standing
from service.errors import Refused
from service.garbage import collect_rarely
from service.operations import replay as replays
from service.operations.replay import Selection
from service.roles.guard import screen_next
from service.settings import Settings

_WORTH_MORE_PROCESSES = 2_000  # points
_MOST_DEFAULT_JOBS = 8


@connected
async def replay(call: Call) -> int:
    given = call.arguments
    selection = Selection(point=given.point, tariff=given.tariff, since=given.since)
    applies = given.apply or given.resume
    report = await (_apply(call, selection) if applies else _dry_run(call, selection))
    if given.json:
        print_json(report)
    else:
        print_report(report, "Issued" if applies else "Would issue")
        if report.count and not applies:
            waiting = await call.connection.fetchval("SELECT EXISTS (SELECT FROM marks)")
            say(
                "Workers have a backlog, so some of these may simply be on their way. " * waiting
                + "Nothing was issued."
            )
    if obstacle := (await standing.load(call.connection)).obstacle:
        print(f"The store issues nothing now, and may lack documents: {obstacle}.", file=sys.stderr)
    return DIFFERENCES if report.failures or (report.count and not applies) else 0


async def _apply(call: Call, selection: Selection) -> Report:
    connection, given = call.connection, call.arguments
    if given.resume:
        if not (unfinished := await replays.listed(connection, unfinished_only=True)):
            raise Refused("no replay is unfinished")
        job = unfinished[0]
    else:
        if not given.reason:
            raise Refused("--apply needs --reason, which is recorded with the corrections")
        job = await replays.find(
            connection, await replays.start(connection, selection, actor(given), given.reason, False)
        )
    shared = SharedCache()
    while await screen_next(connection, shared, call.settings):
        pass  # no worker may be running, and the replay must see what was stored before it
    try:
        with progress_bar("Replaying", await job.selection.count(connection)) as progress:
            while not job.finished:
                job = await replays.advance(connection, shared, job.id)
                progress(job.report.points)
    except asyncio.CancelledError:
        print(f"Interrupted after {job.report.points} points; `gasbill replay --resume` goes on.", file=sys.stderr)
        raise
    return job.report


async def _dry_run(call: Call, selection: Selection) -> Report:
    total = await selection.count(call.connection)
    jobs = call.arguments.jobs or (min(os.cpu_count() or 1, _MOST_DEFAULT_JOBS) if total > _WORTH_MORE_PROCESSES else 1)
    with progress_bar("Checking", total) as progress:
        if jobs > 1:
            return await _in_processes(call.connection, selection, jobs, progress)
        return await replays.check(call.connection, SharedCache(), selection, progress)


async def _in_processes(
    connection: Connection, selection: Selection, jobs: int, progress: Callable[[int], None]
) -> Report:
    report, after = Report(), ""
    running: deque[asyncio.Future[Report]] = deque()
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        while (names := await selection.names(connection, after)) or running:
            if names:
                after = names[-1]
                running.append(asyncio.wrap_future(pool.submit(_check, selection, names)))
            if len(running) > 3 * jobs or not names:
                report.merge(await running.popleft())
                progress(report.points)
    return report


@cache
def _child() -> tuple[asyncio.AbstractEventLoop, Connection, SharedCache]:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops it
    collect_rarely()
    loop = asyncio.new_event_loop()
    return loop, loop.run_until_complete(database.connect(Settings.load())), SharedCache()


def _check(selection: Selection, names: list[str]) -> Report:
    loop, connection, shared = _child()
    return loop.run_until_complete(replays.check_chunk(connection, shared, selection, names))
