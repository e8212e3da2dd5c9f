"""What the roles of one process share: the pool, wake-ups, health, and the loop that waits out failures."""

import asyncio
import logging
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field

from events.store import CHANNEL, Pool, StoreError
from projections.shared import SharedCache
from service import database
from service.cancellation import unless_cancelled
from service.errors import Refused
from service.settings import Settings

log = logging.getLogger(__name__)
# Notifications wake the loops at once; polling only finds what a dead process left behind.
POLL_SECONDS = 2.0
_LONGEST_BACKOFF_SECONDS = 5.0


@dataclass
class Runtime:
    settings: Settings
    pool: Pool
    shared: SharedCache = field(default_factory=SharedCache)
    stopping: asyncio.Event = field(default_factory=asyncio.Event)
    troubles: dict[str, str] = field(default_factory=dict)
    _failures: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    _wakers: dict[str, asyncio.Event] = field(default_factory=lambda: defaultdict(asyncio.Event))
    tenure: str | None = None  # set while the store is cleared to use its topics
    has_custodian: bool = False

    def stop(self) -> None:
        self.stopping.set()
        self.wake("all")

    def wake(self, name: str) -> None:
        for waker in self._wakers.values() if name == "all" else [self._wakers[name]]:
            waker.set()

    async def sleep(self, seconds: float) -> None:
        await wait_for(self.stopping, seconds)

    async def nap(self, name: str, seconds: float = POLL_SECONDS) -> None:
        """Until `name` is woken, at the latest."""
        await wait_for(self._wakers[name], seconds)
        self._wakers[name].clear()

    def recovered(self, name: str) -> None:
        self.troubles.pop(name, None)
        if self._failures.pop(name, 0):
            log.info("recovered", extra={"part": name})

    async def back_off(self, name: str, error: Exception) -> None:
        self._failures[name] += 1
        seconds = min(_LONGEST_BACKOFF_SECONDS, 0.05 * 2 ** min(self._failures[name], 10)) * random.uniform(0.5, 1)
        self.troubles[name] = f"{type(error).__name__}: {error}"
        expected = isinstance(error, database.OUTAGES) or type(error).__module__.startswith("aiokafka")
        details = {"part": name, "cause": self.troubles[name], "retry_in_s": round(seconds, 2)}
        log.warning("waiting to retry", extra=details, exc_info=None if expected else error)
        await self.sleep(seconds)

    async def until_done(self, name: str, attempt: Callable[[], Awaitable[None]]) -> bool:
        """False if the process began to stop first."""
        while not self.stopping.is_set():
            try:
                await unless_cancelled(attempt())
            except (StoreError, Refused):
                raise
            except Exception as error:
                await self.back_off(name, error)
            else:
                self.recovered(name)
                return True
        return False

    async def loop(self, name: str, step: Callable[[], Awaitable[bool]]) -> None:
        """Repeats a step while it finds work, and otherwise sleeps until `name` is woken."""
        waker = self._wakers[name]
        while not self.stopping.is_set():
            waker.clear()
            try:
                busy = await unless_cancelled(step())
            except Exception as error:
                await self.back_off(name, error)
                continue
            self.recovered(name)
            if not busy:
                await wait_for(waker, POLL_SECONDS)

    async def listen(self) -> None:
        await self.until_done("notifications", self._listen)

    async def _listen(self) -> None:
        connection = await database.connect(self.settings)
        try:
            await connection.add_listener(CHANNEL, lambda _connection, _pid, _channel, name: self.wake(str(name)))
            self.recovered("notifications")
            self.wake("all")
            while not self.stopping.is_set():
                await self.sleep(POLL_SECONDS)
                if ended := await database.end_frozen_sessions(connection, self.settings):
                    log.warning("ended the database sessions of a frozen process", extra={"sessions": ended})
        finally:
            connection.terminate()


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
