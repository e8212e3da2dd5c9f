"""Claims marked points and brings their bills up to date, one transaction for each batch."""

import asyncio

import asyncpg

from events.store import Connection, Lock
from projections.issuing import issue, park, retry_parked
from projections.passes import Pass, load_states
from projections.shared import SharedCache
from service.runtime import Runtime

# The database refused what one point produced; the others in its batch are innocent.
_POINT_FAULTS = (asyncpg.IntegrityConstraintViolationError, asyncpg.DataError, asyncpg.ProgramLimitExceededError)
_BUSY_POINT_SECONDS = 0.005
_OUTBOX_DEPTH = 500
_RELAY_HEAD_START_SECONDS = 0.02


async def work_batch(connection: Connection, cache: SharedCache, bulk: bool, most: int) -> tuple[int, int]:
    """Returns how many marks it found, and how many points it could claim."""
    try:
        return await _work(connection, cache, bulk, most, singly=False)
    except _POINT_FAULTS:
        return await _work(connection, cache, bulk, most, singly=True)


async def _work(connection: Connection, cache: SharedCache, bulk: bool, most: int, singly: bool) -> tuple[int, int]:
    while True:
        async with connection.transaction():
            await connection.execute("SELECT pg_advisory_xact_lock_shared($1)", Lock.PASSES)
            claim = await connection.fetchrow("SELECT * FROM claim_points($1, $2)", bulk, most)
            assert claim
            if claim["claimed"]:
                await _bring_up_to_date(connection, cache, claim["claimed"], singly)
            if not claim["registered"]:
                return claim["marks_found"], len(claim["claimed"] or ())


async def _bring_up_to_date(connection: Connection, cache: SharedCache, names: list[str], singly: bool) -> None:
    # Read after the claim, so that it is never older than the point's previous pass.
    catalog = await cache.catalog(connection)
    stale = [state for state in await load_states(connection, names) if state.seen < catalog.position or state.parked]
    if stale and not singly:
        await issue(Pass(connection, catalog), stale)
    for state in stale if singly else ():
        try:
            async with connection.transaction():
                await issue(Pass(connection, catalog), [state])
        except _POINT_FAULTS as error:
            await park(connection, state.name, error)


class Worker:
    """Live marks and bulk marks have a loop each, so a correction never queues behind a month-end."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    async def run(self) -> None:
        if await self.runtime.until_done("live", self._retry_parked):
            await asyncio.gather(self.runtime.loop("live", self._live), self.runtime.loop("bulk", self._bulk))

    async def _retry_parked(self) -> None:
        """This process may be the release that fixes them."""
        async with self.runtime.pool.acquire() as connection:
            await retry_parked(connection)

    async def _live(self) -> bool:
        return await self._step(bulk=False)

    async def _bulk(self) -> bool:
        if await self.runtime.pool.fetchval(
            "SELECT true FROM outbox ORDER BY position OFFSET $1 LIMIT 1", _OUTBOX_DEPTH
        ):
            await self.runtime.sleep(_RELAY_HEAD_START_SECONDS)  # a live correction would wait behind these
        return await self._step(bulk=True)

    async def _step(self, bulk: bool) -> bool:
        runtime = self.runtime
        async with runtime.pool.acquire() as connection:
            found, claimed = await work_batch(connection, runtime.shared, bulk, runtime.settings.batch_points)
        if found and not claimed:
            await runtime.sleep(_BUSY_POINT_SECONDS)
        return found > 0
