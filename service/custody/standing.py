"""What the database knows of its hold on the topics."""

from dataclasses import dataclass
from datetime import datetime
from hashlib import blake2b

from events.store import Connection
from service.errors import Refused

UNCHECKED = (
    "the database was restarted, restored or copied, and has not been compared with Kafka since; "
    "`gasbill serve` does that, and `gasbill store detach` frees a copy that will not use these topics"
)


class Barred(Refused):
    """The store may not consume, issue or publish."""


class Waiting(Barred):
    """For a few seconds. `knock` is the offset at which the journal was asked whether another copy is alive."""

    def __init__(self, message: str, knock: int | None = None) -> None:
        super().__init__(message)
        self.knock = knock


@dataclass(frozen=True, slots=True)
class Standing:
    """The journal has the inputs up to `journaled`, and ends at `journal_offset`. It has yet to hear of `sent`."""

    identity: str
    origin: str  # new, upgraded or restored
    journal_id: str | None
    journal_offset: int
    journaled: int
    sent: list[int]
    paused: str | None
    token: str | None
    cleared: bool
    barred: str | None
    knock: int | None
    seconds_since_knock: float

    @property
    def obstacle(self) -> str | None:
        """Why it issues nothing."""
        return self.paused if self.cleared else self.barred or (UNCHECKED if self.journal_id else None)


def identity_from(first_stored_at: datetime) -> str:
    """Every backup and export of every release has this instant, so all of them agree."""
    return blake2b(f"{first_stored_at.timestamp():.6f}".encode(), digest_size=6).hexdigest()


async def load(connection: Connection) -> Standing:
    row = await connection.fetchrow(
        """SELECT (SELECT stored_at FROM events ORDER BY position LIMIT 1), identity, origin, journal_id,
            journal_offset, journaled, sent, paused, token, coalesce(cleared, false), barred, knock,
            coalesce(extract(epoch FROM clock_timestamp() - knocked_at), 0)::float8
        FROM custody, tenure() WHERE only_row"""
    )
    assert row
    first_stored_at, identity, *rest = row
    return Standing(identity or identity_from(first_stored_at), *rest)


async def begin_tenure(connection: Connection) -> Standing:
    if (found := await load(connection)).token:
        return found
    await connection.execute(
        """DELETE FROM tenures WHERE fingerprint <> fingerprint();
        INSERT INTO tenures (fingerprint) VALUES (fingerprint()) ON CONFLICT DO NOTHING"""
    )
    return await load(connection)


async def bar(connection: Connection, cause: Barred) -> None:
    await connection.execute(
        """UPDATE tenures SET cleared = false, barred = $1, knock = coalesce($2, knock),
        knocked_at = CASE WHEN $2::bigint IS NULL THEN knocked_at ELSE clock_timestamp() END""",
        str(cause),
        cause.knock if isinstance(cause, Waiting) else None,
    )
