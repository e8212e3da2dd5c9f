"""The workers' background duties: the guard, the fan-out of shared facts, replays started over HTTP, surveys."""

import asyncio

import asyncpg

from projections.books import book_chunk
from projections.findings import survey_chunk
from service.operations import replay
from service.roles import fan_out, guard
from service.runtime import Runtime


class Control:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    async def run(self) -> None:
        # Screening has its own loop, because the workers wait for it.
        loop = self.runtime.loop
        await asyncio.gather(loop("guard", self._screen), loop("fan-out", self._fan_out), loop("jobs", self._jobs))

    async def _screen(self) -> bool:
        async with self.runtime.pool.acquire() as connection:
            return await guard.screen_next(connection, self.runtime.shared, self.runtime.settings)

    async def _fan_out(self) -> bool:
        async with self.runtime.pool.acquire() as connection:
            try:
                return await fan_out.fan_out_chunk(connection, self.runtime.shared)
            except asyncpg.LockNotAvailableError:
                return False  # a long pass is under way; the next poll tries again

    async def _jobs(self) -> bool:
        runtime = self.runtime
        async with runtime.pool.acquire() as connection:
            previewed = await guard.preview_chunk(connection, runtime.shared, runtime.settings)
            surveyed = await survey_chunk(connection, runtime.shared) or await book_chunk(connection)
            return await replay.advance_for_service(connection, runtime.shared) or previewed or surveyed
