"""The journal: one Kafka partition that gets the log's entries, with their positions, before anything is published.

A page counts only if it lands at the offset that its writer expected. So of two writers one learns of the other, and
what it wrote in ignorance is void.
"""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Any

import orjson
from aiokafka import AIOKafkaProducer
from aiokafka.codec import zstd_decode, zstd_encode
from pydantic import BaseModel

from events import store
from events.routing import LISTABLE_TYPES
from events.store import Connection
from service.custody.standing import Barred, Standing
from service.operations.dead_letters import RECORDED
from service.settings import JOURNAL, Settings
from service.wire.batches import Record
from service.wire.client import Partition, Wire

FORMAT = 1
KNOCK = -1  # in place of an offset, so that it never counts as a page
_INPUTS_AT_ONCE = 1_000
_PAGE_BYTES = 200_000
_KEY = b"page"
# Position, when it was stored, its text, and whether it is a shared fact that took effect with no approval.
Entry = tuple[int, datetime, str, bool]


class JournalMoved(Exception):
    """Something that this store has not seen was written first."""


class Page(BaseModel):
    """It has every input after position `after` up to `until`, dead letters aside, or documents about to be published.

    `sent` lists earlier documents that the broker has confirmed, and `answers` the tenures whose knock was heard.
    """

    format: int = FORMAT
    offset: int
    store: str
    tenure: str
    after: int
    until: int
    sent: list[int] = []
    answers: list[str] = []


def page_of(record: Record) -> Page | None:
    """None for a record that is void, or not gasbill's."""
    if record.fault:
        raise Barred(f"the journal cannot be read: {record.fault}")
    if record.key != _KEY or not record.value:
        return None
    fields = orjson.loads(record.value.partition(b"\n")[0])
    if fields["format"] > FORMAT:
        raise Barred("the journal was written by a newer gasbill; upgrade this one")
    return Page(**fields) if fields["offset"] in (record.offset, KNOCK) else None


def entries_of(record: Record) -> list[Entry]:
    found = orjson.loads(zstd_decode((record.value or b"").partition(b"\n")[2]))
    return [(position, datetime.fromisoformat(at), body, effective) for position, at, body, effective in found]


async def read(wire: Wire, journal: Partition, offset: int) -> AsyncIterator[tuple[Page, Record]]:
    """Pages and knocks."""
    expected = max(offset, journal.start)
    async for records in wire.read(journal, expected):
        for record in records:
            if record.offset != expected:
                raise Barred(f"the journal has no record at offset {expected}; it must not be compacted")
            expected += 1
            if record.offset < journal.end and (page := page_of(record)):
                yield page, record


async def last_page(wire: Wire, journal: Partition) -> Page | None:
    reach = 1
    while True:
        if pages := [page async for page, _ in read(wire, journal, journal.end - reach) if page.offset != KNOCK]:
            return pages[-1]
        if journal.end - reach <= journal.start:
            return None
        reach *= 4


class Writer:
    """The caller holds the relay's lock, and calls `save` in the same transaction."""

    def __init__(self, producer: AIOKafkaProducer, settings: Settings, standing: Standing) -> None:
        self.offset, self.journaled = standing.journal_offset, standing.journaled
        self._producer, self._topic, self._standing = producer, settings.topic(JOURNAL), standing
        self._sent = standing.sent

    async def catch_up(self, connection: Connection, documents: Sequence[Entry]) -> None:
        """The inputs first, so that a document is never there without what it rests on."""
        target = await store.watermark(connection)  # beyond it, the guard has yet to decide
        while True:
            inputs = await self._inputs(connection, target) if self.journaled < target else []
            if len(inputs) < _INPUTS_AT_ONCE:
                break
            await self._write(inputs, (), inputs[-1][0])
        if self.journaled < target or documents or self._sent:
            await self._write(inputs, documents, max(target, self.journaled))

    async def _inputs(self, connection: Connection, target: int) -> list[Entry]:
        """Dead letters come again from the input topics, and one that is too large must not hold up a bill."""
        rows = await connection.fetch(
            """SELECT position, stored_at, body, CASE WHEN lane = 's' OR type = ANY ($5) THEN EXISTS (
                SELECT FROM shared_facts fact WHERE fact.position = events.position AND effective = fact.position
            ) ELSE false END
            FROM events WHERE position > $1 AND position <= $2 AND lane <> 'd' AND type <> $3
            ORDER BY position LIMIT $4""",
            self.journaled, target, RECORDED, _INPUTS_AT_ONCE, LISTABLE_TYPES,
        )  # fmt: skip
        return [tuple(row) for row in rows]

    async def _write(self, inputs: Sequence[Entry], documents: Sequence[Entry], until: int) -> None:
        entries = [*inputs, *documents]
        packed = zstd_encode(orjson.dumps(entries), 1)
        if len(packed) <= _PAGE_BYTES or len(entries) < 2:
            return await self.page(packed, until=until)
        half = len(entries) // 2
        rest = max(0, half - len(inputs))
        await self._write(inputs[:half], documents[:rest], inputs[half - 1][0] if half < len(inputs) else until)
        return await self._write(inputs[half:], documents[rest:], until)

    async def page(self, packed: bytes | None = None, **fields: Any) -> None:
        page = self._page(self.offset, sent=self._sent, **fields)
        if await self._send(page, packed) != self.offset:
            raise JournalMoved
        self.offset, self.journaled, self._sent = self.offset + 1, page.until, []

    async def knock(self) -> int:
        return await self._send(self._page(KNOCK), None)

    def _page(self, offset: int, **fields: Any) -> Page:
        who = {"store": self._standing.identity, "tenure": self._standing.token}
        return Page(**{"offset": offset, "after": self.journaled, "until": self.journaled, **who, **fields})

    async def _send(self, page: Page, packed: bytes | None) -> int:
        value = page.model_dump_json().encode() + b"\n" + (packed or zstd_encode(b"[]", 1))
        return int((await self._producer.send_and_wait(self._topic, value, _KEY, partition=0)).offset)

    async def save(self, connection: Connection, sent: Sequence[int] = ()) -> None:
        if sent or self.offset != self._standing.journal_offset:
            query = "UPDATE custody SET journal_offset = $1, journaled = $2, sent = $3 WHERE only_row"
            await connection.execute(query, self.offset, self.journaled, sent)
