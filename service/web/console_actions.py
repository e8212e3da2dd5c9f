"""The console's forms."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Form, Request, Response

from events.values import parse_day
from service.errors import Refused
from service.operations import approvals, dead_letters, gaps, replay
from service.operations.replay import Selection
from service.web.access import SESSION_COOKIE, Signed, acting_visitor, genuine_form, session_for
from service.web.console import Who
from service.web.dependencies import Database, Position, Service, Words
from service.web.pages import page, see_other

router = APIRouter(include_in_schema=False, dependencies=[Depends(genuine_form)])
_ACTS = [Depends(acting_visitor)]
Field = Annotated[Words, Form()]
Optional = Annotated[str, Form()]
_SESSION_SECONDS = 12 * 3600


@router.post("/sign-in")
async def sign_in(request: Request, runtime: Service, token: Optional = "") -> Response:
    if (session := session_for(runtime.settings, token)) is None:
        return page(request, "sign_in.html", None, 401, refused=True)
    response = see_other("/")
    secure = request.url.scheme == "https"
    response.set_cookie(SESSION_COOKIE, session, _SESSION_SECONDS, httponly=True, samesite="lax", secure=secure)
    return response


@router.post("/sign-out")
async def sign_out() -> Response:
    response = see_other("/")
    response.delete_cookie(SESSION_COOKIE)
    return response


def _selection(point: Optional = "", tariff: Optional = "", since: Optional = "") -> Selection:
    try:
        day = parse_day(since) if since else None
    except ValueError as error:
        raise Refused(f"since: {error}") from None
    return Selection(point=point.strip() or None, tariff=tariff.strip() or None, since=day)


Selected = Annotated[Selection, Depends(_selection)]


@router.post("/replay/preview", dependencies=_ACTS)
async def preview_replay(
    request: Request, who: Who, runtime: Service, connection: Database, selection: Selected
) -> Response:
    await selection.count(connection)
    report = await replay.check(connection, runtime.shared, selection)
    return page(
        request, "replay.html", who, selection=selection, report=report, replays=await replay.listed(connection)
    )


@router.post("/replay/apply", dependencies=_ACTS)
async def apply_replay(
    connection: Database, selection: Selected, by: Field, reason: Field, signed: Signed = str
) -> Response:
    await replay.start(connection, selection, signed(by), reason, in_service=True)
    return see_other("/replay")


@router.post("/approvals/{position}", dependencies=_ACTS)
async def decide(
    connection: Database,
    position: Position,
    verdict: Annotated[Literal["approve", "reject"], Form()],
    by: Field,
    reason: Field,
    together: Optional = "",
    signed: Signed = str,
) -> Response:
    await approvals.decide(connection, position, verdict == "approve", signed(by), reason, bool(together))
    return see_other("/approvals")


@router.post("/dead-letters/{letter}/retry", dependencies=_ACTS)
async def retry(connection: Database, letter: str, by: Field, event: Optional = "", signed: Signed = str) -> Response:
    await dead_letters.retry(connection, letter, signed(by), event.encode(errors="replace") or None)
    return see_other("/dead-letters")


@router.post("/dead-letters/{letter}/dismiss", dependencies=_ACTS)
async def dismiss(connection: Database, letter: str, by: Field, reason: Field, signed: Signed = str) -> Response:
    await dead_letters.dismiss(connection, letter, signed(by), reason)
    return see_other("/dead-letters")


@router.post("/gaps/{gap}/acknowledge", dependencies=_ACTS)
async def acknowledge(connection: Database, gap: str, by: Field, reason: Field, signed: Signed = str) -> Response:
    await gaps.acknowledge(connection, gap, signed(by), reason)
    return see_other("/")
