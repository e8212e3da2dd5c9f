"""Compares a store with its journal, and clears it to consume, issue and publish, or says why not."""

import asyncio
import logging
from dataclasses import dataclass, field, replace

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from events import positions, store
from events.store import CHANNEL, Connection, Lock
from service import kafka
from service.cancellation import unless_cancelled
from service.custody import journal, standing
from service.custody.journal import KNOCK, Writer
from service.custody.read_back import Contradicted, ReadBack, lacking, published
from service.custody.standing import Barred, Standing, Waiting
from service.errors import Unreachable
from service.operations.actions import log_action
from service.settings import JOURNAL, Settings
from service.wire.client import Partition, Wire

log = logging.getLogger(__name__)
_SHORTEST_ANSWER_SECONDS = 5  # a live store looks at its journal every two seconds
_TAKE_OVER = "`gasbill store take-over --reason …` makes this store their owner"
_SECOND = f"Give this store its own GASBILL_TOPIC_PREFIX, or stop the other: {_TAKE_OVER}"
_CANNOT_TELL = f"Restore a newer backup; if there is none, {_TAKE_OVER}"


async def clear(connection: Connection, settings: Settings) -> None:
    """Raises `Barred`, whose message `gasbill status` then shows."""
    await standing.begin_tenure(connection)
    await kafka.create_topics(settings)
    async with kafka.wire(settings) as wire, kafka.producing(settings) as producer, connection.transaction():
        clearing = await Clearing.begin(connection, settings, wire, producer)
        try:
            async with connection.transaction():
                return await clearing.run()
        except Contradicted as error:
            refusal = Barred(f"{error}; restore a backup of the store that published it")
        except Barred as error:
            refusal = error
        await standing.bar(connection, refusal)
    raise refusal


@dataclass
class Clearing:
    """One attempt, under the relay's lock. `reached` is the last input that the journal is known to have."""

    connection: Connection
    settings: Settings
    wire: Wire
    producer: AIOKafkaProducer
    standing: Standing
    journal: Partition
    reached: int
    knocks: list[str] = field(default_factory=list)

    @classmethod
    async def begin(
        cls, connection: Connection, settings: Settings, wire: Wire, producer: AIOKafkaProducer
    ) -> "Clearing":
        await connection.execute("SELECT pg_advisory_xact_lock($1)", Lock.RELAY)
        found, partition = await standing.load(connection), (await wire.partitions([settings.topic(JOURNAL)]))[0]
        reached = found.journaled if found.journal_id else await store.watermark(connection)
        return cls(connection, settings, wire, producer, found, partition, reached)

    async def run(self) -> None:
        if self.standing.cleared:
            return await self._follow_own_pages()
        last = await journal.last_page(self.wire, self.journal)
        if last and last.store != self.standing.identity:
            whose = f"belong to store {last.store}, and this is store {self.standing.identity}"
            raise Barred(f"the topics {self.settings.topic('*')} {whose}. {_SECOND}")
        await self._wait_for_rivals()
        await self.open_log()
        try:
            read_back = await self.read_back()
        except Barred as error:
            raise Barred(f"it cannot tell what was issued: {error}. {_CANNOT_TELL}") from None
        if read_back.counts.total():
            await log_action(self.connection, "store.caught_up", "gasbill", dict(read_back.counts))
            log.warning("the store had gone back in time, and has caught up", extra=dict(read_back.counts))
        return await self.claim()

    @property
    def _is_anchored(self) -> bool:
        return self.standing.journal_id == self.journal.topic_id and self.standing.journal_offset <= self.journal.end

    async def _follow_own_pages(self) -> None:
        """Pages of a transaction that did not commit, knocks, or a journal that was made again."""
        offset = self.standing.journal_offset if self._is_anchored else 0
        if self._is_anchored and offset == self.journal.end:
            return
        async for page, _ in journal.read(self.wire, self.journal, offset):
            if page.offset == KNOCK:
                self.knocks.append(page.tenure)
            elif page.tenure != self.standing.token:
                raise Waiting("another store, or a copy of this one, has written to the journal")
            else:
                self.reached = max(self.reached, page.until)
        await self._write_page()

    async def _wait_for_rivals(self) -> None:
        """A copy has the same identity as its original. The difference is that a live original answers a knock."""
        found = self.standing
        if found.knock is not None:
            async for page, _ in journal.read(self.wire, self.journal, found.knock):
                if found.token in page.answers:
                    raise Barred(f"another copy of this store was using the topics when this one started. {_SECOND}")
        if not await self._rivals():
            return
        waiting = f"waiting for the members of the group {self.settings.consumer_group} that use another database"
        if not self.journal.end:  # release 0.1.0 cannot answer
            if found.origin != "upgraded":
                raise Waiting(f"{waiting}. {_SECOND}")
        elif found.knock is None:
            raise Waiting(waiting, await Writer(self.producer, self.settings, found).knock())
        elif found.seconds_since_knock < max(_SHORTEST_ANSWER_SECONDS, self.settings.kafka_session_timeout_ms / 1000):
            raise Waiting(waiting)

    async def _rivals(self) -> bool:
        members = await kafka.group_members(self.settings)
        return any(not member.startswith(f"gasbill-{self.standing.token}") for member in members)

    async def open_log(self) -> None:
        """To this transaction alone, until it commits."""
        await self.connection.execute(
            f"""SELECT pg_advisory_xact_lock({Lock.PASSES.value}); SELECT FROM log_head FOR UPDATE;
            UPDATE tenures SET cleared = true, barred = NULL, knock = NULL, knocked_at = NULL"""
        )

    async def read_back(self) -> ReadBack:
        found, read_back = self.standing, ReadBack(self.connection)
        if found.journal_id and not self._is_anchored:
            raise Barred(f"{self.journal.place.topic} is not the journal that this store wrote")
        if found.journal_offset < self.journal.start:
            raise Barred(f"{self.journal.place.topic} no longer reaches back to this store's time")
        async for page, record in journal.read(self.wire, self.journal, found.journal_offset):
            if page.offset == KNOCK:
                continue
            if page.after > self.reached:
                raise Barred(f"the journal begins at position {page.after}, and this store ends at {self.reached}")
            await read_back.in_place(page, journal.entries_of(record))
            self.reached = max(self.reached, page.until)
        if not found.journal_id:
            await self._compare_with_output()
        await read_back.finish()
        return read_back

    async def output_partitions(self) -> list[Partition]:
        return await self.wire.partitions([self.settings.topic(name) for name in ("bills", "notices")])

    async def _compare_with_output(self) -> None:
        """For what was published before there was a journal."""
        partitions = await self.output_partitions()
        emptied = [partition.place.topic for partition in partitions if 0 < partition.start == partition.end]
        if emptied and self.standing.origin != "upgraded" and not self.journal.end:
            raise Barred(f"{emptied[0]} had documents, and they are gone")
        async for documents in published(self.wire, partitions):
            if await lacking(self.connection, documents):
                raise Barred("documents were published that are neither in this store nor in the journal")

    async def claim(self) -> None:
        if not self.standing.journal_id:
            await self._take_first_positions()
        await self._write_page()
        await self.connection.execute(f"NOTIFY {CHANNEL}, 'all'")

    async def _take_first_positions(self) -> None:
        """Any other store starts at 0: the group's offsets may be ahead of it, and what is gone by now is a gap."""
        origin, is_first = self.standing.origin, not self.journal.end
        offsets = await kafka.committed(self.settings) if is_first and origin == "upgraded" else {}
        rows = []
        for one in await self.wire.partitions(self.settings.input_topics):
            first = offsets.get(one.place, one.start if is_first and origin == "new" else 0)
            rows.append((one.place.topic, one.place.partition, one.topic_id, first))
        await positions.add(self.connection, rows)

    async def _write_page(self) -> None:
        at_end = replace(self.standing, journal_offset=self.journal.end, journaled=self.reached)
        writer = Writer(self.producer, self.settings, at_end)
        await writer.page(answers=self.knocks)
        await writer.save(self.connection)
        query = "UPDATE custody SET identity = $1, journal_id = $2 WHERE only_row"
        await self.connection.execute(query, at_end.identity, self.journal.topic_id)


async def clear_for_command(connection: Connection, settings: Settings) -> None:
    """A command that writes to a store which has been on Kafka must not get ahead of the journal."""
    try:
        async with asyncio.timeout(settings.stall_seconds):
            while settings.kafka and (found := await standing.load(connection)).journal_id and not found.cleared:
                try:
                    await unless_cancelled(clear(connection, settings))
                except (Waiting, journal.JournalMoved):
                    await asyncio.sleep(0.25)
    except (KafkaError, TimeoutError) as error:
        raise Unreachable(f"{standing.UNCHECKED}. Trying it here failed: {error!r}") from None
