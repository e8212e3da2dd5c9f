"""Records that left Kafka before they were stored. A gap stays open until an operator acknowledges it."""

import logging
from collections.abc import Sequence
from hashlib import blake2b

import orjson
from pydantic import BaseModel, Field

from events import positions, store
from events.envelope import OPERATOR_SOURCE
from events.positions import Position
from events.store import Connection
from service.errors import NotFound, Refused
from service.operations.actions import ACTIONS
from service.wire.client import Partition, Wire

log = logging.getLogger(__name__)
SUBJECT = "gaps"
_ACKNOWLEDGED = f"SELECT FROM events WHERE id = gap.id || '-acknowledged' AND source = '{OPERATOR_SOURCE}'"


class Gap(BaseModel):
    id: str
    topic: str
    partition: int
    first: int
    last: int | None = Field(description="Null if nobody can tell how many records there were")
    cause: str

    @property
    def text(self) -> str:
        offsets = f"from {self.first} on" if self.last is None else f"{self.first} to {self.last}"
        return f"{self.topic}, partition {self.partition}, offsets {offsets}: {self.cause}"


def _gap(partition: Partition, stored: Position) -> tuple[Gap, Position] | None:
    """With the position from which intake goes on."""
    last, following = None, partition.start
    if stored.topic_id != partition.topic_id:
        cause, following = "the topic was deleted and made again", 0
    elif stored.offset > partition.end:
        cause = f"the broker has lost records, and the partition now ends at {partition.end}"
    elif stored.offset < partition.start:
        cause, last = "they were removed before they were stored", partition.start - 1
    else:
        return None
    (topic, number), facts = partition.place, (*partition.place, *stored, partition.topic_id, following)
    name = "gap-" + blake2b(repr(facts).encode(), digest_size=6).hexdigest()
    gap = Gap(id=name, topic=topic, partition=number, first=stored.offset, last=last, cause=cause)
    return gap, Position(partition.topic_id, following)


async def align(connection: Connection, wire: Wire, topics: Sequence[str]) -> list[Partition]:
    """Gives a new partition its position, and moves one that Kafka no longer has, with a gap in the log."""
    stored = await positions.load(connection)  # first, or a busy partition would seem to end before it
    partitions = await wire.partitions(topics)
    if added := [
        (one.place.topic, one.place.partition, one.topic_id, 0) for one in partitions if one.place not in stored
    ]:
        await positions.add(connection, added)
    for partition in partitions:
        position = stored.get(partition.place, Position(partition.topic_id, 0))
        while found := _gap(partition, position):
            gap, following = found
            async with connection.transaction():
                await connection.execute("SELECT FROM log_head FOR UPDATE")  # first, as every append takes it first
                if not await positions.move(connection, partition.place, position, following):
                    break
                data = gap.model_dump(exclude={"id"})
                await store.append(connection, [store.record(gap.id, "gap.found", SUBJECT, data)])
            log.error("records were lost in Kafka", extra={"gap": gap.id, "what": gap.text})
            position = following
    return partitions


async def open_gaps(connection: Connection) -> list[Gap]:
    query = f"""SELECT id, body FROM events gap WHERE subject = $1 AND lane = 'o' AND NOT EXISTS ({_ACKNOWLEDGED})
        ORDER BY position"""
    return [Gap(id=name, **orjson.loads(body)["data"]) for name, body in await connection.fetch(query, SUBJECT)]


async def acknowledge(connection: Connection, gap_id: str, by: str, reason: str) -> None:
    if not reason.strip():
        raise Refused("a gap is acknowledged with a reason")
    query = f"SELECT EXISTS ({_ACKNOWLEDGED}) FROM events gap WHERE id = $1 AND source = $2 AND type = 'gap.found'"
    if (closed := await connection.fetchval(query, gap_id.replace("\0", ""), OPERATOR_SOURCE)) is None:
        raise NotFound(f"no gap {gap_id!r}; `gasbill gaps` lists them")
    if closed:
        raise Refused(f"gap {gap_id} is already acknowledged")
    data = {"gap": gap_id, "by": by, "reason": reason}
    await store.append(connection, [store.record(f"{gap_id}-acknowledged", "gap.acknowledged", ACTIONS, data)])
