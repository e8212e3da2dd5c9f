"""Closing a month: its contracts, the run, and the books."""

from typing import Literal

from fastapi import APIRouter, Response

from events.values import Month, parse_day
from service.errors import Refused
from service.operations import books, entries
from service.operations.runs import preview_run, request_run
from service.spreadsheets import Form
from service.web import api_books
from service.web.access import Signed
from service.web.console_forms import ACTS, AtDesk
from service.web.dependencies import After
from service.web.pages import done

router = APIRouter(include_in_schema=False)
_ROWS = 100


@router.get("/month/contracts")
async def contracts_page(desk: AtDesk, month: Month, state: books.State, after: After = None) -> Response:
    return desk.page(
        "contracts.html", found=await books.completeness(desk.connection, month, state, after, _ROWS), state=state
    )


@router.get("/month/{what}.{form}")
async def download_books(
    desk: AtDesk, what: Literal["report", "journal"], form: Form, month: Month, basis: books.Basis = "issue"
) -> Response:
    if what == "journal":
        return await api_books.export_journal(desk.connection, form, month, None)
    return await api_books.export_report(desk.connection, form, month, None, basis)


@router.post("/run", dependencies=ACTS)
async def run_billing(desk: AtDesk, signed: Signed) -> Response:
    connection, runtime = desk.connection, desk.runtime
    try:
        through = parse_day(desk.text("through"))
    except ValueError as error:
        raise Refused(str(error)) from None
    fault = desk.unsigned(reason=False) if desk.text("confirmed") else None
    if fault or not desk.text("confirmed"):
        found = await preview_run(connection, runtime.shared, runtime.settings, through)
        return desk.page("run.html", found=found, through=through, fault=fault)
    head = await desk.head()
    await request_run(connection, runtime.settings, through, None, signed(desk.text("by")))
    await entries.until_billed(connection, head)
    return done(desk.text("back"))
