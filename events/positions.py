"""Where the store stands in each partition of its input topics."""

from collections.abc import Iterable
from typing import NamedTuple

from events.store import Connection, Pool

Place = tuple[str, int]


class Position(NamedTuple):
    topic_id: str
    offset: int


async def load(database: Connection | Pool) -> dict[Place, Position]:
    rows = await database.fetch("SELECT topic, partition, topic_id, next_offset FROM kafka_positions")
    return {(topic, partition): Position(topic_id, offset) for topic, partition, topic_id, offset in rows}


async def add(connection: Connection, positions: Iterable[tuple[str, int, str, int]]) -> None:
    """A partition that has a position keeps it."""
    await connection.executemany(
        "INSERT INTO kafka_positions VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING", positions
    )


async def move(connection: Connection, place: Place, old: Position, new: Position) -> bool:
    """False if it is no longer at `old`."""
    query = """UPDATE kafka_positions SET topic_id = $5, next_offset = $6
        WHERE (topic, partition, topic_id, next_offset) = ($1, $2, $3, $4) RETURNING true"""
    return bool(await connection.fetchval(query, *place, *old, *new))
