"""The API's queries. Any token opens them."""

from collections.abc import AsyncIterator, Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from events.envelope import Json
from events.store import Connection
from service import database
from service.operations import approvals, consumption, dead_letters, history, replay, transfer, unmatched
from service.operations.explain import Explanation, explain
from service.operations.paging import Page
from service.operations.status import Status, status
from service.runtime import Runtime
from service.web import shapes
from service.web.access import api_role
from service.web.dependencies import After, AsOf, Database, Limit, Position, Service, Words, today

router = APIRouter(prefix="/api", tags=["queries"], dependencies=[Depends(api_role)], responses=shapes.problems())


@router.get("/status")
async def get_status(runtime: Service, connection: Database) -> Status:
    return await status(connection, runtime.settings, runtime.shared)


@router.get("/points", **shapes.answers(shapes.PointPage))
async def list_points(connection: Database, prefix: str = "", after: After = None, limit: Limit = 100) -> Page:
    return await history.points(connection, prefix, after, limit)


@router.get("/points/{point:path}/history", **shapes.answers(shapes.LogPage))
async def get_history(connection: Database, point: str, as_of: AsOf, after: After = None, limit: Limit = 100) -> Page:
    """The point's events and documents, in the order of the log."""
    return await history.history(connection, point, as_of, after, limit)


@router.get("/points/{point:path}/estimate", response_model=None, **shapes.answers(list[shapes.OpenPeriod]))
async def get_estimate(runtime: Service, connection: Database, point: str) -> list[Json]:
    """For each contract, the open period priced up to today. It is no document, and nothing is issued."""
    return await consumption.running_estimate(connection, runtime.shared, point, today())


@router.get("/bills", **shapes.answers(shapes.BillPage))
async def list_bills(
    connection: Database, as_of: AsOf, point: str | None = None, after: After = None, limit: Limit = 100
) -> Page:
    """The latest version of each bill, as its output event."""
    return await history.bills(connection, point, as_of, after, limit)


@router.get("/bills/{bill:path}", **shapes.answers(shapes.ExplainedBill))
async def explain_bill(
    connection: Database, bill: str, as_of: AsOf, version: Annotated[int | None, Query(ge=1)] = None
) -> Explanation:
    """Every version, what changed because of which event, and the facts behind the last one."""
    return await explain(connection, bill, as_of, version)


@router.get("/holds", **shapes.answers(shapes.HoldPage))
async def list_holds(
    connection: Database,
    point: Words | None = None,
    after: After = None,
    limit: Limit = 100,
    reason: Words | None = None,
) -> Page:
    return await history.holds(connection, point, after, limit, reason)


@router.get("/unmatched", **shapes.answers(shapes.UnmatchedPage))
async def list_unmatched(
    runtime: Service, connection: Database, reason: Words | None = None, after: After = None, limit: Limit = 100
) -> Page:
    """Events that reach nothing, each with the nearest known name."""
    return await unmatched.page(connection, runtime.shared, after, limit, reason)


@router.get("/dead-letters", **shapes.answers(shapes.LetterPage))
async def list_dead_letters(
    connection: Database, closed: bool = False, after: After = None, limit: Limit = 100
) -> Page:
    """The open ones; with `closed`, also those retried or dismissed."""
    return await dead_letters.page(connection, after, limit, closed)


@router.get("/dead-letters/{letter}", response_model=None, **shapes.answers(shapes.WholeLetter))
async def get_dead_letter(connection: Database, letter: str) -> Json:
    return await dead_letters.find(connection, letter)


@router.get("/approvals")
async def list_approvals(
    connection: Database, after: Annotated[int, Query(ge=0, lt=2**62)] = 0, limit: Limit = 100
) -> list[approvals.Withheld]:
    """The shared facts that the guard withholds. `after` is a position."""
    return await approvals.withheld(connection, after, limit)


@router.get("/replays")
async def list_replays(connection: Database) -> list[replay.Replay]:
    """The latest 50 replays that issue corrections."""
    return await replay.listed(connection)


@router.get("/replays/{replay_id}")
async def get_replay(connection: Database, replay_id: Position) -> replay.Replay:
    return await replay.find(connection, replay_id)


@router.get("/actions", **shapes.answers(shapes.LogPage))
async def list_actions(connection: Database, after: After = None, limit: Limit = 100) -> Page:
    """What operators and the guard have done, newest first."""
    return await history.actions(connection, after, limit)


async def _streamed(runtime: Runtime, chunks: Callable[[Connection], AsyncIterator[bytes]]) -> AsyncIterator[bytes]:
    """On a connection of its own, as the reader sets the pace."""
    connection = await database.connect(runtime.settings)
    try:
        async for chunk in chunks(connection):
            yield chunk
    finally:
        connection.terminate()


@router.get("/export/bills.csv", response_class=StreamingResponse, responses=shapes.files("text/csv"))
async def export_bills(
    runtime: Service, connection: Database, as_of: AsOf, point: str | None = None
) -> StreamingResponse:
    if point:
        await history.require_point(connection, point)
    return StreamingResponse(
        _streamed(runtime, lambda own: transfer.export_bills(own, point, as_of)), media_type="text/csv"
    )


@router.get("/export/log.jsonl", response_class=StreamingResponse, responses=shapes.files("application/jsonl"))
async def export_log(runtime: Service) -> StreamingResponse:
    return StreamingResponse(_streamed(runtime, transfer.export_log), media_type="application/jsonl")
