"""Events from files into the store, and what a person should know before and after."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import asyncpg
from pydantic import Field

from events import store
from events.envelope import AnyEvent
from events.payloads.incidents import RestrictionImposed
from events.payloads.operations import BillingRun
from events.routing import is_shared
from events.store import Connection
from projections.core.calendar import add_months
from projections.outlook import Foresight, Outlook
from projections.preview import Preview
from projections.shared import SharedCache
from service import clock
from service.errors import Refused
from service.files.reading import FileEvent, Files
from service.files.summary import Summary
from service.operations.actions import log_action
from service.operations.approvals import exceeds
from service.operations.new_events import AT_ONCE, NewEvents, conflict
from service.settings import Settings

_MOST_PREVIEWED = 100_000
_POINTS_LOOKED_AT = 2_000  # before an ingest, which must not take as long as the billing
_MONTHS_BACK = 3
Progress = Callable[[int], None]


@dataclass
class Imported:
    """`superseded` counts table rows that were imported before and have been corrected since. `waiting` says what the
    guard will keep for approval."""

    read: int = 0
    stored: int = 0
    superseded: int = 0
    files: list[Summary] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)


class Previewed(Outlook):
    files: list[Summary] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)
    waiting: list[str] = Field(default_factory=list, description="What the guard would keep for approval")
    is_complete: bool = Field(default=True, description="False if it stopped after the first points")


@dataclass
class _Sample:
    """All the new events that the guard screens, and all those of the first points."""

    guarded: list[FileEvent] = field(default_factory=list)
    by_point: dict[str, list[tuple[int, AnyEvent]]] = field(default_factory=dict)
    is_whole: bool = True
    _count: int = 0
    _seen: int = 0

    def add(self, one: FileEvent) -> None:
        self._seen += 1
        if _is_guarded(one.event) and len(self.guarded) < _MOST_PREVIEWED:
            self.guarded.append(one)
        name = "" if is_shared(one.event) else one.event.subject
        if not name or name in self.by_point or (self.is_whole and len(self.by_point) < _POINTS_LOOKED_AT):
            self.by_point.setdefault(name, []).append((self._seen, one.event))
            self._count += 1
        else:
            self.is_whole = False
        if self._count > _MOST_PREVIEWED:
            self._count -= len(self.by_point.popitem()[1])
            self.is_whole = False

    def events(self) -> list[AnyEvent]:
        return [
            event for _, event in sorted((one for own in self.by_point.values() for one in own), key=lambda o: o[0])
        ]


def _is_guarded(event: AnyEvent) -> bool:
    data = event.data
    return (
        bool(data.points)
        if isinstance(data, RestrictionImposed)
        else is_shared(event) and not isinstance(data, BillingRun)
    )


async def ingest(
    connection: Connection,
    files: Files,
    by: str,
    again: bool = False,
    progress: Progress = lambda count: None,
    settings: Settings | None = None,
    on_read: Callable[[list[Summary]], None] = lambda summaries: None,
    reason: str = "",
) -> Imported:
    """The files are read twice, so that a bad line stores nothing and the log is never locked for long."""
    checked = NewEvents(connection, again)
    sample = await _check(checked, files)
    counts = Imported(files=list(files.read.values()), warnings=files.warnings())
    on_read(counts.files)
    with suppress(asyncpg.UndefinedTableError):  # events can be stored while the read model awaits a rebuild
        found = await foresee(connection, SharedCache(), sample.events(), settings, most_points=_POINTS_LOOKED_AT)
        counts.warnings += found.warnings
        counts.waiting = found.waiting
    if not sample.is_whole:
        counts.warnings.append("only the first points were looked at; `gasbill unmatched` lists the rest once billed")
    if checked.read > AT_ONCE:
        await _append(connection, sample.guarded, counts)  # at once, so that the guard counts them together
    new = NewEvents(connection, again)
    async for batch in new.batches(files.events()):
        await _append(connection, batch, counts)
        progress(new.read)
    counts.read, counts.superseded = new.read, new.superseded
    counts.warnings += new.warnings() or checked.warnings()
    if counts.stored:
        names = [path.encode(errors="replace").decode() for path, _ in files.sources]
        details = {"files": names, "read": counts.read, "stored": counts.stored, "superseded": counts.superseded}
        await log_action(connection, "files.ingested", by, details | ({"reason": reason} if reason else {}))
    return counts


async def _check(new: NewEvents, files: Files) -> _Sample:
    sample = _Sample()
    seen: dict[int, int] = {}
    async for batch in new.batches(files.events()):
        for one in batch:
            # Digests, not events, so that memory stays small; they find a conflict between far-apart lines.
            content = hash((one.event.subject, one.event.time, repr(sorted(vars(one.event.data).items()))))
            if not one.from_table and seen.setdefault(hash((one.event.source, one.event.id)), content) != content:
                raise conflict(one)
            sample.add(one)
    return sample


async def _append(connection: Connection, batch: Sequence[FileEvent], counts: Imported) -> None:
    appended = await store.append(connection, [store.row_of(one.event, one.body) for one in batch])
    counts.stored += appended.stored
    for one in (batch[index] for index in appended.conflicts if not batch[index].from_table):
        raise conflict(one, f"; {counts.stored} events were stored")


async def preview(
    connection: Connection,
    cache: SharedCache,
    found: Iterable[FileEvent],
    progress: Progress = lambda count: None,
    settings: Settings | None = None,
) -> Previewed:
    fresh: dict[tuple[str, str], AnyEvent] = {}
    new = NewEvents(connection)
    async for batch in new.batches(found):
        for one in batch:
            earlier = fresh.setdefault((one.event.source, one.event.id), one.event)
            if not (one.from_table or earlier.says_the_same(one.event)):
                raise conflict(one)
        if len(fresh) > _MOST_PREVIEWED:
            raise Refused(f"a preview takes at most {_MOST_PREVIEWED} new events; split the files by point")
    previewed = await foresee(connection, cache, list(fresh.values()), settings, progress)
    previewed.warnings += new.warnings()
    return previewed


async def preview_files(
    connection: Connection,
    cache: SharedCache,
    files: Files,
    settings: Settings,
    progress: Progress = lambda count: None,
) -> Previewed:
    found = await preview(connection, cache, files.events(), progress, settings)
    found.files, found.warnings = list(files.read.values()), files.warnings() + found.warnings
    return found


async def foresee(
    connection: Connection,
    cache: SharedCache,
    events: Sequence[AnyEvent],
    settings: Settings | None,
    progress: Progress = lambda count: None,
    most_points: int | None = None,
) -> Previewed:
    """Of events that the store lacks. The guard's verdict is foreseen by these settings."""
    settings, today = settings or Settings.model_construct(), clock.today()
    foresight = Foresight(connection, cache, events, most_points, today=today, through=settings.run_through(today))
    found = Previewed.model_construct(**dict(await foresight.outlook(progress)))
    found.is_complete = foresight.is_complete
    if found.first_bills_from and found.first_bills_from < add_months(today, -_MONTHS_BACK):
        bills, holds = found.new_bills + found.next_run.new_bills, found.holds + found.next_run.holds
        found.warnings.append(
            f"{bills} first bills and {holds} holds follow by the next run, reaching back to {found.first_bills_from}. "
            "If another system has billed that time, give the contracts billed_until"
        )
    found.warnings += [f"unmatched: {one.text}" for one in found.unmatched]
    kept = found.doubts if settings.is_guarded and settings.guard_typos else []
    found.waiting, doubted = [doubt.text for doubt in kept], {doubt.event for doubt in kept}
    found.warnings += [] if kept else [f"a typo? {doubt.text}" for doubt in found.doubts]
    guarded = [event for event in events if _is_guarded(event) and event.label not in doubted]
    if guarded and settings.is_guarded:
        alone = len(guarded) == len(events)
        report = found if alone else await Preview(connection, cache, guarded, most_points).whole()
        if exceeds(report, settings):
            least = "" if foresight.is_complete else "at least "
            found.waiting.append(
                f"{len(guarded)} shared facts, which make {least}{report.corrections} corrections "
                f"and move {report.moved} zł, over the guard's limits."
            )
        elif not foresight.is_complete:
            found.warnings.append("the guard has more points to preview; `gasbill approvals` shows what it keeps")
    return found
