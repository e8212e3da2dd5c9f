"""The API behind a clerk's work: finding, entering, the queues, the tariffs and the month."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from pydantic import BaseModel, Field

from events.values import Day, Month
from projections.core.calendar import add_months
from projections.findings import in_use
from service.errors import NotFound
from service.operations import dead_letters, entries, flags, month, tariffs, unmatched
from service.operations.entries import Entry
from service.operations.imports import Previewed, foresee
from service.operations.paging import Page
from service.operations.runs import preview_run
from service.operations.search import FoundPoints, search
from service.web import shapes
from service.web.access import Signed, api_operator, api_role
from service.web.api_actions import Action, Reasoned
from service.web.dependencies import After, Database, Limit, Service, Words, today

queries = APIRouter(prefix="/api", tags=["queries"], dependencies=[Depends(api_role)], responses=shapes.problems())
actions = APIRouter(prefix="/api", tags=["actions"], dependencies=[Depends(api_operator)], responses=shapes.problems())
Entries = Annotated[list[Entry], Field(min_length=1, max_length=1_000)]
Ids = Annotated[list[Words], Field(min_length=1, max_length=1_000)]
_TOML = {"requestBody": {"description": "A tariff file", "content": shapes.files()[200]["content"]}}


class Proposal(BaseModel, extra="forbid"):
    entries: Entries


class Confirmation(Reasoned, Proposal):
    key: Words = Field(description="Any text of yours. The same entries under the same key are stored once")


class RunProposal(BaseModel, extra="forbid"):
    through: Day | None = None
    point: Words | None = None


class Mending(BaseModel, extra="forbid"):
    ids: Ids
    find: str = Field(default="", description="A text to replace in each letter")
    replacement: str = ""


class Retrial(Action, Mending):
    pass


class Closing(Reasoned):
    ids: Ids


@queries.get("/search")
async def search_points(connection: Database, q: Words, after: After = None, limit: Limit = 100) -> FoundPoints:
    """By any part of a point's id, customer, contract, meter or bill, in any letter case."""
    return await search(connection, q, after, limit)


@queries.get("/flags", **shapes.answers(shapes.FlagPage))
async def list_flags(connection: Database, flag: Words | None = None, after: After = None, limit: Limit = 100) -> Page:
    """Those that stand, and that nobody has acknowledged."""
    return await flags.page(connection, after, limit, flag)


@queries.get("/unmatched/renaming")
async def get_renaming(
    runtime: Service, connection: Database, subject: Words, reason: Words, name: Words | None = None
) -> list[Entry]:
    """The entries that would move unmatched events to another name; by default the nearest."""
    if not (found := await unmatched.page(connection, runtime.shared, reason=reason, subject=subject)).items:
        raise NotFound(f"nothing under {subject!r} is unmatched as {reason}")
    return [entry for one in found.items for entry in await unmatched.renaming(connection, one, name)]


@queries.get("/tariffs")
async def list_tariffs(runtime: Service, connection: Database) -> list[tariffs.TariffVersion]:
    return tariffs.versions(await runtime.shared.catalog(connection), today())


@queries.get("/tariffs/changes")
async def compare_tariff_versions(
    runtime: Service, connection: Database, tariff: Words, old: Day, new: Day
) -> list[tariffs.TariffChange]:
    """Between the versions in force on two days."""
    catalog = await runtime.shared.catalog(connection)
    return tariffs.changes(tariffs.stage_on(catalog, tariff, old), tariffs.stage_on(catalog, tariff, new))


@queries.get("/calorific-values")
async def list_calorific_values(
    runtime: Service, connection: Database, until: Month | None = None, months: Annotated[int, Query(ge=1, le=120)] = 12
) -> list[tariffs.AreaValues]:
    """By area, up to a month; by default the last."""
    last: date = until or month.last_month(today())
    wanted = [add_months(last, back) for back in range(1 - months, 1)]
    return tariffs.calorific_values(await runtime.shared.catalog(connection), await in_use(connection), wanted)


@queries.get("/month")
async def get_month(
    connection: Database, wanted: Annotated[Month | None, Query(alias="month")] = None
) -> month.MonthOverview:
    """A month of supply; by default the last."""
    return await month.overview(connection, wanted or month.last_month(today()))


@actions.post("/entries/preview")
async def preview_entries(runtime: Service, connection: Database, given: Proposal) -> Previewed:
    """What a reading, a change or any other entry would issue. Nothing is stored."""
    return await entries.preview(connection, runtime.shared, runtime.settings, given.entries)


@actions.post("/entries")
async def store_entries(connection: Database, given: Confirmation, signed: Signed) -> shapes.Entered:
    labels = await entries.enter(connection, given.entries, given.key, signed(given.by), given.reason)
    return shapes.Entered(events=labels)


@actions.post("/tariffs/entry", openapi_extra=_TOML)
async def read_tariff_file(request: Request) -> Entry:
    """A tariff file as an entry, to preview and store."""
    subject, data = tariffs.read_file(await request.body(), "the request")
    return Entry(type="tariff.published", subject=subject, data=data)


@actions.post("/runs/preview", operation_id="preview_run")
async def preview_a_run(runtime: Service, connection: Database, given: RunProposal) -> Previewed:
    through = given.through or runtime.settings.run_through(today())
    return await preview_run(connection, runtime.shared, runtime.settings, through, given.point)


@actions.post("/flags/acknowledge", status_code=204)
async def acknowledge_flags(connection: Database, given: Closing, signed: Signed) -> None:
    await flags.acknowledge(connection, given.ids, signed(given.by), given.reason)


@actions.post("/dead-letters/preview")
async def preview_dead_letters(runtime: Service, connection: Database, given: Mending) -> Previewed:
    """What they would issue if they were retried."""
    mended = await dead_letters.mended(connection, given.ids, given.find, given.replacement)
    events = [row.event for _, row in mended.values() if row.event]
    return await foresee(connection, runtime.shared, events, runtime.settings, most_points=entries.POINTS_PREVIEWED)


@actions.post("/dead-letters/retry", status_code=204)
async def retry_dead_letters(connection: Database, given: Retrial, signed: Signed) -> None:
    """All of them, or none."""
    mended = await dead_letters.mended(connection, given.ids, given.find, given.replacement)
    await dead_letters.retry_all(connection, mended, signed(given.by))


@actions.post("/dead-letters/dismiss", status_code=204)
async def dismiss_dead_letters(connection: Database, given: Closing, signed: Signed) -> None:
    await dead_letters.dismiss_all(connection, given.ids, signed(given.by), given.reason)
