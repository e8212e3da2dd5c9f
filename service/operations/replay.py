"""Calculates again from the log and compares with what was issued; issues the differences only if asked."""

from collections.abc import Callable, Sequence
from datetime import date

import orjson
from pydantic import BaseModel

from events import store
from events.envelope import Json
from events.store import Connection, Lock
from projections.core.calendar import EARLIEST
from projections.issuing import Issuing
from projections.passes import Pass, Result, load_states
from projections.reports import Report
from projections.shared import SharedCache
from service.custody import standing
from service.errors import NotFound, Refused
from service.operations.actions import log_action

CHUNK = 100
Progress = Callable[[int], None]


class Selection(BaseModel, extra="forbid"):
    """With `since`, the bills that end after that day, and earlier ones that cannot be calculated apart from them."""

    point: str | None = None
    tariff: str | None = None
    since: date | None = None

    async def names(self, connection: Connection, after: str, limit: int = CHUNK) -> list[str]:
        if self.point and not self.tariff:
            return [self.point] if self.point > after else []
        if self.tariff:
            query = """SELECT point FROM dependencies WHERE subject = $3 AND point > $1
                AND ($4::text IS NULL OR point = $4) ORDER BY point LIMIT $2"""
            return [row[0] for row in await connection.fetch(query, after, limit, self.tariff, self.point)]
        # A point that no worker has reached yet has a mark and no row.
        query = """SELECT point FROM (SELECT point FROM points WHERE point > $1 ORDER BY point LIMIT $2) known
            UNION SELECT point FROM marks WHERE NOT bulk AND point > $1 ORDER BY point LIMIT $2"""
        return [row[0] for row in await connection.fetch(query, after, limit)]

    async def count(self, connection: Connection) -> int:
        """Also refuses a point or tariff that is not known, as an empty replay would look like a clean one."""
        for kind, name, lanes in (("point", self.point, ["f", "r"]), ("tariff", self.tariff, ["s"])):
            query = "SELECT true FROM events WHERE subject = $1 AND lane::text = ANY ($2) LIMIT 1"
            if name and not await connection.fetchval(query, name, lanes):
                raise NotFound(f"no {kind} {name!r} is known")
        if self.point:
            return 1
        if self.tariff:
            return int(await connection.fetchval("SELECT count(*) FROM dependencies WHERE subject = $1", self.tariff))
        return int(await connection.fetchval("SELECT count(*) FROM points"))


class Replay(BaseModel):
    id: int
    selection: Selection
    by: str
    reason: str
    finished: bool
    report: Report


def _note(report: Report, result: Result, documents: Sequence[Json]) -> None:
    if result.error:
        report.fail(result.state.name, result.error)
    elif result.outcome:
        report.add(result.state.name, result.outcome.checked, documents)


async def check_chunk(connection: Connection, cache: SharedCache, selection: Selection, names: list[str]) -> Report:
    """A dry run over some points, on one snapshot. It takes no lock, so the service goes on beside it."""
    report = Report()
    async with connection.transaction(isolation="repeatable_read", readonly=True):
        checking = Pass(connection, await cache.catalog(connection), since=selection.since or EARLIEST)
        async for result in checking.results(await load_states(connection, names)):
            _note(report, result, result.outcome.documents if result.outcome else ())
    return report


async def check(
    connection: Connection, cache: SharedCache, selection: Selection, progress: Progress = lambda count: None
) -> Report:
    report, after = Report(), ""
    while names := await selection.names(connection, after):
        report.merge(await check_chunk(connection, cache, selection, names))
        after = names[-1]
        progress(report.points)
    return report


async def _barred(connection: Connection) -> Refused:
    return Refused(f"the store issues nothing now: {(await standing.load(connection)).obstacle or 'it is starting'}")


async def start(connection: Connection, selection: Selection, by: str, reason: str, in_service: bool) -> int:
    """Returns the replay's id. An unfinished one with the same selection is taken up where it stopped."""
    if not reason.strip():
        raise Refused("a replay that issues corrections needs a reason")
    await selection.count(connection)
    if not await connection.fetchval("SELECT may_issue()"):
        raise await _barred(connection)
    for replay in await listed(connection, unfinished_only=True):
        if (replay.selection, replay.reason) == (selection, reason):
            await connection.execute("UPDATE replays SET in_service = $2 WHERE position = $1", replay.id, in_service)
            return replay.id
    async with connection.transaction():
        details = {"reason": reason, "selection": selection.model_dump(mode="json")}
        position = await log_action(connection, "replay.started", by, details)
        await connection.execute("INSERT INTO replays (position, in_service) VALUES ($1, $2)", position, in_service)
    return position


async def listed(connection: Connection, unfinished_only: bool = False, replay_id: int | None = None) -> list[Replay]:
    rows = await connection.fetch(
        """SELECT position, finished, report, (SELECT body FROM events WHERE position = replays.position) FROM replays
        WHERE NOT ($1 AND finished) AND position = coalesce($2, position) ORDER BY position DESC LIMIT 50""",
        unfinished_only,
        replay_id,
    )
    return [
        Replay(id=position, finished=finished, report=orjson.loads(report or "{}"), **orjson.loads(body)["data"])
        for position, finished, report, body in rows
    ]


async def find(connection: Connection, replay_id: int) -> Replay:
    if found := await listed(connection, replay_id=replay_id):
        return found[0]
    raise NotFound(f"no replay {replay_id}")


async def advance(connection: Connection, cache: SharedCache, replay_id: int, chunk: int = CHUNK) -> Replay:
    """One chunk in one transaction, with the cursor, so that an interruption loses and repeats nothing."""
    async with connection.transaction():
        if not await connection.fetchval("SELECT may_issue(), pg_advisory_xact_lock_shared($1)", Lock.PASSES):
            raise await _barred(connection)
        job = await connection.fetchrow(
            """SELECT cursor, source, id FROM replays JOIN events USING (position) WHERE position = $1
            FOR UPDATE OF replays""",
            replay_id,
        )
        replay = await find(connection, replay_id)
        if replay.finished or job is None or await store.watermark(connection) < replay_id:
            return replay  # in the last case the guard has yet to see a fact stored before the replay
        names = await replay.selection.names(connection, job["cursor"], chunk)
        await connection.execute("INSERT INTO points (point) SELECT unnest($1::text[]) ON CONFLICT DO NOTHING", names)
        await connection.execute("SELECT FROM points WHERE point = ANY ($1) ORDER BY point FOR UPDATE", names)
        catalog = await cache.catalog(connection)
        because = [{"source": job["source"], "id": job["id"]}]
        issuing = Issuing(connection, catalog.position)
        replaying = Pass(connection, catalog, replay.selection.since or EARLIEST, because)
        async for result in replaying.results(await load_states(connection, names)):
            _note(replay.report, result, await issuing.add(result))
        await issuing.finish()
        replay.finished = len(names) < chunk
        await connection.execute(
            "UPDATE replays SET cursor = $2, finished = $3, report = $4 WHERE position = $1",
            replay_id, names[-1] if names else "", replay.finished, replay.report.model_dump_json(),
        )  # fmt: skip
    return replay


async def advance_for_service(connection: Connection, cache: SharedCache) -> bool:
    query = """SELECT min(position) FROM replays
        WHERE in_service AND NOT finished AND position <= watermark() AND may_issue()"""
    if replay_id := await connection.fetchval(query):
        await advance(connection, cache, replay_id)
    return bool(replay_id)
