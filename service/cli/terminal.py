"""Tables, JSON and progress bars."""

import getpass
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import orjson
from pydantic import BaseModel
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from service.printing import safe


def _console() -> Console:
    # Piped output is never wrapped, so ids stay whole for grep.
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 10_000)


def say(text: str = "") -> None:
    print(safe(text))


def print_json(value: Any) -> None:
    def plain(model: object) -> Any:
        return model.model_dump(mode="json") if isinstance(model, BaseModel) else str(model)

    print(orjson.dumps(value, default=plain).decode())


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
    """A heading that starts with > is aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading.lstrip(">"), justify="right" if heading[:1] == ">" else "left", overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else safe(str(cell)) for cell in row))
    if not table.row_count:
        return say(empty) if empty else None
    with (console := _console()).capture() as captured:
        console.print(table)
    return print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress_bar(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """On standard error, and only on a terminal."""
    columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


def actor(arguments: Namespace) -> str:
    try:
        return safe(str(arguments.by or getpass.getuser())).encode(errors="replace").decode()
    except (KeyError, OSError):
        return "unknown"
