"""The tables that give documents their names, addresses and invoice numbers."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from events.parsing import describe
from service.files.columns import Kind
from service.files.reading import Files
from service.files.sheet import Row, Sheet
from service.files.text import BadFile, open_bytes
from service.rendering.parties import InvoiceNumber, Party

Model = TypeVar("Model", bound=BaseModel)


def read_parties(path: str, encoding: str | None = None) -> dict[str, Party]:
    def fields(sheet: Sheet, row: Row) -> dict[str, Any]:
        return {name: text for name, text in row.cells.items() if name != "customer"}

    return _read(path, encoding, "parties", "customer", Party, fields)


def read_numbers(path: str, encoding: str | None = None) -> dict[str, InvoiceNumber]:
    def fields(sheet: Sheet, row: Row) -> dict[str, Any]:
        issued = {"issued_on": str(sheet.day(row, "issued_on"))} if "issued_on" in row.cells else {}
        return {name: text for name, text in row.cells.items() if name != "document"} | issued

    found = _read(path, encoding, "numbers", "document", InvoiceNumber, fields)
    owners: dict[str, str] = {}
    for document, one in found.items():
        if (owner := owners.setdefault(one.number, document)) != document:
            raise BadFile(path, None, f"the number {one.number} is given to both {owner} and {document}")
    return found


def _read(
    path: str,
    encoding: str | None,
    kind: Kind,
    key: str,
    model: type[Model],
    fields: Callable[[Sheet, Row], dict[str, Any]],
) -> dict[str, Model]:
    with open_bytes(path) as file:
        sheets = [table.sheet for table in Files([], encoding=encoding).tables(path, file, kind) if table.sheet]
    found: dict[str, Model] = {}
    for sheet in sheets:
        for row in sheet.rows:
            try:
                value = model.model_validate(fields(sheet, row))
            except ValidationError as error:
                raise BadFile(sheet.path, row.line, describe(error, model)) from None
            if found.setdefault(name := sheet.identifier(row, key), value) != value:
                raise sheet.refused(row, key, f"{name} is in the table twice, with other details")
    return found
