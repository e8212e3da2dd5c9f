"""`gasbill serve`: wires the chosen roles together and runs them until a signal."""

import asyncio
import logging
import signal
from collections.abc import Collection
from typing import Any

from service import database
from service.garbage import collect_rarely
from service.roles.control import Control
from service.roles.custodian import Custodian
from service.roles.intake import Intake
from service.roles.relay import Relay
from service.roles.scheduler import schedule
from service.roles.worker import Worker
from service.runtime import Runtime
from service.settings import Settings

log = logging.getLogger(__name__)
DRAIN_SECONDS = 12


def _needs_custody(settings: Settings, roles: Collection[str]) -> bool:
    return bool(settings.kafka and {"intake", "worker", "relay"} & set(roles))


async def serve(settings: Settings, roles: Collection[str]) -> None:
    if {"intake", "relay"} & set(roles) or ("scheduler" in roles and settings.schedule != "off"):
        settings.kafka_servers()
    runtime = Runtime(settings, await database.open_pool(settings, _needs_custody(settings, roles)))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, runtime.stop)
    try:
        await run_roles(runtime, roles)
    finally:
        runtime.pool.terminate()
    log.info("stopped")


async def run_roles(runtime: Runtime, roles: Collection[str]) -> None:
    async def set_up() -> None:
        async with runtime.pool.acquire() as connection:
            await database.set_up(connection)

    runtime.troubles["database"] = "starting"
    last: list[asyncio.Task[None]] = []
    if "http" in roles:
        from service.web.server import listening_socket, serve_http

        last.append(asyncio.create_task(serve_http(runtime, listening_socket(runtime.settings), roles)))
    tasks: list[asyncio.Task[None]] = []
    drained = asyncio.Event()
    idle: list[asyncio.Task[Any]] = [asyncio.create_task(runtime.stopping.wait())]
    try:
        if await runtime.until_done("database", set_up):
            tasks.append(asyncio.create_task(runtime.listen()))
            if _needs_custody(runtime.settings, roles):
                runtime.troubles["store"] = "starting"
                tasks.append(asyncio.create_task(Custodian(runtime).run()))  # first, so that this is the one that runs
            if "intake" in roles:
                runtime.troubles["intake"] = "starting"
                tasks.append(asyncio.create_task(Intake(runtime).run()))
            if "worker" in roles:
                tasks += [asyncio.create_task(Worker(runtime).run()), asyncio.create_task(Control(runtime).run())]
            if "relay" in roles:
                last.append(asyncio.create_task(Relay(runtime).run(drained)))
            if "scheduler" in roles and runtime.settings.schedule != "off":
                idle.append(asyncio.create_task(schedule(runtime)))
            collect_rarely()
            log.info("started", extra={"roles": sorted(roles)})
            done, _ = await asyncio.wait([*tasks, *last, *idle], return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
    finally:
        runtime.stop()
        await _finish(idle, 0)
        await _finish(tasks, DRAIN_SECONDS)
        drained.set()
        await _finish(last, DRAIN_SECONDS / 2)


async def _finish(tasks: list[asyncio.Task[Any]], seconds: float) -> None:
    """What is cut short was not committed, and is done again by another process or after a restart."""
    if tasks:
        _, late = await asyncio.wait(tasks, timeout=seconds)
        for task in late:
            task.cancel()
        if late:
            await asyncio.wait(late, timeout=2)
