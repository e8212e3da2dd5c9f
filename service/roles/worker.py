"""Claims marked points and brings their bills up to date, one transaction for each batch."""

import asyncio
from collections.abc import Awaitable, Callable

import asyncpg

from events.store import Connection, Lock
from projections.issuing import issue, park, retry_parked
from projections.passes import GiveWay, Pass, load_states, next_turn
from projections.shared import SharedCache
from service.runtime import Runtime, wait_for

# The database refused what one point produced; the others in its batch are innocent.
_POINT_FAULTS = (asyncpg.IntegrityConstraintViolationError, asyncpg.DataError, asyncpg.ProgramLimitExceededError)
_BUSY_POINT_SECONDS = 0.005
_OUTBOX_DEPTH = 300
_HEAD_START_SECONDS = 0.02


async def work_batch(
    connection: Connection, cache: SharedCache, bulk: bool, most: int, give_way: GiveWay = next_turn
) -> tuple[int, int]:
    """Returns how many marks it found, and how many points it could claim."""
    try:
        return await _claim_and(_issue, connection, cache, bulk, most, give_way)
    except _POINT_FAULTS:
        # Savepoints only now: under row locks they would slow every batch.
        return await _claim_and(_issue_or_park, connection, cache, bulk, most, give_way)


async def _claim_and(
    work: Callable[[Pass, list[str]], Awaitable[None]],
    connection: Connection,
    cache: SharedCache,
    bulk: bool,
    most: int,
    give_way: GiveWay,
) -> tuple[int, int]:
    while True:
        async with connection.transaction():
            if not await connection.fetchval("SELECT may_issue(), pg_advisory_xact_lock_shared($1)", Lock.PASSES):
                return 0, 0
            claim = await connection.fetchrow("SELECT * FROM claim_points($1, $2)", bulk, most)
            assert claim
            if claim["claimed"]:
                # Read after the claim, so that it is never older than a point's previous pass.
                await work(Pass(connection, await cache.catalog(connection), give_way=give_way), claim["claimed"])
            if not claim["again"]:
                return claim["marks_found"], len(claim["claimed"] or ())


async def _issue(one_pass: Pass, names: list[str]) -> None:
    await issue(one_pass, await load_states(one_pass.connection, names))


async def _issue_or_park(one_pass: Pass, names: list[str]) -> None:
    connection = one_pass.connection
    try:
        async with connection.transaction():
            await _issue(one_pass, names)
    except _POINT_FAULTS as error:
        if len(names) == 1:
            return await park(connection, names[0], error)
        for half in (names[: len(names) // 2], names[len(names) // 2 :]):
            await _issue_or_park(one_pass, half)


class Worker:
    """Live marks and bulk marks have a loop each, so a correction never queues behind a month-end."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self._live_is_idle = asyncio.Event()
        self._live_is_idle.set()

    async def run(self) -> None:
        if await self.runtime.until_done("live", self._retry_parked):
            await asyncio.gather(self.runtime.loop("live", self._live), self.runtime.loop("bulk", self._bulk))

    async def _retry_parked(self) -> None:
        """This process may be the release that fixes them."""
        async with self.runtime.pool.acquire() as connection:
            await retry_parked(connection)

    async def _live(self) -> bool:
        self._live_is_idle.clear()
        try:
            found, claimed = await self._batch(False, next_turn)
        finally:
            self._live_is_idle.set()
        return await self._go_on(found, claimed)

    async def _bulk(self) -> bool:
        query = "SELECT true FROM outbox ORDER BY position OFFSET $1 LIMIT 1"
        if await self.runtime.pool.fetchval(query, _OUTBOX_DEPTH):
            await self.runtime.sleep(_HEAD_START_SECONDS)  # a live correction would wait behind these
        return await self._go_on(*await self._batch(True, self._give_way_to_live))

    async def _give_way_to_live(self) -> None:
        """Not for long, as live work may be waiting for a lock of this batch."""
        await next_turn()
        await wait_for(self._live_is_idle, _HEAD_START_SECONDS)

    async def _batch(self, bulk: bool, give_way: GiveWay) -> tuple[int, int]:
        runtime = self.runtime
        async with runtime.pool.acquire() as connection:
            return await work_batch(connection, runtime.shared, bulk, runtime.settings.batch_points, give_way)

    async def _go_on(self, found: int, claimed: int) -> bool:
        if found and not claimed:
            await self.runtime.sleep(_BUSY_POINT_SECONDS)
        return found > 0
