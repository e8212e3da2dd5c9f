"""`gasbill bill`: files in, documents out, with no server."""

import atexit
import gc
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from shutil import copyfileobj
from tempfile import SpooledTemporaryFile

import orjson

from events.envelope import Json
from events.parsing import BadEvent
from events.payloads.operations import BillingRun
from projections.core.book import Book
from projections.core.corrections.documents import HOLD_UPDATED
from service.clock import today
from service.errors import Refused
from service.files.reading import FileEvent, Files
from service.printing import document_text, warn


def documents_of(found: Iterable[FileEvent], book: Book | None = None) -> Iterator[Json]:
    book = book or Book()
    for one in found:
        try:
            if book.add(one.event) and isinstance(one.event.data, BillingRun):
                yield from book.settle()
        except BadEvent as error:
            raise one.refused(error) from None
    book.run_through_latest_measurement()
    try:
        yield from book.settle()
    except BadEvent as error:
        raise Refused(str(error)) from None


def offline_warnings(files: Files, book: Book) -> list[str]:
    unmatched = [f"unmatched: {one.text}" for one in book.unmatched(today())]
    return [*files.warnings(), *(f"a typo? {doubt.text}" for doubt in book.doubts()), *unmatched]


def bill(arguments: Namespace) -> int:
    gc.set_threshold(200_000, 20, 50)  # the whole log stays alive, so frequent collections would only rescan it
    atexit.register(gc.freeze)  # as would the one at exit
    # Held back until the end, as a bad event must leave no bills printed.
    with Files.opened(arguments) as files, SpooledTemporaryFile(32_000_000) as output:
        files.imported_at = None  # the same files always give the same output
        book = Book()
        for document in documents_of(files.events(), book):
            if document["type"] != HOLD_UPDATED:
                output.write((orjson.dumps(document) if arguments.json else document_text(document).encode()) + b"\n")
        warn(offline_warnings(files, book))
        if not output.tell():
            print(
                "Nothing is due: a bill needs a contract, and a run or a measurement that reaches its end.",
                file=sys.stderr,
            )
        output.seek(0)
        copyfileobj(output, sys.stdout.buffer)
    return 0
