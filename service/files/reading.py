"""Opens any supported file and gives its events in order."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from pathlib import PurePath
from typing import IO, TYPE_CHECKING

import orjson

from events.envelope import AnyEvent, envelope
from events.parsing import BadEvent, parse_event
from events.values import parse_instant, quoted
from service.clock import today
from service.errors import Refused
from service.files.json_events import json_texts
from service.files.summary import Summary
from service.files.text import BadFile, as_text, encoding_of, open_bytes

if TYPE_CHECKING:
    from service.files.columns import Kind
    from service.files.tables import Statement, Table

TABLE_SOURCE = "table"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook; save it as XLSX or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; export the table as XLSX or CSV",
}


@dataclass(frozen=True, slots=True)
class FileEvent:
    path: str
    line: int
    event: AnyEvent
    body: str

    @property
    def from_table(self) -> bool:
        return self.event.source == TABLE_SOURCE and self.event.id.startswith("row-")

    def refused(self, cause: object) -> BadFile:
        return BadFile(self.path, self.line, str(cause))

    def restated(self) -> "FileEvent":
        """The same row under a new id."""
        return self._with(id=f"{self.event.id}-{self.event.time.timestamp():.6f}")

    def stated_after(self, other: AnyEvent) -> "FileEvent":
        return self._with(time=(other.time + timedelta(microseconds=1)).isoformat())

    def _with(self, **attributes: str) -> "FileEvent":
        event, body = parse_event(orjson.dumps(orjson.loads(self.body) | attributes))
        return replace(self, event=event, body=body)


@dataclass
class Files:
    """A table has no `time` of its own: its rows are stated at `imported_at`, or without it, just after all that
    came before them. Either way a later table corrects an earlier one."""

    sources: list[tuple[str, IO[bytes]]]
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    imported_at: datetime | None = field(default_factory=lambda: datetime.now(UTC))
    empty: set[str] = field(default_factory=set)
    point: str | None = None
    meter: str | None = None
    area: str | None = None
    columns: Sequence[tuple[str, str]] = ()
    read: dict[str, Summary] = field(default_factory=dict)
    _mapped: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    @contextmanager
    def opened(cls, arguments: Namespace) -> Iterator["Files"]:
        try:
            b"  ".decode(arguments.encoding or "utf-8", "replace")
        except (LookupError, UnicodeError):
            raise Refused(f"unknown encoding {arguments.encoding!r}") from None
        with ExitStack() as stack:
            sources = [(path, stack.enter_context(open_bytes(path))) for path in arguments.files]
            given = {
                name: value for name in ("point", "meter", "area", "columns") if (value := vars(arguments).get(name))
            }
            yield (files := cls(sources, arguments.dates, arguments.decimal, arguments.encoding, **given))
        for path in sorted(files.empty):
            print(f"gasbill: {path}: nothing was read: it is empty, or repeats an earlier table", file=sys.stderr)

    def events(self) -> Iterator[FileEvent]:
        day, latest = today(), datetime(2000, 1, 1, tzinfo=UTC)
        tables: set[str] = set()
        for path, file in self.sources:
            found, summary = None, Summary(path, "JSON")
            for name, line, body in self._bodies(path, file, latest, tables):
                try:
                    found = FileEvent(name, line, *parse_event(body, day))
                except BadEvent as error:
                    raise BadFile(name, line, str(error)) from None
                latest = max(latest, found.event.time)
                summary.rows += not found.from_table
                yield found
            if found is None:
                self.empty.add(path)
            elif summary.rows:
                self.read[path] = summary
        for name, heading in self.columns:
            if (name, heading) not in self._mapped:
                raise Refused(f"--column {name}={heading}: no table has a column {heading!r}")

    def warnings(self) -> list[str]:
        """Of the files read so far."""
        return [warning for summary in self.read.values() for warning in summary.warnings()]

    def _bodies(
        self, path: str, file: IO[bytes], latest: datetime, tables: set[str]
    ) -> Iterator[tuple[str, int, bytes]]:
        if (encoding := self._encoding(path, file)) is not None:
            with as_text(file, path, encoding) as text:
                head = text.read(65_536).lstrip("\ufeff \t\r\n")
                text.seek(0)
                if head[:1] in ("", "{", "[") or '"specversion"' in head:
                    yield from ((path, line, body.encode()) for line, body in json_texts(text, path))
                    return
        for table in self._tables(path, file, encoding):
            name, statements = table.path, table.statements()
            origin = {"file": PurePath(path).name.encode(errors="replace").decode().replace("\0", "")[:100]}
            # The ids come from what the table says, so the same table is the same events however it was saved.
            contents = [orjson.dumps([one.type, one.subject, one.data]) for one in statements]
            digest = blake2b(b"\n".join(sorted(contents)), digest_size=6).hexdigest()
            if statements and digest not in tables:
                tables.add(digest)
                latest = self.imported_at or max(latest, *map(_day_of, statements))
                time = latest = latest + timedelta(microseconds=len(tables))
                for one, content in zip(statements, contents, strict=True):
                    event_id = f"row-{digest}-{blake2b(content, digest_size=8).hexdigest()}"
                    yield (
                        name,
                        one.line,
                        orjson.dumps(envelope(TABLE_SOURCE, event_id, one.type, one.subject, time, one.data) | origin),
                    )

    def tables(self, path: str, file: IO[bytes], kind: "Kind") -> list["Table"]:
        """Of a file that holds no events."""
        return self._tables(path, file, self._encoding(path, file), kind)

    def _encoding(self, path: str, file: IO[bytes]) -> str | None:
        """None for a workbook."""
        file.seek(0)
        magic = file.read(4)
        file.seek(0)
        if kind := next((kind for mark, kind in _OTHER_FORMATS.items() if magic.startswith(mark)), None):
            raise BadFile(path, None, f"it is {kind}")
        return None if magic == b"PK\x03\x04" else self.encoding or encoding_of(file, path)

    def _tables(self, path: str, file: IO[bytes], encoding: str | None, kind: "Kind | None" = None) -> list["Table"]:
        from service.files.columns import EXPECTED
        from service.files.grids import csv_rows, xlsx_sheets
        from service.files.tables import Conventions, Table

        file.seek(0)
        conventions = Conventions(self.dates, self.decimal, self.point, self.meter, self.area, self.columns)
        if encoding is None:
            sheets = xlsx_sheets(file, path)
            tables = [Table(rows, f"{path}, sheet {title!r}", conventions, kind) for title, rows in sheets]
        else:
            with as_text(file, path, encoding) as text:
                tables = [Table(csv_rows(text, path, conventions.mapped()), path, conventions, kind)]
        if not any(table.header for table in tables):
            line, row = max(
                (one for table in tables for one in table.lines[:9]), key=lambda one: len(one[1]), default=(1, [])
            )
            seen = (
                f" among {', '.join(map(quoted, row[:8]))}; name the columns with --column NAME=HEADER" if row else ""
            )
            raise BadFile(path, line, f"not JSON, and no table header is found{seen}; expected {EXPECTED}")
        for table in tables:
            self._mapped |= table.mapped
            if table.sheet:
                self.read[table.path] = table.sheet.summary
            elif any(text[:1].isdigit() for _, row in table.lines for text in row):
                self.read[table.path] = Summary(table.path, "no table", len(table.lines))
                self.read[table.path].assume("the sheet is left out, as it has no header that gasbill knows")
        return [table for table in tables if table.header]


def _day_of(statement: "Statement") -> datetime:
    data = statement.data
    with suppress(ValueError):  # a contract has no such day, and validation reports a bad one with its line
        day = parse_instant(data.get("at") or data.get("start") or data.get("to") or f"{data.get('month')}-01")
        return min(day, datetime.now(UTC))
    return datetime(2000, 1, 1, tzinfo=UTC)
