"""Puts back into the log what Kafka has and the store lacks. The caller holds a transaction, and every pass is over."""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import asyncpg
import orjson

from events import store
from events.envelope import DOCUMENT_SOURCE
from events.packing import unpacked
from events.store import Connection, Row
from projections.core.corrections.documents import HOLD_UPDATED
from projections.rebuild import refold
from service.custody.journal import Entry, Page
from service.custody.standing import Barred
from service.errors import Refused
from service.operations.dead_letters import RECORDED
from service.operations.transfer import copy_in, row_from
from service.roles.sending import dequeue
from service.wire.client import Partition, Wire

_DIVERGED = "the store and the journal hold different events at position {}, so each has some that the other lacks"


@dataclass
class ReadBack:
    connection: Connection
    counts: Counter[str] = field(default_factory=Counter)
    _subjects: set[str] = field(default_factory=set)

    async def in_place(self, page: Page, entries: Sequence[Entry]) -> None:
        """At their old positions, which the documents, the runs and the limit on under-billing all refer to."""
        connection = self.connection
        query = "SELECT position, body FROM events WHERE position = ANY ($1)"
        known = {row[0]: unpacked(row[1]) for row in await connection.fetch(query, [entry[0] for entry in entries])}
        for position, _, body, _ in entries:
            if position in known and known[position] != body and orjson.loads(known[position]) != orjson.loads(body):
                raise Barred(_DIVERGED.format(position))
        if stranger := await connection.fetchval(
            """SELECT min(position) FROM events WHERE position > $1 AND position <= $2 AND lane <> 'd' AND type <> $3
            AND position NOT IN (SELECT unnest($4::bigint[]))""",
            page.after, page.until, RECORDED, list(known),
        ):  # fmt: skip
            raise Barred(_DIVERGED.format(stranger))
        if new := [(at, time, row_from(body, at)) for at, time, body, _ in entries if at not in known]:
            try:
                await self._insert(new, queued=True)
            except asyncpg.UniqueViolationError:
                raise Barred(_DIVERGED.format(f"{new[0][0]} or later")) from None
        await dequeue(connection, page.sent)
        await connection.execute(
            """WITH screened AS (
                UPDATE shared_facts SET state = 'effective', effective = position
                WHERE position = ANY ($1) AND state = 'pending'
            ) UPDATE log_head SET position = $2 WHERE position < $2""",
            [position for position, *_, effective in entries if effective], page.until,
        )  # fmt: skip

    async def anew(self, bodies: Sequence[str], queued: bool) -> None:
        """At new positions. Decisions of the guard and of operators are left out, as they name old positions."""
        connection, rows = self.connection, [row_from(body, 0) for body in bodies]
        self.counts["inputs"] += (await store.append(connection, [row for row in rows if row.event])).stored
        issued = [row.body for row in rows if row.lane == "d" and row.type != HOLD_UPDATED]
        if new := await lacking(connection, issued):
            await self._move_sequence_past(max(orjson.loads(body)["data"]["log_position"] for body in new))
            query = "SELECT nextval(pg_get_serial_sequence('events', 'position')) FROM generate_series(1, $1)"
            places, now = await connection.fetch(query, len(new)), datetime.now(UTC)
            await self._insert([(at, now, row_from(body, at)) for (at,), body in zip(places, new, strict=True)], queued)

    async def _insert(self, new: list[tuple[int, datetime, Row]], queued: bool) -> None:
        await copy_in(self.connection, new)
        documents = [position for position, _, row in new if row.lane == "d"]
        if queued:
            query = "INSERT INTO outbox (position, document) SELECT unnest($1::bigint[]), true"
            await self.connection.execute(query, documents)
        self.counts.update(documents=len(documents), inputs=len(new) - len(documents))
        self._subjects |= {row.subject for _, _, row in new if row.lane in "frd"}

    async def _move_sequence_past(self, position: int) -> None:
        await self.connection.execute(
            """SELECT setval(name, greatest($1, pg_sequence_last_value(name::regclass),
                (SELECT max(position) FROM events), (SELECT position FROM log_head)))
            FROM pg_get_serial_sequence('events', 'position') name""",
            position,
        )

    async def finish(self) -> None:
        """The points concerned are calculated from scratch, against all that was issued."""
        await self._move_sequence_past(0)
        names = sorted(self._subjects)
        await refold(self.connection, names)
        await self.connection.execute(
            """WITH reset AS (UPDATE points SET seen = 0, checkpoints = NULL WHERE point = ANY ($1))
            INSERT INTO marks SELECT (SELECT position FROM log_head), true, name FROM (
                SELECT unnest($1::text[]) COLLATE "C" UNION SELECT point FROM listings WHERE subject = ANY ($1)
            ) concerned (name)""",
            names,
        )


async def published(wire: Wire, partitions: Sequence[Partition]) -> AsyncIterator[list[str]]:
    """The documents in the output topics, each partition's in order."""
    for partition in partitions:
        async for records in wire.read(partition, partition.start):
            yield [record.value.decode() for record in records if record.value and _is_document(record.value)]


def _is_document(value: bytes) -> bool:
    try:
        return bool(orjson.loads(value)["source"] == DOCUMENT_SOURCE)
    except (ValueError, KeyError, TypeError):
        return False


class Contradicted(Refused):
    """The store has issued an id that was published with other content. No take-over can mend that."""


async def lacking(connection: Connection, bodies: Sequence[str]) -> list[str]:
    by_id = {orjson.loads(body)["id"]: body for body in bodies}
    query = "SELECT id, body FROM events WHERE id = ANY ($1) AND source = $2"
    for name, stored in await connection.fetch(query, list(by_id), DOCUMENT_SOURCE):
        if by_id.pop(name) != unpacked(stored):
            raise Contradicted(f"{name} was published with other content than this store has for it")
    return list(by_id.values())
