"""Export and restore. The log travels as JSON Lines: each event as stored, with its place in two extra attributes."""

import csv
import io
import re
from codecs import BOM_UTF8, BOM_UTF16
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from datetime import UTC, datetime
from hashlib import sha256
from itertools import islice
from typing import Any, get_args

import orjson

from events import positions, store
from events.envelope import BUNDLED_SOURCE, DOCUMENT_SOURCE, OPERATOR_SOURCE, Json, envelope, load_event
from events.outputs import Charge
from events.packing import packed, unpacked
from events.payloads import PAYLOADS
from events.routing import LISTABLE_TYPES
from events.store import Connection, Row
from projections.books import request_booking
from projections.rebuild import fold_all
from service.custody import standing
from service.errors import Refused
from service.operations import history
from service.operations.explain import figures
from service.operations.paging import LARGEST_PAGE
from service.spreadsheets import spreadsheet_text

FORMAT = 1
_TRAILER = "log.exported"
_PREFIX = re.compile(rb'\{"logposition":"(\d{1,18})","storedat":"([^"]{1,40})",')
_ROWS_AT_ONCE = 2_000
_CUSTODY = ("identity", "journal_id", "journal_offset", "journaled", "paused")
_COLUMNS = "point bill version kind contract customer start end basis m3 wk kwh".split()  # noqa: SIM905
_AMOUNTS = [*get_args(Charge), "net", "vat", "gross"]


async def export_log(connection: Connection) -> AsyncIterator[bytes]:
    """One snapshot, and a last line that lets a restore tell a whole file from a cut or changed one."""
    async with connection.transaction(isolation="repeatable_read", readonly=True):
        await connection.execute("SET LOCAL idle_in_transaction_session_timeout = '1h'")  # the reader sets the pace
        after, count, checksum = 0, 0, sha256()
        query = "SELECT position, stored_at, body FROM events WHERE position > $1 ORDER BY position LIMIT $2"
        while rows := await connection.fetch(query, after, _ROWS_AT_ONCE // 4):
            lines = "".join(
                f'{{"logposition":"{position}","storedat":"{stored_at.isoformat()}",{_one_line(unpacked(body))[1:]}\n'
                for position, stored_at, body in rows
            ).encode()
            checksum.update(lines)
            yield lines
            after, count = rows[-1][0], count + len(rows)
        unsent = [row[0] for row in await connection.fetch("SELECT position FROM outbox ORDER BY position")]
        data = {
            "format": FORMAT,
            "events": count,
            "sha256": checksum.hexdigest(),
            "screened_until": await store.watermark(connection),
            "unsent": unsent,
            "custody": await _custody(connection),
        }
        yield (
            orjson.dumps(envelope(OPERATOR_SOURCE, f"export-{after}", _TRAILER, "log", datetime.now(UTC), data)) + b"\n"
        )


async def _custody(connection: Connection) -> Json:
    found = await standing.load(connection)
    return {name: getattr(found, name) for name in _CUSTODY} | {
        "positions": [(*place, *position) for place, position in (await positions.load(connection)).items()]
    }


def _one_line(body: str) -> str:
    """JSON has raw line breaks only between its tokens."""
    return body.replace("\n", " ").replace("\r", " ").strip()


def is_export(head: bytes) -> bool:
    """In UTF-8 or UTF-16, with or without a byte-order mark."""
    return _PREFIX.match(head.replace(b"\0", b"").lstrip(BOM_UTF8 + BOM_UTF16)) is not None


def row_from(body: str, position: int) -> Row:
    event = orjson.loads(body)
    if event["type"] in PAYLOADS:
        return store.row_of(load_event(body, position), body)
    if event["source"] not in (DOCUMENT_SOURCE, OPERATOR_SOURCE):
        raise ValueError(f"unknown type {event['type']!r}")
    lane = "d" if event["source"] == DOCUMENT_SOURCE else "o"
    return Row(event["source"], event["id"], event["type"], event["subject"], lane, None, body)


def _stored(lines: Iterable[bytes], trailer: Json) -> Iterator[tuple[int, datetime, Row]]:
    last, count, checksum = 0, 0, sha256()
    for number, line in enumerate(lines, 1):
        try:
            if not line.strip():
                continue
            if trailer:
                raise ValueError("there is more after the closing line")
            if (found := _PREFIX.match(line)) is None:
                event = orjson.loads(line)
                if event["type"] != _TRAILER:
                    raise ValueError("not as `gasbill export log` wrote it; plain events go in with `gasbill ingest`")
                trailer |= event["data"]
                continue
            if (position := int(found[1])) <= last:
                raise ValueError("the positions are out of order")
            last, count = position, count + 1
            checksum.update(line.rstrip() + b"\n")
            yield (
                position,
                datetime.fromisoformat(found[2].decode()),
                row_from("{" + line[found.end() :].decode().rstrip(), position),
            )
        except (ValueError, KeyError, TypeError) as error:
            raise Refused(f"line {number}: {error}") from None
    if trailer.get("format", FORMAT) != FORMAT:
        raise Refused(f"the export has format {trailer['format']}, newer than this gasbill reads; upgrade it")
    if trailer.get("events") != count or not count:
        raise Refused(f"the export is incomplete: it has {count} events, and its closing line is missing or disagrees")
    if trailer.get("sha256") != checksum.hexdigest():
        raise Refused("the export was changed after it was written: its checksum differs")


async def restore(connection: Connection, lines: Iterable[bytes], progress: Callable[[int], None]) -> int:
    """All or nothing. Only what the exported store had not yet sent is sent."""
    async with connection.transaction():
        await connection.execute("SET LOCAL gasbill.kafka = ''; SELECT FROM log_head FOR UPDATE")  # cleared afterwards
        if await connection.fetchval("SELECT true FROM events WHERE source <> $1 LIMIT 1", BUNDLED_SOURCE):
            raise Refused("the store is not empty; restore into a new database")
        seeded = {row[0]: row[1] for row in await connection.fetch("SELECT position, body FROM events")}
        trailer: Json = {}
        stored, count, identity = _stored(lines, trailer), 0, None
        while batch := list(islice(stored, _ROWS_AT_ONCE)):
            identity = identity or standing.identity_from(batch[0][1])
            if any(seeded.get(position, row.body) != row.body for position, _, row in batch):
                raise Refused("this store was started with other bundled tariffs; restore into a new database")
            await copy_in(connection, [item for item in batch if item[0] not in seeded])
            progress(count := count + len(batch))
        await _resume_work(connection, trailer)
        await _resume_custody(connection, {"identity": identity} | trailer.get("custody", {}))
    return count


def _as_stored(row: Row) -> str:
    return packed(row.body.encode()) if row.lane == "d" else row.body


async def copy_in(connection: Connection, batch: list[tuple[int, datetime, Row]]) -> None:
    records: list[tuple[Any, ...]] = [
        (position, at, *row[:4], row.lane.encode(), row.relevant_until, _as_stored(row)) for position, at, row in batch
    ]
    columns = ("position", "stored_at", "source", "id", "type", "subject", "lane", "relevant_until", "body")
    await connection.copy_records_to_table("events", records=records, columns=columns)
    tracked = [position for position, _, row in batch if row.lane in "so" or row.type in LISTABLE_TYPES]
    await connection.execute("SELECT track_shared_facts($1)", tracked)
    if documents := [position for position, _, row in batch if row.lane == "d"]:
        await request_booking(connection, min(documents) - 1, max(documents))
    listed = store.listings_of([row for _, _, row in batch])
    await connection.executemany("INSERT INTO listings VALUES ($1, $2) ON CONFLICT DO NOTHING", listed)


async def _resume_custody(connection: Connection, custody: Json) -> None:
    """An export of release 0.1.0 says nothing of Kafka. Topics that this empty store has claimed then stay its own."""
    if not custody.get("journal_id") and (await standing.load(connection)).cleared:
        return
    await connection.execute("DELETE FROM tenures; DELETE FROM kafka_positions")
    await positions.add(connection, custody.get("positions", ()))
    await connection.execute(
        """UPDATE custody SET origin = 'restored', identity = $1, journal_id = $2, paused = $5, sent = DEFAULT,
        journal_offset = coalesce($3::bigint, 0), journaled = coalesce($4::bigint, 0)""",
        *map(custody.get, _CUSTODY),
    )


async def _resume_work(connection: Connection, trailer: Json) -> None:
    await connection.execute(
        """UPDATE shared_facts SET state = 'effective', effective = position WHERE state = 'pending'
        AND position <= $1""",
        trailer["screened_until"],
    )
    await connection.execute(
        "INSERT INTO outbox (position, document) SELECT position, lane = 'd' FROM events WHERE position = ANY ($1)",
        trailer["unsent"],
    )
    # Every point is calculated once more, which finds nothing to issue but what was still due at the export.
    await connection.execute(
        f"""UPDATE shared_facts SET fanned_out = true WHERE state = 'effective';
        SELECT setval(pg_get_serial_sequence('events', 'position'), max(position)) FROM events;
        UPDATE log_head SET position = (SELECT max(position) FROM events WHERE lane <> 'd');
        INSERT INTO points (point) SELECT DISTINCT subject FROM events WHERE lane IN ('f', 'r');
        INSERT INTO marks SELECT 0, true, point FROM points;
        NOTIFY {store.CHANNEL}, 'all'"""
    )
    await fold_all(connection, "bills")


async def export_bills(connection: Connection, point: str | None, as_of: datetime | None) -> AsyncIterator[bytes]:
    """The latest version of each bill, one a row, with its lines summed by charge."""
    rows: list[list[str]] = [_COLUMNS + _AMOUNTS]
    after = None
    while True:
        page = await history.bills(connection, point, as_of, after, LARGEST_PAGE)
        for document in page.items:
            data, amounts = document["data"], figures(document["data"])
            texts = data | data["period"] | {"point": document["subject"], "version": str(data["version"])}
            rows.append([spreadsheet_text(texts[name]) for name in _COLUMNS] + [amounts.get(n) or "" for n in _AMOUNTS])
        output = io.StringIO()
        csv.writer(output).writerows(rows)
        yield output.getvalue().encode()
        if (after := page.next) is None:
            return
        rows = []
