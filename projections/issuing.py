"""Writes a pass's results in the caller's transaction: documents, outbox, read model and the points' state."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import orjson

from events import limits
from events.envelope import DOCUMENT_SOURCE, Json
from events.packing import packed
from events.store import CHANNEL, Connection
from projections import bills, books
from projections.core.corrections.differences import add_differences, gist_of
from projections.core.corrections.ledger import Entry
from projections.core.holds import TooMuchAtOnce
from projections.findings import Findings
from projections.passes import Pass, PointState, Result

log = logging.getLogger(__name__)
_DOCUMENTS_AT_ONCE = 1_000


class _Progress(NamedTuple):
    """What a pass changes in a row of `points`."""

    name: str
    known_since: int
    next_due: date
    billed_until: date
    values_by_month: date
    values_by_publication: date
    uses: int
    checkpoints: bytes | None


@dataclass
class Issuing:
    """The caller holds the points' rows locked."""

    connection: Connection
    position: int
    _documents: list[tuple[Json, bytes]] = field(default_factory=list)
    _entries: list[tuple[str, Entry]] = field(default_factory=list)
    _states: list[_Progress] = field(default_factory=list)
    _reshaped: list[tuple[str, list[str], list[str]]] = field(default_factory=list)
    _findings: Findings = field(default_factory=Findings)

    async def add(self, result: Result) -> Sequence[Json]:
        """Returns the documents taken, which is none if the point had to be parked."""
        point, outcome, name = result.point, result.outcome, result.state.name
        rows = [(document, orjson.dumps(document)) for document in outcome.documents] if outcome else []
        if any(len(body) > limits.DOCUMENT_BYTES for _, body in rows):
            result.error = TooMuchAtOnce(f"a document would exceed {limits.DOCUMENT_BYTES} bytes")
        if result.error or not (point and outcome):
            await park(self.connection, name, result.error)
            return ()
        self._documents += rows
        self._entries += [(name, entry) for entry in outcome.entries.values()]
        self._states.append(
            _Progress(
                name,
                point.known_since,
                outcome.next_due,
                billed_until=outcome.billed_until,
                values_by_month=outcome.horizon.values_by_month,
                values_by_publication=outcome.horizon.values_by_publication,
                uses=self._findings.add(result),
                checkpoints=outcome.checkpoints.stored(self.position) if outcome.checkpoints else None,
            )
        )
        if (point.recorders, point.subjects) != (result.state.recorders, result.state.subjects):
            self._reshaped.append((name, point.recorders, point.subjects))
        if len(self._documents) >= _DOCUMENTS_AT_ONCE:
            await self._write_documents()
        return outcome.documents

    async def finish(self) -> None:
        await self._write_documents()
        await self._findings.write(self.connection)
        if self._states:
            await self.connection.execute(
                """UPDATE points SET seen = $9, known_since = new.known_since, next_due = new.next_due, parked = NULL,
                    billed_until = new.billed_until, values_by_month = new.by_month,
                    values_by_publication = new.by_publication, uses = new.uses, checkpoints = new.checkpoints
                FROM unnest($1::text[], $2::bigint[], $3::date[], $4::date[], $5::date[], $6::date[], $7::bigint[],
                    $8::bytea[])
                    new (name, known_since, next_due, billed_until, by_month, by_publication, uses, checkpoints)
                WHERE point = name AND point = ANY ($1)""",
                *zip(*self._states, strict=True),
                self.position,
            )
        if self._reshaped:
            query = "UPDATE points SET recorders = $2, subjects = $3 WHERE point = $1"
            await self.connection.executemany(query, self._reshaped)
            pairs = [(subject, name) for name, _, subjects in self._reshaped for subject in subjects]
            await self.connection.execute(
                "INSERT INTO dependencies SELECT unnest($1::text[]), unnest($2::text[]) ON CONFLICT DO NOTHING",
                [subject for subject, _ in pairs],
                [name for _, name in pairs],
            )

    async def _write_documents(self) -> None:
        if not self._documents:
            return
        documents = [document for document, _ in self._documents]
        earlier, rows = await books.earlier_versions(self.connection, documents), []
        for document, body in self._documents:
            if versions := earlier.get(document["id"]):
                add_differences(document, list(map(gist_of, versions)))
                body = orjson.dumps(document)
            rows.append((document["id"], document["type"], document["subject"], packed(body)))
        positions = await self.connection.fetchval(
            f"""WITH added AS (
                INSERT INTO events (stored_at, lane, source, id, type, subject, body)
                SELECT statement_timestamp(), 'd', '{DOCUMENT_SOURCE}',
                    unnest($1::text[]), unnest($2::text[]), unnest($3::text[]), unnest($4::text[])
                RETURNING position
            ), queued AS (INSERT INTO outbox (position, document) SELECT position, true FROM added)
            SELECT ARRAY(SELECT position FROM added ORDER BY position), pg_notify('{CHANNEL}', 'outbox')""",
            *zip(*rows, strict=True),
        )
        await bills.save(self.connection, self._entries)
        await books.book(self.connection, zip(positions, documents, strict=True), earlier)
        self._documents, self._entries = [], []


async def park(connection: Connection, name: str, error: BaseException | None) -> None:
    """The point stays where it was. Its next event, a replay or a restart tries it again."""
    log.error("point parked", extra={"point": name}, exc_info=error)
    reason = f"{type(error).__name__}: {error}".replace("\0", "")[:1000]
    await connection.execute("UPDATE points SET parked = $2 WHERE point = $1", name, reason)


async def retry_parked(connection: Connection) -> None:
    await connection.execute("INSERT INTO marks SELECT 0, true, point FROM points WHERE parked IS NOT NULL")


async def issue(one_pass: Pass, states: Sequence[PointState]) -> None:
    issuing = Issuing(one_pass.connection, one_pass.catalog.position)
    async for result in one_pass.results(states):
        await issuing.add(result)
    await issuing.finish()
