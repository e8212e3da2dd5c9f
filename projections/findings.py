"""The read models that passes write beside their documents: unmatched events, uses, contracts and names."""

from dataclasses import dataclass, field
from datetime import date
from hashlib import blake2b

import orjson

from events.payloads.one_offs import OneOff
from events.routing import is_listable
from events.store import Connection
from projections.core.calendar import EARLIEST
from projections.core.checks.unmatched import Unmatched
from projections.core.checks.uses import Uses
from projections.passes import Pass, Result, load_states
from projections.shared import SharedCache

_SURVEYED_AT_ONCE = 100


@dataclass
class Findings:
    """The caller holds the points' rows locked."""

    _unmatched: dict[str, list[Unmatched]] = field(default_factory=dict)
    _uses: dict[str, Uses] = field(default_factory=dict)
    _contracts: list[tuple[str, str, date, date, str]] = field(default_factory=list)
    _names: dict[str, str] = field(default_factory=dict)

    def add(self, result: Result) -> int:
        """Returns the digest for `points.uses`."""
        assert result.outcome
        name, uses, contracts = result.state.name, result.outcome.uses, result.outcome.contracts
        if result.unmatched is not None:
            self._unmatched[name] = result.unmatched
            self._names[name] = _names_of(result)
        digest = int.from_bytes(blake2b(repr((uses, contracts)).encode(), digest_size=8).digest(), signed=True)
        if digest != result.state.uses:
            self._uses[name] = uses
            self._contracts += [(name, *one[:3], orjson.dumps(one.customers).decode()) for one in contracts]
        return digest

    async def write(self, connection: Connection) -> None:
        if self._unmatched or self._uses:
            await connection.execute(
                """WITH cleared AS (DELETE FROM unmatched WHERE subject = ANY ($1)),
                ended AS (DELETE FROM point_contracts WHERE point = ANY ($2)),
                named AS (
                    INSERT INTO point_names SELECT unnest($1::text[]), unnest($3::text[])
                    ON CONFLICT (point) DO UPDATE SET names = excluded.names WHERE point_names.names <> excluded.names
                )
                DELETE FROM uses WHERE point = ANY ($2)""",
                list(self._unmatched),
                list(self._uses),
                list(self._names.values()),
            )
        if uses := [(name, *key, until) for name, own in self._uses.items() for key, until in own.items()]:
            await connection.execute(
                "INSERT INTO uses SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::date[])",
                *zip(*uses, strict=True),
            )
        if self._contracts:
            await connection.execute(
                """INSERT INTO point_contracts (point, contract, bills_from, ends_on, customers)
                SELECT point, name, first, last, ARRAY(SELECT json_array_elements_text(customers::json))
                FROM unnest($1::text[], $2::text[], $3::date[], $4::date[], $5::text[])
                    given (point, name, first, last, customers)""",
                *zip(*self._contracts, strict=True),
            )
        if rows := [
            (name, number, one.reason, one.count, one.events, one.message, one.nearest, one.target)
            for name, own in self._unmatched.items()
            for number, one in enumerate(own)
        ]:
            await connection.executemany("INSERT INTO unmatched VALUES ($1, $2, $3, $4, $5, $6, $7, $8)", rows)


def _names_of(result: Result) -> str:
    """Empty for a subject that is no point, such as an outage's or a tariff's."""
    name = result.state.name
    found: dict[str | None, None] = {}
    for data in (event.data for event in result.events if event.subject == name and not is_listable(event)):
        found |= dict.fromkeys([name, *(getattr(data, one, None) for one in ("customer", "contract", "meter"))])
        found |= {data.ref: None} if isinstance(data, OneOff) else {}
    return "\n".join(filter(None, found)).casefold()


async def in_use(connection: Connection) -> Uses:
    """Skips from name to name in the index, so it costs the same for any number of points."""
    rows = await connection.fetch(
        """WITH RECURSIVE found AS (
            (SELECT subject, rates, until FROM uses ORDER BY subject, rates, until DESC LIMIT 1)
            UNION ALL
            SELECT following.* FROM found, LATERAL (
                SELECT subject, rates, until FROM uses WHERE (subject, rates) > (found.subject, found.rates)
                ORDER BY subject, rates, until DESC LIMIT 1
            ) following
        ) SELECT * FROM found"""
    )
    uses: dict[tuple[str, str], date] = {(subject, rates): until for subject, rates, until in rows}
    return uses


async def request_survey(connection: Connection) -> None:
    await connection.execute("INSERT INTO surveys SELECT point FROM points ON CONFLICT DO NOTHING")


async def survey_chunk(connection: Connection, cache: SharedCache) -> bool:
    """Finds some points' rows and checkpoints again, after an upgrade or a rebuild. False when none is left."""
    if not await connection.fetchval("SELECT true FROM surveys LIMIT 1"):
        return False
    async with connection.transaction():
        rows = await connection.fetch(
            """DELETE FROM surveys WHERE point = ANY (ARRAY(
                SELECT point FROM surveys JOIN points USING (point) ORDER BY point LIMIT $1 FOR UPDATE SKIP LOCKED
            )) RETURNING point""",
            _SURVEYED_AT_ONCE,
        )
        states, findings, digests = await load_states(connection, [row[0] for row in rows]), Findings(), []
        for state in states:
            state.uses = -1  # whatever is stored is written again
        async for result in Pass(connection, await cache.catalog(connection), since=EARLIEST).results(states):
            if result.outcome:
                digests.append((result.state.name, findings.add(result), *_checkpoints_of(result)))
        await findings.write(connection)
        await connection.executemany(
            """UPDATE points SET uses = $2, checkpoints = $3, values_by_month = $4, values_by_publication = $5
            WHERE point = $1""",
            digests,
        )
    return bool(rows)


def _checkpoints_of(result: Result) -> tuple[bytes | None, date | None, date | None]:
    """None while a document is owed, as a checkpoint would hide it from the next pass."""
    outcome = result.outcome
    if not (outcome and outcome.checkpoints) or outcome.documents:
        return None, None, None
    horizon = outcome.horizon
    return outcome.checkpoints.stored(result.state.seen), horizon.values_by_month, horizon.values_by_publication
