"""From a form to its preview, and from the preview to the log."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any
from uuid import uuid4

from fastapi import APIRouter, Depends, Request, Response
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import FormData

from events.payloads.metering import MeterRead
from events.store import Connection
from projections.core.checks.uses import areas_in
from projections.findings import in_use
from service.errors import NotFound, Refused
from service.operations import entries, tariffs
from service.operations.consumption import load_point
from service.operations.entries import BadEntry, Entry, retraction_of
from service.operations.history import logged_events
from service.operations.retractions import find_event
from service.runtime import Runtime
from service.web.access import Signed, Visitor, acting_visitor, form_of
from service.web.console import Who
from service.web.dependencies import Database, Service, today
from service.web.forms import FORMS, Row, rows_in
from service.web.language import N_, language_of
from service.web.pages import done, own_path, page, point_path

router = APIRouter(include_in_schema=False)
ACTS = [Depends(acting_visitor)]
_ENTRIES = TypeAdapter(list[Entry])
_LONGEST_WORDS = 500


@dataclass
class Desk:
    """What a page that prepares an action works with."""

    request: Request
    who: Visitor
    runtime: Runtime
    connection: Connection
    form: FormData

    def text(self, name: str) -> str:
        value = self.form.get(name, self.request.query_params.get(name))
        return value.replace("\0", "").strip() if isinstance(value, str) else ""

    def texts(self, name: str) -> list[str]:
        return [value.replace("\0", "") for value in self.form.getlist(name) if isinstance(value, str)]

    def page(self, template: str, code: int = 200, **values: Any) -> Response:
        signature = {"by": self.text("by"), "reason": self.text("reason"), "back": own_path(self.text("back"))}
        return page(self.request, template, self.who, code, **signature | {"fault": None} | values)

    def unsigned(self, reason: bool = True) -> str | None:
        """What is wrong with the name or the reason."""
        given = [self.who.name or self.text("by"), *([self.text("reason")] if reason else [])]
        return None if all(0 < len(text) <= _LONGEST_WORDS for text in given) else N_("Give your name and a reason.")

    async def head(self) -> int:
        return int(await self.connection.fetchval("SELECT position FROM log_head"))


async def _desk(request: Request, who: Who, runtime: Service, connection: Database) -> Desk:
    return Desk(request, who, runtime, connection, await form_of(request))


AtDesk = Annotated[Desk, Depends(_desk)]


async def _suggestions(desk: Desk, rows: Sequence[Row]) -> dict[str, list[str]]:
    """Also fills in what a single point leaves no doubt about."""
    catalog = await desk.runtime.shared.catalog(desk.connection)
    uses, names = await in_use(desk.connection), tariffs.names(catalog)
    found = {"tariffs": names, "areas": sorted(areas_in(uses)), "groups": sorted({row for _, row in uses if row})}
    found |= {"meters": [], "contracts": []}
    for row in (row for row in rows if row.typed.get("point")):
        with suppress(Refused):
            point = await load_point(desk.connection, desk.runtime.shared, row.typed["point"])
            found["meters"] = [chain.name for chain in point.chains]
            found["contracts"] = [contract.name for contract in reversed(point.contracts)]
            names = [point.contracts[-1].on(today()).network.tariff] if point.contracts else names
            for name, known in (("meter", found["meters"]), ("contract", found["contracts"]), ("tariff", names)):
                if len(known) == 1:
                    row.typed.setdefault(name, known[0])
    services = {service for name in names for service in catalog.tariff(name).on(today()).rules.services}
    return found | {"services": sorted(services)}


async def form_page(desk: Desk, kind: str, rows: list[Row], code: int = 200, **more: Any) -> Response:
    return desk.page(
        "form.html", code, kind=kind, form=FORMS[kind], rows=rows, known=await _suggestions(desk, rows), **more
    )


async def preview_page(desk: Desk, proposed: Sequence[Entry], code: int = 200, **more: Any) -> Response:
    """Its confirmation carries the entries, so what is stored is what was previewed."""
    runtime, connection = desk.runtime, desk.connection
    found = await entries.preview(connection, runtime.shared, runtime.settings, proposed)
    targets = [(one.data.get("source"), one.data["id"]) for one in proposed if one.type == "event.retracted"]
    values = {
        "found": found,
        "proposed": [one.model_dump() for one in proposed],
        "retracted": await logged_events(connection, targets),
        "changes": await entries.changes(connection, runtime.shared, proposed),
        "entries": _ENTRIES.dump_json(list(proposed)).decode(),
        "key": desk.text("key") or uuid4().hex,
        "edit": None,
    }
    return desk.page("confirm.html", code, **values | more)


def _kind(kind: str) -> str:
    if kind not in FORMS:
        raise NotFound(f"no form {kind!r}")
    return kind


@router.get("/fix/{kind}")
async def show_form(desk: AtDesk, kind: Annotated[str, Depends(_kind)]) -> Response:
    typed = {one.name: text for one in FORMS[kind].fields if (text := desk.text(one.name))}
    back = own_path(desk.text("back"), point_path(typed["point"]) if "point" in typed else "/")
    return await form_page(desk, kind, [Row(typed)], back=back)


@router.post("/fix/{kind}", dependencies=ACTS)
async def preview_form(desk: AtDesk, kind: Annotated[str, Depends(_kind)]) -> Response:
    rows, mark = rows_in(desk.form), "," if language_of(desk.request).code == "pl" else "."
    if desk.text("edit") or not rows:
        return await form_page(desk, kind, rows or [Row({})])
    proposed = [(row, entry) for row in rows for entry in await _with_replaced(desk, row, FORMS[kind].read(row, mark))]
    if not any(row.faults for row in rows):
        typed = {f"{number}.{name}": text for number, row in enumerate(rows) for name, text in row.typed.items()}
        try:
            return await preview_page(desk, [entry for _, entry in proposed], edit={"kind": kind, "typed": typed})
        except BadEntry as error:
            proposed[error.index][0].faults[""] = str(error).partition(": ")[2] or str(error)
    return await form_page(desk, kind, rows, 422)


async def _with_replaced(desk: Desk, row: Row, proposed: list[Entry]) -> list[Entry]:
    """A reading whose day, meter or point is corrected would otherwise stand beside the new one."""
    if not (proposed and row.typed.get("replaces")):
        return proposed
    old, new = await find_event(desk.connection, row.typed["replaces"]), proposed[0]
    with suppress(ValidationError):
        if (old.subject, old.data.key()) == (new.subject, MeterRead.model_validate(new.data).key()):
            new.data |= {"qualifying": True} if getattr(old.data, "qualifying", False) else {}
            return proposed
    return [retraction_of(old), *proposed]


@router.post("/retract", dependencies=ACTS)
async def preview_retraction(desk: AtDesk) -> Response:
    return await preview_page(desk, [retraction_of(await find_event(desk.connection, desk.text("event")))])


@router.post("/entries", dependencies=ACTS)
async def store_entries(desk: AtDesk, signed: Signed) -> Response:
    try:
        proposed = _ENTRIES.validate_json(desk.text("entries"))
    except ValidationError:
        raise Refused("the form has expired or came from another site; open its page again") from None
    if fault := desk.unsigned():
        return await preview_page(desk, proposed, 422, fault=fault)
    head = await desk.head()
    await entries.enter(desk.connection, proposed, desk.text("key"), signed(desk.text("by")), desk.text("reason"))
    await entries.until_billed(desk.connection, head)
    return done(desk.text("back"))
