"""The API's actions. They need the operator token, and each one that changes something is logged as an event."""

import json
from dataclasses import asdict
from io import BytesIO
from typing import IO, Annotated, Literal

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, Field

from events.envelope import Json
from events.values import Day
from projections.reports import Report
from service.errors import Refused
from service.files.reading import Files
from service.files.vocabulary import column_named
from service.operations import approvals, dead_letters, gaps, imports, replay, retractions
from service.operations.rebuild import rebuild_read_models
from service.operations.replay import Selection
from service.operations.republish import Range, republish
from service.operations.runs import request_run
from service.web import shapes
from service.web.access import Signed, api_operator
from service.web.dependencies import Database, OwnSettings, Position, Service, Words, today

router = APIRouter(prefix="/api", tags=["actions"], dependencies=[Depends(api_operator)], responses=shapes.problems())
FILE_BODY = {
    "requestBody": {
        "description": "JSON Lines, a JSON array, CSV or XLSX",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


class Action(BaseModel, extra="forbid"):
    by: Words = Field(description="Who acts, for the log. An operator's own token puts their name in its place")


class Reasoned(Action):
    reason: Words


class RunRequest(Action):
    through: Day | None = None
    point: Words | None = None
    now: bool = False


class ReplayRequest(Reasoned, Selection):
    pass


class Retry(Action):
    event: Json | None = None


class Retraction(Reasoned):
    events: Annotated[list[Words], Field(min_length=1, max_length=1_000)]


class Decision(Reasoned):
    together: bool = Field(default=False, description="Also for the facts that arrived with this one")


class Republish(Action, Range):
    pass


async def _file(
    request: Request,
    dates: Literal["dmy", "mdy"] | None = None,
    decimal: Literal["comma", "point"] | None = None,
    point: Words | None = None,
    meter: Words | None = None,
    area: Words | None = None,
    column: Annotated[list[str] | None, Query(description="NAME=HEADER")] = None,
) -> Files:
    try:
        columns = [column_named(text) for text in column or ()]
    except ValueError as error:
        raise Refused(f"column: {error}") from None
    sources: list[tuple[str, IO[bytes]]] = [("the request", BytesIO(await request.body()))]
    return Files(sources, dates, decimal, point=point, meter=meter, area=area, columns=columns)


File = Annotated[Files, Depends(_file)]


@router.post("/events", operation_id="ingest_file", response_model=imports.Imported, openapi_extra=FILE_BODY)
async def ingest(
    connection: Database, files: File, by: Words, settings: OwnSettings = None, signed: Signed = str
) -> Json:
    """Stores a file's events, or none of them."""
    return asdict(await imports.ingest(connection, files, signed(by), settings=settings))


@router.post("/preview", operation_id="preview_file", openapi_extra=FILE_BODY)
async def preview(runtime: Service, connection: Database, files: File) -> imports.Previewed:
    """What a file's events would correct, and what the next run would then issue. Nothing is stored."""
    return await imports.preview_files(connection, runtime.shared, files, runtime.settings)


@router.post("/retractions", operation_id="retract_events", response_model=shapes.Retracted)
async def retract(connection: Database, given: Retraction, signed: Signed = str) -> Json:
    """Withdraws events, each named as source/id."""
    targets = [await retractions.find_event(connection, name) for name in given.events]
    if rows := await retractions.retractions_of(connection, targets):
        await retractions.retract(connection, rows, signed(given.by), given.reason)
    return {"retracted": len(rows)}


@router.post("/runs", status_code=202, operation_id="start_run", response_model=shapes.StoredRun)
async def run(runtime: Service, connection: Database, given: RunRequest, signed: Signed = str) -> Json:
    """Unless `now` is set, it first waits for the events that are still in Kafka."""
    through = given.through or runtime.settings.run_through(today())
    run_id = await request_run(connection, runtime.settings, through, given.point, signed(given.by), given.now)
    return {"id": run_id, "through": through}


@router.post("/replays/preview")
async def preview_replay(runtime: Service, connection: Database, selection: Selection) -> Report:
    """A dry run, which answers when it is done."""
    await selection.count(connection)
    return await replay.check(connection, runtime.shared, selection)


@router.post("/replays", status_code=202)
async def start_replay(connection: Database, given: ReplayRequest, signed: Signed = str) -> replay.Replay:
    """The workers issue the differences; follow it at /api/replays/{id}."""
    selection = Selection(point=given.point, tariff=given.tariff, since=given.since)
    return await replay.find(
        connection, await replay.start(connection, selection, signed(given.by), given.reason, True)
    )


@router.post("/rebuild", operation_id="rebuild_read_models", response_model=shapes.Rebuilt)
async def rebuild(runtime: Service, given: Action, signed: Signed = str) -> Json:
    """Rebuilds the read models, and answers when it has switched over."""
    return {"points": await rebuild_read_models(runtime.settings, signed(given.by))}


@router.post("/republish", status_code=202, response_model=shapes.Republished)
async def republish_documents(connection: Database, given: Republish, signed: Signed = str) -> Json:
    return {"documents": await republish(connection, Range(**given.model_dump(exclude={"by"})), signed(given.by))}


@router.post("/dead-letters/{letter}/retry", status_code=204)
async def retry_dead_letter(connection: Database, letter: str, given: Retry, signed: Signed = str) -> None:
    """With `event`, that corrected event is stored in its place."""
    await dead_letters.retry(
        connection, letter, signed(given.by), json.dumps(given.event).encode() if given.event else None
    )


@router.post("/dead-letters/{letter}/dismiss", status_code=204)
async def dismiss_dead_letter(connection: Database, letter: str, given: Reasoned, signed: Signed = str) -> None:
    await dead_letters.dismiss(connection, letter, signed(given.by), given.reason)


@router.post("/approvals/{position}/{verdict}", status_code=204, operation_id="decide_approval")
async def decide(
    connection: Database,
    position: Position,
    verdict: Literal["approve", "reject"],
    given: Decision,
    signed: Signed = str,
) -> None:
    await approvals.decide(connection, position, verdict == "approve", signed(given.by), given.reason, given.together)


@router.post("/gaps/{gap}/acknowledge", status_code=204)
async def acknowledge_gap(connection: Database, gap: str, given: Reasoned, signed: Signed = str) -> None:
    """/api/status lists the open ones."""
    await gaps.acknowledge(connection, gap, signed(given.by), given.reason)
