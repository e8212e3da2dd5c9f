"""Records that could not be accepted. Each is kept whole in the log, with its reason."""

import re
from base64 import b64decode, b64encode
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import orjson

from events import limits, store
from events.envelope import OPERATOR_SOURCE, Json
from events.parsing import BadEvent, parse_record
from events.store import Connection, Row
from service import clock
from service.errors import NotFound, Refused
from service.operations.paging import Page, checked_limit, key_of, page_of

RECORDED = "dead_letter.recorded"
SUBJECT = "dead-letters"
CLOSED_SUBJECT = "dead-letters/closed"
_TEXT_CHARACTERS = 2_000
_KEPT_ON_TOPIC, _KEPT_ONCE_REFUSED = 65_536, 8_192  # characters of base64


def _encoded(raw: bytes | None) -> str | None:
    return None if raw is None else b64encode(raw).decode()


def _decoded(text: str | None) -> bytes | None:
    return None if text is None else b64decode(text)


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "\ufffd")


def conflict_reason(row: Row) -> str:
    return f"conflict: source {row.source!r} and id {row.id!r} belong to an event with other content; use a new id"


def dead_letter(record: Any, reason: str) -> Row:
    """The id comes from the Kafka record's place and content, so a redelivery stores nothing new."""
    place = f"{record.topic}/{record.partition}/{record.offset}/{record.timestamp}/".encode()
    data = {
        "reason": _printable(reason),
        "topic": record.topic,
        "partition": record.partition,
        "offset": record.offset,
        "size": len(record.value or b""),
        "text": _printable((record.value or b"")[: 4 * _TEXT_CHARACTERS].decode(errors="replace")[:_TEXT_CHARACTERS]),
        "raw_base64": _encoded(record.value),
        "key_base64": _encoded(record.key),
        "headers": [{"name": _printable(name), "value_base64": _encoded(value)} for name, value in record.headers],
        "truncated": False,
    }
    return store.record(
        "dl-" + blake2b(place + (record.value or b""), digest_size=8).hexdigest(), RECORDED, SUBJECT, data
    )


def for_topic(body: bytes, was_refused: bool = False) -> bytes:
    """One too large for the topic goes out cut short; the log keeps all of it."""
    kept = _KEPT_ONCE_REFUSED if was_refused else _KEPT_ON_TOPIC
    if len(body) <= (kept if was_refused else limits.DOCUMENT_BYTES):
        return body
    event = orjson.loads(body)
    data = event["data"]
    data |= {"raw_base64": (data["raw_base64"] or "")[:kept], "key_base64": None, "headers": []}
    data["truncated"] = True
    return orjson.dumps(event)


_CLOSING = f"SELECT body FROM events WHERE id = letter.id || '-closed' AND source = '{OPERATOR_SOURCE}'"


def _summary(position: int, body: str, closing: str | None) -> Json:
    event = orjson.loads(body)
    closed = orjson.loads(closing) if closing else None
    state = closed["type"].rpartition(".")[2] if closed else "open"
    return {"id": event["id"], "position": position, "time": event["time"], "state": state, **event["data"]}


async def page(connection: Connection, after: str | None = None, limit: int = 100, closed_too: bool = False) -> Page:
    """Without their raw bytes."""
    letters = []
    async with connection.transaction(readonly=True):
        async for row in connection.cursor(
            f"""SELECT position, body, ({_CLOSING}) FROM events letter
            WHERE subject = $1 AND lane = 'o' AND position > $2 AND ($4 OR NOT EXISTS ({_CLOSING}))
            ORDER BY position LIMIT $3""",
            SUBJECT, *key_of(after, 0), checked_limit(limit), closed_too, prefetch=20,
        ):  # fmt: skip
            letters.append(
                {k: v for k, v in _summary(*row).items() if k not in ("raw_base64", "key_base64", "headers")}
            )
    return page_of(letters, limit, lambda letter: [letter["position"]])


async def count_open(connection: Connection) -> int:
    query = f"SELECT count(*) FROM events letter WHERE subject = $1 AND lane = 'o' AND NOT EXISTS ({_CLOSING})"
    return int(await connection.fetchval(query, SUBJECT))


async def find(connection: Connection, letter_id: str) -> Json:
    row = await connection.fetchrow(
        f"SELECT position, body, ({_CLOSING}) FROM events letter WHERE id = $1 AND source = $2 AND type = $3",
        letter_id.replace("\0", ""), OPERATOR_SOURCE, RECORDED,
    )  # fmt: skip
    if row is None:
        raise NotFound(f"no dead letter {letter_id!r}")
    return _summary(*row)


async def _open(connection: Connection, letter_id: str) -> Json:
    letter = await find(connection, letter_id)
    if letter["state"] != "open":
        raise Refused(f"dead letter {letter_id} is already {letter['state']}")
    return letter


async def _revived(connection: Connection, letter_id: str, corrected: bytes | None) -> Row:
    """A corrected text with no envelope of its own keeps the record's headers."""
    letter = await _open(connection, letter_id)
    headers = [(h["name"], _decoded(h["value_base64"])) for h in letter["headers"]]
    try:
        raw = corrected or _decoded(letter["raw_base64"])
        return store.row_of(*parse_record(raw, headers, clock.today()))
    except BadEvent as error:
        raise Refused(f"still refused: {error}") from None


def cause_of(reason: str) -> str:
    """The reason without its particulars, which letters of one cause share."""
    particulars = r"((?:field|type|mean) '[^']*')|'[^']*'|(?<![a-z])\d[\d.:T+-]*"
    return re.sub(particulars, lambda found: found[1] or "…", reason)[:200]


def whole_text(letter: Json) -> str:
    return _printable((_decoded(letter["raw_base64"]) or b"").decode(errors="replace"))


async def mended(
    connection: Connection, ids: Sequence[str], find_text: str = "", replacement: str = "", edited: bytes = b""
) -> dict[str, tuple[bytes | None, Row]]:
    """Each letter's text, edited or with a replacement made, and its event. One that is still bad refuses them all."""
    found = {}
    for letter_id in ids:
        text = edited or None
        if find_text:
            whole = whole_text(await find(connection, letter_id))
            text = whole.replace(find_text, replacement).encode(errors="replace")
        found[letter_id] = text, await _revived(connection, letter_id, text)
    return found


async def retry_all(
    connection: Connection, letters: dict[str, tuple[bytes | None, Row]], by: str, reason: str = ""
) -> None:
    async with connection.transaction():
        for letter_id, (text, _) in letters.items():
            await retry(connection, letter_id, by, text, reason)


async def dismiss_all(connection: Connection, ids: Sequence[str], by: str, reason: str) -> None:
    async with connection.transaction():
        for letter_id in dict.fromkeys(ids):
            await dismiss(connection, letter_id, by, reason)


async def retry(
    connection: Connection, letter_id: str, by: str, corrected: bytes | None = None, reason: str = ""
) -> None:
    """Validates it again, or a corrected event in its place, and stores it if it passes."""
    row = await _revived(connection, letter_id, corrected)
    async with connection.transaction():
        if (await store.append(connection, [row])).conflicts:
            raise Refused(f"still refused: {conflict_reason(row)}")
        details = {"by": by, "stored_as": {"source": row.source, "id": row.id}} | ({"reason": reason} if reason else {})
        await _close(connection, letter_id, "retried", details)


async def dismiss(connection: Connection, letter_id: str, by: str, reason: str) -> None:
    await _open(connection, letter_id)
    await _close(connection, letter_id, "dismissed", {"by": by, "reason": reason})


async def _close(connection: Connection, letter_id: str, how: str, details: Json) -> None:
    data = {"dead_letter": letter_id, **details}
    await store.append(connection, [store.record(f"{letter_id}-closed", f"dead_letter.{how}", CLOSED_SUBJECT, data)])
