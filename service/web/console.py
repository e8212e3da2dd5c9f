"""The console's pages."""

from collections import Counter
from contextlib import suppress
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Depends, Query, Request, Response

from events.store import Connection
from events.values import Month
from projections import unmatched
from projections.core.calendar import add_months, next_month
from projections.core.open_period import running_estimates
from service.errors import NotFound
from service.operations import approvals, consumption, dead_letters, flags, history, replay
from service.operations.explain import explain, figures
from service.operations.month import last_month
from service.operations.month import overview as month_overview
from service.operations.paging import LARGEST_PAGE, Page, cursor_of
from service.operations.search import search as search_points
from service.operations.status import status
from service.runtime import Runtime
from service.web import language
from service.web.access import Visitor, visitor
from service.web.chart import chart_of
from service.web.dependencies import After, AsOf, Database, Service, runtime_of, today
from service.web.forms import FORMS, REMEDIES
from service.web.pages import own_path, page, point_path, see_other

router = APIRouter(include_in_schema=False)
Who = Annotated[Visitor, Depends(visitor)]
_ROWS = 50
QUEUE_ROWS = 200
Filter = Annotated[str, Query(max_length=500, pattern=r"^[^\x00]*$")]


async def queue_counts(runtime: Runtime, connection: Connection) -> dict[str, dict[str, int]]:
    """Each queue's items by cause."""
    catalog = await runtime.shared.catalog(connection)
    letters = (await dead_letters.page(connection, None, LARGEST_PAGE)).items
    return {
        "holds": await history.hold_counts(connection),
        "unmatched": await unmatched.counts(connection, await unmatched.of_publications(connection, catalog, today())),
        "flags": await flags.counts(connection),
        "dead-letters": dict(Counter(dead_letters.cause_of(one["reason"]) for one in letters).most_common()),
    }


@router.get("/language/{code}")
async def switch_language(code: Literal["en", "pl"], back: str = "/") -> Response:
    response = see_other(own_path(back))
    response.set_cookie(language.COOKIE, code, 365 * 24 * 3600, httponly=True, samesite="lax")
    return response


@router.get("/")
async def overview(
    request: Request, who: Who, runtime: Service, connection: Database, month: Month | None = None
) -> Response:
    month = month or last_month(today())
    return page(
        request,
        "overview.html",
        who,
        status=await status(connection, runtime.settings, runtime.shared),
        troubles=runtime.troubles,
        flags=sum((await flags.counts(connection)).values()),
        found=await month_overview(connection, month),
        months={step: f"{add_months(month, step):%Y-%m}" for step in (-12, -1, 0, 1)},
        through=min(next_month(month), today()),
        this_month=f"{today():%Y-%m}",
        latest=await history.latest_bills(connection, 6),
        actions=(await history.actions(connection, None, 6)).items,
    )


@router.get("/points")
async def search(request: Request, who: Who, connection: Database, q: str = "", after: After = None) -> Response:
    if ":" in q:
        with suppress(NotFound):
            return see_other(f"/bills/{quote((await explain(connection, q.strip())).bill, safe=':')}")
    found = await search_points(connection, q, after, _ROWS)
    if len(found.items) == 1 and q.strip() and not after:
        return see_other(point_path(found.items[0].point))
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
        forms=FORMS,
        remedies=REMEDIES,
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
async def holds_page(
    request: Request, who: Who, connection: Database, after: After = None, cause: Filter = "", q: Filter = ""
) -> Response:
    found = await history.holds(connection, None, after, QUEUE_ROWS, cause or None, q.strip())
    counts = await queue_counts(runtime_of(request), connection)
    return page(
        request, "holds.html", who, found=found, counts=counts, cause=cause, q=q, remedies=REMEDIES, forms=FORMS
    )


@router.get("/dead-letters")
async def dead_letters_page(
    request: Request, who: Who, connection: Database, after: After = None, cause: Filter = "", q: Filter = ""
) -> Response:
    found = await dead_letters.page(connection, after, LARGEST_PAGE)
    letters = [one | {"cause": dead_letters.cause_of(one["reason"])} for one in found.items]
    letters = [
        one for one in letters if cause in ("", one["cause"]) and q.lower() in (one["text"] + one["reason"]).lower()
    ]
    following = cursor_of(letters[QUEUE_ROWS - 1]["position"]) if letters[QUEUE_ROWS:] else found.next
    counts = await queue_counts(runtime_of(request), connection)
    found = Page(items=letters[:QUEUE_ROWS], next=following)
    return page(request, "dead_letters.html", who, found=found, counts=counts, cause=cause, q=q)


@router.get("/dead-letters/{letter}")
async def dead_letter_page(request: Request, who: Who, connection: Database, letter: str) -> Response:
    found = await dead_letters.find(connection, letter)
    blank = {"mending": ("", ""), "found": None, "fault": None, "by": "", "reason": "", "back": "/dead-letters"}
    return page(request, "mend.html", who, 200, letters=[found], text=dead_letters.whole_text(found), **blank)


@router.get("/replay")
async def replay_page(request: Request, who: Who, connection: Database) -> Response:
    return page(
        request, "replay.html", who, selection=replay.Selection(), report=None, replays=await replay.listed(connection)
    )


@router.get("/approvals")
async def approvals_page(request: Request, who: Who, connection: Database) -> Response:
    return page(
        request, "approvals.html", who, waiting=await approvals.withheld(connection, cache=runtime_of(request).shared)
    )
