"""Keeps the store cleared: at the start, after the database was restarted or replaced, and when the journal moves."""

import logging
from time import monotonic

from events.store import Connection
from service import kafka
from service.custody import journal, standing
from service.custody.clearing import clear
from service.custody.journal import JournalMoved
from service.custody.standing import Barred, Standing, Waiting
from service.runtime import Runtime
from service.settings import JOURNAL

log = logging.getLogger(__name__)
_WAITING_SECONDS = 0.25
_BARRED_SECONDS = 30  # looking again can mean reading whole topics


class Custodian:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self._wire = kafka.wire(runtime.settings)
        self._barred_until: dict[str | None, float] = {}
        self._said: str | None = None

    async def run(self) -> None:
        """The roles that need one each ask for it, and the first one runs."""
        if not self.runtime.has_custodian:
            self.runtime.has_custodian = True
            async with self._wire:
                await self.runtime.loop("custody", self._step)

    async def _step(self) -> bool:
        async with self.runtime.pool.acquire() as connection:
            self._tell(found := await standing.begin_tenure(connection))
            due = await self._journal_moved(found) if found.cleared else self._is_time(found)
            if not due:
                return False
            waits = await self._clear(connection, found)
        if waits:
            await self.runtime.sleep(_WAITING_SECONDS)
        return True

    def _is_time(self, found: Standing) -> bool:
        return monotonic() >= self._barred_until.get(found.token, 0)

    async def _clear(self, connection: Connection, found: Standing) -> bool:
        """True if it is worth trying again in a moment."""
        try:
            await clear(connection, self.runtime.settings)
        except (Waiting, JournalMoved):
            return True
        except Barred:
            self._barred_until = {found.token: monotonic() + _BARRED_SECONDS}
        return False

    async def _journal_moved(self, found: Standing) -> bool:
        """It takes no lock. Pages of our own are the relay's business."""
        partition = (await self._wire.partitions([self.runtime.settings.topic(JOURNAL)]))[0]
        if partition.topic_id != found.journal_id or partition.end < found.journal_offset:
            return True
        pages = journal.read(self._wire, partition, found.journal_offset)
        return any([page.tenure != found.token async for page, _ in pages])

    def _tell(self, found: Standing) -> None:
        runtime, tenure = self.runtime, found.token if found.cleared else None
        if found.cleared and not found.paused:
            runtime.troubles.pop("store", None)
        else:
            runtime.troubles["store"] = f"Barred: {found.obstacle}" if found.obstacle else "starting"
        if (reason := found.barred or found.paused) and reason != self._said:
            log.error("the store issues nothing", extra={"cause": reason})
        self._said = reason
        if runtime.tenure != tenure:
            runtime.tenure = tenure
            runtime.wake("all")
