"""Files in and out: importing a spreadsheet, a tariff's new version, and a bill's statement."""

import asyncio
from base64 import b64decode, b64encode
from io import BytesIO

from fastapi import APIRouter, Depends, Response
from pydantic import ValidationError
from starlette.datastructures import UploadFile

from events.parsing import describe
from service.errors import Refused
from service.files.parties import read_parties
from service.files.reading import Files
from service.files.templates import SHEETS, template_file
from service.files.vocabulary import column_named
from service.operations import entries, imports, tariffs
from service.operations.entries import Entry
from service.operations.rendering import with_its_past
from service.rendering.parties import SELLER, InvoiceNumber, Party
from service.spreadsheets import MEDIA_TYPES
from service.web.access import Signed, genuine_form
from service.web.api_books import Rendering, download, rendered
from service.web.console_forms import ACTS, AtDesk, Desk, preview_page
from service.web.console_tariffs import tariffs_page
from service.web.language import N_, language_of
from service.web.pages import done

router = APIRouter(include_in_schema=False)
_LARGEST_FILE = 7_000_000  # it travels once more, as base64, in a body of at most 10 MB
_OPTIONS = ("point", "meter", "area", "dates", "decimal", "columns")
_SHEETS = ("readings", "recordings", "calorific-values", "contracts", "contract-changes", "contract-ends", "meters")
_PARTY_FIELDS = ("name", "nip", "address")


async def _upload(desk: Desk) -> tuple[str, bytes]:
    """The file that was just chosen, or else the one that the page has carried along."""
    if isinstance(file := desk.form.get("file"), UploadFile) and file.filename:
        name, content = file.filename.replace("\0", ""), await file.read()
    else:
        try:
            name, content = desk.text("name"), b64decode(desk.text("content"))
        except ValueError:
            name, content = "", b""
    if not content:
        raise Refused(N_("Choose a file that is not empty."))
    if len(content) > _LARGEST_FILE:
        raise Refused(N_("The file is larger than 7 MB. Split it, or use gasbill ingest."))
    return name, content


def _files(desk: Desk, name: str, content: bytes) -> Files:
    try:
        columns = [column_named(line.strip()) for line in desk.text("columns").splitlines() if line.strip()]
    except ValueError as error:
        raise Refused(str(error)) from None
    point, meter, area, dates, decimal = (desk.text(option) or None for option in _OPTIONS[:5])
    return Files([(name, BytesIO(content))], dates, decimal, point=point, meter=meter, area=area, columns=columns)


def _import_page(desk: Desk, code: int = 200, **values: object) -> Response:
    options = {option: desk.text(option) for option in _OPTIONS}
    return desk.page(
        "import.html", code, **{"options": options, "sheets": _SHEETS, "kept": None, "found": None} | values
    )


@router.get("/import")
async def import_page(desk: AtDesk) -> Response:
    return _import_page(desk)


@router.get("/import/{kind}.xlsx")
async def empty_sheet(desk: AtDesk, kind: str) -> Response:
    if kind not in SHEETS:
        raise Refused(f"no sheet {kind!r}")
    content = template_file(kind, language_of(desk.request).code == "pl", workbook=True)
    return download(content, f"{kind}.xlsx", MEDIA_TYPES["xlsx"])


@router.post("/import", dependencies=ACTS)
async def import_file(desk: AtDesk, signed: Signed) -> Response:
    connection, runtime, kept = desk.connection, desk.runtime, None
    fault = desk.unsigned() if desk.text("confirmed") else None
    try:
        name, content = await _upload(desk)
        kept = {"name": name, "content": b64encode(content).decode()}
        files = _files(desk, name, content)
        if desk.text("confirmed") and not fault:
            head, by = await desk.head(), signed(desk.text("by"))
            await imports.ingest(connection, files, by, settings=runtime.settings, reason=desk.text("reason"))
            await entries.until_billed(connection, head)
            return done("/")
        found = await imports.preview_files(connection, runtime.shared, files, runtime.settings)
    except Refused as error:
        return _import_page(desk, 422, kept=kept, fault=str(error))
    return _import_page(desk, 422 if fault else 200, kept=kept, found=found, fault=fault)


@router.post("/tariffs/upload", dependencies=ACTS)
async def upload_tariff(desk: AtDesk) -> Response:
    try:
        name, content = await _upload(desk)
        subject, data = tariffs.read_file(content, name)
        return await preview_page(desk, [Entry(type="tariff.published", subject=subject, data=data)], back="/tariffs")
    except Refused as error:
        return await tariffs_page(desk, str(error))


@router.get("/statement")
async def statement_form(desk: AtDesk) -> Response:
    document, path = (await with_its_past(desk.connection, desk.text("bill")))[-1], desk.runtime.settings.parties
    parties = await asyncio.to_thread(read_parties, path) if path else {}
    known = {"seller": parties.get(SELLER), "buyer": parties.get(document["data"]["customer"] or document["subject"])}
    typed = {f"{side}_{name}": value or "" for side, party in known.items() if party for name, value in party}
    return desk.page("statement.html", document=document, typed=typed)


@router.post("/statement", dependencies=[Depends(genuine_form)])
async def statement_file(desk: AtDesk) -> Response:
    """A reader may too, as nothing is stored."""
    document = (await with_its_past(desk.connection, desk.text("bill")))[-1]
    try:
        seller, buyer = (
            Party(**{name: text for name in (*_PARTY_FIELDS, "footer") if (text := desk.text(f"{side}_{name}"))})
            for side in ("seller", "buyer")
        )
        numbers = {document["id"]: InvoiceNumber(number=desk.text("number"))} if desk.text("number") else {}
        given = Rendering(bill=document["id"], seller=seller, buyer=buyer, numbers=numbers)
        given.format = "ksef" if desk.text("format") == "ksef" else "pdf"
        return await rendered(desk.connection, given)
    except (ValidationError, Refused) as error:
        fault = describe(error, Party) if isinstance(error, ValidationError) else str(error)
    return desk.page("statement.html", 422, document=document, typed={n: desk.text(n) for n in desk.form}, fault=fault)
