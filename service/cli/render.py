"""`gasbill render`."""

import os
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import orjson
from pydantic import ValidationError

from events.envelope import Json
from events.outputs import Bill
from events.parsing import describe
from events.values import parse_day
from service.cli.terminal import progress_bar, say
from service.errors import Refused
from service.files.json_events import json_texts
from service.files.parties import read_numbers, read_parties
from service.files.text import BadFile, as_text, open_bytes
from service.printing import warn
from service.rendering.formats import FORMATS
from service.rendering.invoices import Invoice, invoices_of


def render(arguments: Namespace) -> int:
    parties = read_parties(arguments.parties, arguments.encoding)
    numbers = read_numbers(arguments.numbers, arguments.encoding) if arguments.numbers else {}
    files = [name for name in arguments.documents if name == "-" or os.path.exists(name)]
    invoices = list(invoices_of(_in_files(files), parties, numbers))
    for past in _in_store([name for name in arguments.documents if name not in files]):
        invoices += invoices_of(past, parties, numbers, {past[-1]["id"]})
    _check(invoices, arguments)
    form, folder = FORMATS[arguments.format], Path(arguments.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with progress_bar("Rendering", len(invoices)) as progress:
            for count, invoice in enumerate(invoices):
                try:
                    content = form.render(invoice)
                except Refused as error:
                    raise Refused(f"{invoice.document['id']}: {error}; {count} files were written") from None
                (folder / form.file_name(invoice.document["id"])).write_bytes(content)
                progress(count)
    except OSError as error:
        raise Refused(f"{error.filename}: {error.strerror}") from None
    say(f"Wrote {len(invoices)} files to {folder}.")
    return 0


def _in_files(paths: list[str]) -> Iterator[Json]:
    """Each bill and correction once, as Kafka may have delivered it twice."""
    seen: set[str] = set()
    for path in paths:
        with open_bytes(path) as file, as_text(file, path) as text:
            for line, body in json_texts(text, path):
                try:
                    document = orjson.loads(body)
                    if document["type"] not in ("bill.issued", "bill.corrected") or document["id"] in seen:
                        continue
                    Bill.model_validate(document["data"], extra="ignore")
                    if not (parse_day(document["time"]) and document["subject"].strip() and document["id"].strip()):
                        raise ValueError
                except ValidationError as error:
                    raise BadFile(path, line, describe(error, Bill)) from None
                except (ValueError, KeyError, TypeError, AttributeError):
                    raise BadFile(path, line, "not an event; `gasbill bill --json` writes them, one a line") from None
                seen.add(document["id"])
                yield document


def _in_store(names: list[str]) -> list[list[Json]]:
    if not names:
        return []
    if not os.environ.get("GASBILL_DATABASE"):
        raise Refused(f"{names[0]}: no such file; for a bill's id, set GASBILL_DATABASE")
    from service.cli.connected import Call, run_connected
    from service.operations.rendering import with_its_past

    found: list[list[Json]] = []

    async def load(call: Call) -> None:
        found.extend([await with_its_past(call.connection, name) for name in names])

    run_connected(load, Namespace())
    return found


def _check(invoices: list[Invoice], arguments: Namespace) -> None:
    """Before any file is written."""
    if missing := sorted({one.data["customer"] for one in invoices if one.data["customer"] and not one.buyer}):
        more = f" and {len(missing) - 10} more" if len(missing) > 10 else ""
        raise Refused(f"{arguments.parties}: no row for the customer {', '.join(missing[:10])}{more}")
    nameless = (one.document["id"] for one in invoices if not one.buyer)
    warnings = [f"{name} names no customer; give its point a row in the parties" for name in nameless]
    if not invoices:
        warnings.append("there is no bill or correction among these events")
    elif not invoices[0].seller.footer:
        warnings.append("the seller has no footer, for the notices on average use and on complaints")
    unnumbered = [one.document["id"] for one in invoices if arguments.numbers and one.document["id"] not in one.numbers]
    originals = (one.correction["original"]["id"] for one in invoices if one.correction and arguments.numbers)
    unnumbered += [name for name in originals if name not in invoices[0].numbers]
    warn(warnings + [f"{name} has no invoice number, so its id is used" for name in dict.fromkeys(unnumbered)])
