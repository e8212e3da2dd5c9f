"""A real database, with the service's steps run one at a time."""

import asyncio
import json

from events import store
from events.packing import stored_json
from events.parsing import parse_event
from projections.findings import survey_chunk
from projections.shared import SharedCache
from service import database
from service.operations import replay
from service.roles import fan_out, guard
from service.roles.worker import work_batch
from tests.support.commands import gasbill
from tests.support.events import calorific, january, run


def rows_of(events):
    return [store.row_of(*parse_event(json.dumps(one).encode())) for one in events]


async def command(environment, *arguments, code=0):
    """Runs `gasbill`, checks its exit code, and returns what it printed."""
    exit_code, output, errors = await asyncio.to_thread(gasbill, environment, arguments)
    assert exit_code == code, errors + output
    assert "Traceback" not in errors
    return output if code < 2 else errors


async def until(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not (found := await condition()):
            await asyncio.sleep(0.03)
    return found


class Store:
    def __init__(self, settings, connection):
        self.settings, self.connection, self.cache = settings, connection, SharedCache()
        self._others = []

    async def connect(self):
        self._others.append(await database.connect(self.settings))
        return self._others[-1]

    async def close(self):
        for connection in self._others:
            connection.terminate()

    async def add(self, *events):
        return await store.append(self.connection, rows_of(events))

    async def bill(self, *events):
        """Stores events, does all the work they cause, and returns the new documents."""
        before = len(await self.documents())
        await self.add(*events)
        await self.settle()
        return (await self.documents())[before:]

    async def work(self, connection=None):
        found = [(await work_batch(connection or self.connection, self.cache, bulk, 100))[0] for bulk in (False, True)]
        return any(found)

    async def settle(self):
        connection, cache = self.connection, self.cache
        for _ in range(10_000):
            if not (
                await guard.screen_next(connection, cache, self.settings)
                or await guard.preview_chunk(connection, cache, self.settings)
                or await fan_out.fan_out_chunk(connection, cache)
                or await self.work()
                or await survey_chunk(connection, cache)
                or await replay.advance_for_service(connection, cache)
            ):
                return
        raise AssertionError("the work never ends")

    async def documents(self):
        rows = await self.connection.fetch("SELECT body FROM events WHERE lane = 'd' ORDER BY position")
        return [stored_json(row[0]) for row in rows]

    async def table(self, name):
        return sorted(map(tuple, await self.connection.fetch(f"SELECT * FROM {name}")), key=repr)

    async def command(self, *arguments, code=0):
        return await command({"GASBILL_DATABASE": self.settings.database}, *arguments, code=code)

    async def json(self, *arguments, code=0):
        return json.loads(await self.command(*arguments, "--json", code=code))


async def billed(store, points=1):
    events = [one for number in range(1, points + 1) for one in january(f"P-{number}")]
    return await store.bill(*calorific("2025-01"), *events, run("2025-02-01"))
