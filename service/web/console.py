"""The console's pages."""

from contextlib import suppress
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response

from projections.core.open_period import running_estimates
from service.errors import NotFound
from service.operations import approvals, consumption, dead_letters, history, replay
from service.operations.explain import explain, figures
from service.operations.paging import LARGEST_PAGE
from service.operations.status import status
from service.web.access import Visitor, visitor
from service.web.chart import chart_of
from service.web.dependencies import After, AsOf, Database, Service, today
from service.web.pages import page, see_other

router = APIRouter(include_in_schema=False)
Who = Annotated[Visitor, Depends(visitor)]
_ROWS = 50


@router.get("/")
async def overview(request: Request, who: Who, runtime: Service, connection: Database) -> Response:
    found = await status(connection, runtime.settings, runtime.shared)
    latest, actions = await history.latest_bills(connection, 12), await history.actions(connection, None, 8)
    return page(
        request, "overview.html", who, status=found, troubles=runtime.troubles, latest=latest, actions=actions.items
    )


@router.get("/points")
async def search(request: Request, who: Who, connection: Database, q: str = "", after: After = None) -> Response:
    found = await history.points(connection, q.strip(), after, _ROWS)
    if [item["point"] for item in found.items] == [q.strip()]:
        return see_other(f"/points/{quote(q.strip(), safe='')}")
    if not found.items and ":" in q:
        with suppress(NotFound):
            return see_other(f"/bills/{quote((await explain(connection, q.strip())).bill, safe=':')}")
    return page(request, "points.html", who, found=found, q=q)


@router.get("/points/{name:path}")
async def point_page(
    request: Request, who: Who, runtime: Service, connection: Database, name: str, as_of: AsOf, after: After = None
) -> Response:
    bills = (await history.bills(connection, name, as_of, None, LARGEST_PAGE)).items
    timeline = await history.history(connection, name, as_of, after, _ROWS, newest_first=True)
    # The chart and the open period rest on today's facts, so a view of the past leaves them out.
    point = None if as_of else await consumption.load_point(connection, runtime.shared, name)
    return page(
        request,
        "point.html",
        who,
        name=name,
        as_of=as_of,
        bills=bills[::-1],
        timeline=timeline,
        terms=consumption.contract_terms(point) if point else [],
        chart=chart_of(point, bills) if point else None,
        running=running_estimates(point, today()) if point else [],
        holds=(await history.holds(connection, name)).items if point else [],
        notices=await history.notices(connection, name) if point else [],
    )


@router.get("/bills/{bill:path}")
async def bill_page(
    request: Request,
    who: Who,
    connection: Database,
    bill: str,
    as_of: AsOf,
    version: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    return page(
        request, "bill.html", who, found=await explain(connection, bill, as_of, version), as_of=as_of, version=version
    )


@router.get("/versions/{bill:path}")
async def versions_page(request: Request, who: Who, connection: Database, bill: str) -> Response:
    found = await explain(connection, bill)
    columns = [figures(version.document["data"]) for version in found.versions]
    last = ("net", "vat", "gross", "brought_forward", "payable", "carried_forward")
    names = sorted(
        dict.fromkeys(name for column in columns for name in column), key=lambda n: last.index(n) if n in last else -1
    )
    return page(request, "versions.html", who, found=found, columns=columns, names=names)


@router.get("/holds")
async def holds_page(request: Request, who: Who, connection: Database, after: After = None) -> Response:
    return page(request, "holds.html", who, found=await history.holds(connection, None, after, _ROWS))


@router.get("/dead-letters")
async def dead_letters_page(request: Request, who: Who, connection: Database, after: After = None) -> Response:
    return page(request, "dead_letters.html", who, found=await dead_letters.page(connection, after, _ROWS))


@router.get("/dead-letters/{letter}")
async def dead_letter_page(request: Request, who: Who, connection: Database, letter: str) -> Response:
    return page(request, "dead_letter.html", who, letter=await dead_letters.find(connection, letter))


@router.get("/replay")
async def replay_page(request: Request, who: Who, connection: Database) -> Response:
    return page(
        request, "replay.html", who, selection=replay.Selection(), report=None, replays=await replay.listed(connection)
    )


@router.get("/approvals")
async def approvals_page(request: Request, who: Who, connection: Database) -> Response:
    return page(request, "approvals.html", who, waiting=await approvals.withheld(connection))
