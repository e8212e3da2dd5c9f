"""The unmatched events of a store, each with the nearest name that is known there."""

import string
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date

from events.envelope import AnyEvent
from events.payloads.contracts import ContractStarted
from events.store import Connection
from projections.core.checks.names import nearest
from projections.core.checks.publications import unmatched_publications
from projections.core.checks.unmatched import NO_CONTRACT, Unmatched, with_namesakes
from projections.core.facts.catalog import Catalog
from projections.findings import in_use

_SUGGESTED = 100
_LONGEST_VARIED = 40
# A retraction's row outlives the arrival of a target that no pass of its subject reads.
_STILL = """(target IS NULL OR NOT EXISTS (
    SELECT FROM events WHERE id = target[2] AND source = target[1] AND events.subject = unmatched.subject
    AND lane IN ('f', 'r', 's')
))"""


async def counts(connection: Connection, shared: Iterable[Unmatched]) -> dict[str, int]:
    """Events by reason."""
    rows = await connection.fetch(
        f"SELECT reason, sum(count)::bigint FROM unmatched WHERE subject > '' AND {_STILL} GROUP BY reason"
    )
    found = Counter({row[0]: row[1] for row in rows})
    for one in shared:
        found[one.reason] += one.count
    return dict(sorted(found.items()))


async def of_publications(connection: Connection, catalog: Catalog, today: date) -> list[Unmatched]:
    return unmatched_publications(catalog, await in_use(connection), today)


async def of_points(
    connection: Connection,
    after: tuple[str, int],
    limit: int,
    reason: str | None = None,
    subject: str | None = None,
    text: str = "",
) -> list[tuple[int, Unmatched]]:
    """Each with its number under its subject."""
    rows = await connection.fetch(
        f"""SELECT number, subject, reason, count, events, message, nearest, target FROM unmatched
        WHERE (subject, number) > ($1, $2) AND reason = coalesce($4, reason) AND subject <= coalesce($5, subject)
        AND strpos(lower(subject), lower($6 COLLATE "C")) > 0 AND {_STILL} ORDER BY subject, number LIMIT $3""",
        *max(after, (subject or "", -1)), limit, reason, subject, text,
    )  # fmt: skip
    return [(row[0], Unmatched(*row[1:])) for row in rows]


async def explained(
    connection: Connection, found: Sequence[Unmatched], supposed: Sequence[AnyEvent] = ()
) -> list[Unmatched | None]:
    """With what only the whole log can tell. None for a retraction whose target is there after all."""
    rows = await connection.fetch(
        "SELECT id, subject, source FROM events WHERE id = ANY ($1) AND lane IN ('f', 'r', 's')",
        ids := {one.target[1] for one in found if one.target},
    )
    stored = [*map(tuple, rows), *((event.id, event.subject, event.source) for event in supposed if event.id in ids)]
    new_points = {event.subject for event in supposed if isinstance(event.data, ContractStarted)}
    judged: list[Unmatched | None] = []
    for one in found:
        if one.target:
            judged.append(with_namesakes(one, [(s, source) for name, s, source in stored if name == one.target[1]]))
        elif one.reason == NO_CONTRACT and len(judged) < _SUGGESTED:
            known = [*new_points, *await _points_like(connection, one.subject)]
            judged.append(replace(one, nearest=nearest(one.subject, known)))
        else:
            judged.append(one)
    return judged


async def _points_like(connection: Connection, name: str) -> list[str]:
    """Among millions, only its neighbours in order and the names one slip away can be looked at."""
    rows = await connection.fetch(
        """(SELECT point FROM uses WHERE point > $1 ORDER BY point LIMIT 15)
        UNION (SELECT point FROM uses WHERE point < $1 ORDER BY point DESC LIMIT 15)
        UNION SELECT point FROM uses WHERE point = ANY ($2)""",
        name,
        _one_slip_from(name),
    )
    return [row[0] for row in rows]


def _one_slip_from(name: str) -> set[str]:
    found = {name.upper(), name.lower(), name.strip(), name.lstrip("0"), *("0" * count + name for count in range(9))}
    for index in range(min(len(name) + 1, _LONGEST_VARIED)):
        head, tail = name[:index], name[index:]
        found |= {head + tail[1:], head + tail[1:2] + tail[:1] + tail[2:]}
        found |= {head + one + rest for one in string.digits + "-/OIP" for rest in (tail, tail[1:])}
    return found
