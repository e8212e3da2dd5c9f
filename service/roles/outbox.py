"""One batch of the outbox to Kafka, in order. A row is deleted only after the broker has confirmed it."""

from typing import Any

from aiokafka import AIOKafkaProducer

from events.packing import unpacked
from events.store import Connection, Lock
from service.custody import standing
from service.custody.journal import Writer
from service.roles.sending import Sending
from service.settings import Settings

_BATCH = 500
_LETTERS_AT_ONCE = 50
_COLUMNS = "position, refused, id, type, subject, stored_at, body"
# Only the index by kind has this order, so neither lane reads through the other's backlog.
_BY_KIND = "document, position"


async def _is_our_turn(connection: Connection, lock: Lock) -> bool:
    """The relay that has the lock looks again when it is done."""
    return bool(await connection.fetchval("SELECT is_cleared() AND pg_try_advisory_xact_lock($1)", lock))


async def _oldest_documents(connection: Connection) -> list[Any]:
    """A point whose document is set aside waits as a whole, so that its versions stay in order.

    The second `OFFSET 0` keeps the search for such documents on their own index, and off the backlog's.
    """
    rows = await connection.fetch(
        f"""SELECT {_COLUMNS} FROM outbox,
        LATERAL (SELECT id, type, subject, stored_at, body FROM events WHERE position = outbox.position OFFSET 0) found
        WHERE document AND subject NOT IN (
            SELECT (SELECT subject FROM events WHERE position = aside.position)
            FROM (SELECT position, document FROM outbox WHERE retry_at > now() OFFSET 0) aside WHERE document
        ) ORDER BY {_BY_KIND} LIMIT $1""",
        _BATCH,
    )
    return [dict(row.items(), body=unpacked(row["body"])) for row in rows]


async def relay_documents(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """One relay works at a time, always from the oldest row, and writes the journal first."""
    sending = Sending(producer, settings)
    async with connection.transaction():
        if not await _is_our_turn(connection, Lock.RELAY):
            return 0
        found, rows = await standing.load(connection), await _oldest_documents(connection)
        journal = Writer(producer, settings, found)
        if found.journal_id:
            await journal.catch_up(connection, [(r["position"], r["stored_at"], r["body"], False) for r in rows])
        await sending.send(connection, rows)
        if found.journal_id:
            await journal.save(connection, sending.confirmed)
    return sending.result()


async def relay_letters(connection: Connection, producer: AIOKafkaProducer, settings: Settings) -> int:
    """With a lock and a producer of their own, so that no dead letter ever holds up a bill."""
    sending = Sending(producer, settings)
    async with connection.transaction():
        if not await _is_our_turn(connection, Lock.LETTERS):
            return 0
        rows = await connection.fetch(
            f"""SELECT {_COLUMNS} FROM (
                SELECT position, refused FROM outbox WHERE NOT document AND coalesce(retry_at <= now(), true)
                ORDER BY {_BY_KIND} LIMIT $1
            ) queued JOIN events USING (position) ORDER BY position""",
            _LETTERS_AT_ONCE,
        )
        await sending.send(connection, rows)
    return sending.result()
