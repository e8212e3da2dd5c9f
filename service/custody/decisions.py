"""What only an operator can decide about a store and its topics."""

from dataclasses import replace
from uuid import uuid4

from events import store
from events.store import CHANNEL, Connection
from service import kafka
from service.custody import journal, standing
from service.custody.clearing import Clearing
from service.custody.journal import KNOCK
from service.custody.read_back import ReadBack, published
from service.custody.standing import Barred
from service.errors import Refused
from service.operations.actions import log_action
from service.settings import Settings

_PAUSED = (
    "it took over without a whole journal, so inputs, runs and approvals may be missing; "
    "supply them until `gasbill replay` shows only what should be issued, then run `gasbill store resume --reason …`"
)


def _new_identity() -> str:
    return uuid4().hex[:12]


async def take_over(connection: Connection, settings: Settings, by: str, reason: str) -> dict[str, int]:
    """Reads back what it can, and fences the old owner out. Returns how many inputs and documents it read back."""
    if (await standing.begin_tenure(connection)).cleared:
        raise Refused("this store already owns its topics")
    await kafka.create_topics(settings)
    async with kafka.wire(settings) as wire, kafka.producing(settings) as producer, connection.transaction():
        clearing = await Clearing.begin(connection, settings, wire, producer)
        await clearing.open_log()
        try:
            async with connection.transaction():
                read_back = await clearing.read_back()
        except Barred:
            read_back = await _salvage(clearing)
        last = await journal.last_page(wire, clearing.journal)
        if last and last.store == clearing.standing.identity:  # or the old owner would take the topics back
            clearing.standing = replace(clearing.standing, identity=_new_identity())
        counts = {name: read_back.counts[name] for name in ("inputs", "documents")}
        await log_action(connection, "store.took_over", by, {"reason": reason, **counts})
        clearing.standing = replace(clearing.standing, origin="restored")
        await clearing.claim()
    return counts


async def _salvage(clearing: Clearing) -> ReadBack:
    connection, read_back = clearing.connection, ReadBack(clearing.connection)
    async for documents in published(clearing.wire, await clearing.output_partitions()):
        await read_back.anew(documents, queued=False)
    async for page, record in journal.read(clearing.wire, clearing.journal, 0):
        if page.offset != KNOCK:
            await read_back.anew([body for _, _, body, _ in journal.entries_of(record)], queued=True)
    await read_back.finish()
    await log_action(connection, "store.paused", "gasbill", {"reason": _PAUSED})
    await connection.execute("UPDATE custody SET paused = $1", _PAUSED)
    clearing.reached = await store.watermark(connection)
    return read_back


async def resume(connection: Connection, by: str, reason: str) -> None:
    async with connection.transaction():
        await log_action(connection, "store.resumed", by, {"reason": reason})
        if not await connection.fetchval("UPDATE custody SET paused = NULL WHERE paused IS NOT NULL RETURNING true"):
            raise Refused("this store is not paused; `gasbill store` says where it stands")
        await connection.execute(f"NOTIFY {CHANNEL}, 'all'")


async def detach(connection: Connection, by: str, reason: str) -> None:
    """A copy becomes a store of its own, free to work with no Kafka or on other topics."""
    if (await standing.load(connection)).cleared:
        raise Refused("this store owns its topics; only a copy that does not can be detached")
    async with connection.transaction():
        await connection.execute(
            """UPDATE custody SET identity = $1, origin = 'new', journal_id = NULL, journal_offset = 0, journaled = 0,
            sent = DEFAULT""",
            _new_identity(),
        )
        await connection.execute("DELETE FROM tenures; DELETE FROM kafka_positions")
        await log_action(connection, "store.detached", by, {"reason": reason})
