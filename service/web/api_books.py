"""The API for invoicing and accounting. Any token opens it, as nothing here changes the store."""

from datetime import date
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from events.store import Connection
from events.values import Day, Month
from projections.core.calendar import next_month
from service.operations import book_sheets, books
from service.operations.rendering import with_its_past
from service.rendering.formats import FORMATS
from service.rendering.invoices import invoices_of
from service.rendering.parties import SELLER, InvoiceNumber, Party
from service.spreadsheets import MEDIA_TYPES, Form
from service.web import shapes
from service.web.access import api_role
from service.web.dependencies import After, AsOf, Database, Limit

router = APIRouter(prefix="/api", tags=["books"], dependencies=[Depends(api_role)], responses=shapes.problems())
By = Annotated[list[books.Dimension] | None, Query(description="Default: tariff, group, charge and VAT rate")]
Start = Annotated[Day, Query(alias="from")]
End = Annotated[Day | None, Query(description="The first day left out; default: the next month's 1st")]


def _files(*media_types: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": shapes.files(*media_types)}


_SHEET = _files(*MEDIA_TYPES.values())


def download(content: bytes, name: str, media_type: str) -> Response:
    return Response(content, media_type=media_type, headers={"content-disposition": f'attachment; filename="{name}"'})


def _sheet(content: bytes, name: str, month: date, form: Form) -> Response:
    return download(content, f"{name}-{month:%Y-%m}.{form}", MEDIA_TYPES[form])


class Rendering(BaseModel, extra="forbid"):
    """The parties come with each request, and are never stored."""

    bill: str = Field(max_length=2_000, description="A bill's id for its latest version, or a version's id")
    format: Literal["pdf", "ksef"] = "pdf"
    seller: Party
    buyer: Party
    numbers: dict[str, InvoiceNumber] = Field(default={}, description="By id: this document's, and those it corrects")


async def rendered(connection: Connection, given: Rendering) -> Response:
    past, form = await with_its_past(connection, given.bill), FORMATS[given.format]
    (invoice,) = invoices_of(past, {SELLER: given.seller}, given.numbers, {past[-1]["id"]})
    invoice.buyer = given.buyer
    return download(await run_in_threadpool(form.render, invoice), form.file_name(past[-1]["id"]), form.media_type)


@router.post("/render", **_files(*(form.media_type for form in FORMATS.values())))
async def render_bill(connection: Database, given: Rendering) -> Response:
    """A statement in PDF, or an FA(3) invoice for KSeF."""
    return await rendered(connection, given)


@router.get("/journal")
async def get_journal(
    connection: Database, start: Start, as_of: AsOf, to: End = None, after: After = None, limit: Limit = 100
) -> books.Journal:
    """Every bill and correction issued in a span, with its deltas."""
    return await books.journal(connection, books.journal_span(start, to or next_month(start), as_of), after, limit)


@router.get("/report")
async def get_report(
    connection: Database, month: Month, as_of: AsOf, basis: books.Basis = "issue", by: By = None
) -> books.MonthReport:
    """A month's sums, first bills and corrections apart."""
    return await books.report(connection, month, basis, list(dict.fromkeys(by or books.DIMENSIONS)), as_of)


@router.get("/completeness")
async def get_completeness(
    connection: Database, month: Month, state: books.State | None = None, after: After = None, limit: Limit = 100
) -> books.Completeness:
    """A month's contracts by state. Without `state`, it lists all but those billed on measurements."""
    return await books.completeness(connection, month, state, after, limit)


@router.get("/export/journal.{form}", **_SHEET)
async def export_journal(connection: Database, form: Form, start: Start, as_of: AsOf, to: End = None) -> Response:
    span = books.journal_span(start, to or next_month(start), as_of)
    return _sheet(await book_sheets.journal_sheet(connection, span, form), "journal", start, form)


@router.get("/export/report.{form}", **_SHEET)
async def export_report(
    connection: Database, form: Form, month: Month, as_of: AsOf, basis: books.Basis = "issue", by: By = None
) -> Response:
    found = await get_report(connection, month, as_of, basis, by)
    return _sheet(book_sheets.report_sheet(found, form), "report", month, form)


@router.get("/export/completeness.{form}", **_SHEET)
async def export_completeness(
    connection: Database, form: Form, month: Month, state: books.State | None = None
) -> Response:
    return _sheet(await book_sheets.completeness_sheet(connection, month, state, form), "completeness", month, form)
