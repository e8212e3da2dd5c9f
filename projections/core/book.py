"""A whole log in memory: billing with no server."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date
from operator import attrgetter

from events.bundled import bundled_events
from events.envelope import BUNDLED_SOURCE, OPERATOR_SOURCE, AnyEvent, Event, Json
from events.parsing import BadEvent
from events.payloads.incidents import RestrictionImposed
from events.payloads.metering import MeterRead, MeterRecorded, RegisterState
from events.payloads.one_offs import OneOff
from events.payloads.operations import ALL_POINTS, BillingRun, EventRetracted
from events.routing import is_listable, is_shared, relevant_until
from projections.core.attempt import Attempt
from projections.core.checks.names import nearest
from projections.core.checks.overruled import fates
from projections.core.checks.publications import unmatched_publications
from projections.core.checks.typos import Doubt, doubts_about
from projections.core.checks.unmatched import NO_CONTRACT, Unmatched, unmatched_at, with_namesakes
from projections.core.checks.uses import Uses, add_uses
from projections.core.corrections.checkpoints import Checkpoints
from projections.core.corrections.differences import Gist, add_differences, gist_of
from projections.core.corrections.ledger import Ledger
from projections.core.facts.catalog import Catalog, SharedFacts
from projections.core.facts.point import Point
from projections.core.holds import NeedsHistory, TooMuchAtOnce
from projections.core.reconcile import Outcome

_position = attrgetter("position")
_SUGGESTED = 20  # each takes a look at every point's name


@dataclass
class _Account:
    """`dated` has each kind of measurement by the last day that it bears on, and `undated` the other events."""

    events: list[AnyEvent] = field(default_factory=list)
    dated: dict[type, list[tuple[date, int, AnyEvent]]] = field(default_factory=dict)
    undated: list[AnyEvent] = field(default_factory=list)
    listed_by: set[str] = field(default_factory=set)
    ledger: Ledger = field(default_factory=dict)
    seen: int = 0
    recorders: list[str] = field(default_factory=list)
    checkpoints: bytes | None = None
    uses: Uses = field(default_factory=dict)
    versions: dict[str, list[Gist]] = field(default_factory=dict)

    def add(self, event: AnyEvent) -> None:
        self.events.append(event)
        if day := relevant_until(event):
            insort(self.dated.setdefault(type(event.data), []), (day, event.position, event))
        else:
            self.undated.append(event)

    def measurements(self, kind: type, since: date) -> list[AnyEvent]:
        dated = self.dated.get(kind, [])
        return [event for _, _, event in dated[bisect_left(dated, (since,)) :]]


class Book:
    """Takes events in order. With `shortcuts` off, no checkpoint is used, and every pass calculates every point."""

    def __init__(self, shortcuts: bool = True) -> None:
        self.shortcuts = shortcuts
        self._shared = SharedFacts()
        self._accounts: dict[str, _Account] = defaultdict(_Account)
        self._stored: dict[tuple[str, str], AnyEvent] = {}
        self._listeners: dict[str, set[str]] = defaultdict(set)
        self._touched: set[str] = set()
        self._all_touched = False
        self._latest = bundled_events()[0].time
        for event in bundled_events():
            self.add(event)

    def add(self, event: AnyEvent) -> bool:
        """False for a repeat."""
        if earlier := self._stored.get((event.source, event.id)):
            if not earlier.says_the_same(event):
                raise BadEvent(f"conflict: {event.label} was already used for an event with other content")
            return False
        self._stored[event.source, event.id] = event
        event = Event(event.source, event.id, event.subject, event.time, event.data, len(self._stored))
        self._latest = max(self._latest, event.time.astimezone(UTC))
        retracts = isinstance(event.data, EventRetracted)
        if retracts or is_shared(event):  # a retraction's target may be of either kind, and may not have come yet
            self._shared.add(event)
            self._all_touched |= not retracts or self._shared.has_publications(event.subject)
        if not is_shared(event):
            self._accounts[event.subject].add(event)
            if isinstance(event.data, RestrictionImposed):
                for name in event.data.points - {event.subject}:
                    self._accounts[name].listed_by.add(event.subject)
                    self._listeners[event.subject].add(name)
            self._touched |= {event.subject, *self._listeners.get(event.subject, ())}
        return True

    def settle(self) -> list[Json]:
        """The documents that the events added since the last call lead to."""
        documents, catalog = [], self._shared.at(len(self._stored))
        for name in sorted(self._accounts if self._all_touched or not self.shortcuts else self._touched):
            account = self._accounts[name]
            if account.events:
                try:
                    outcome = self._reconcile(name, account, catalog)
                except TooMuchAtOnce as error:
                    raise BadEvent(f"point {name}: {error}") from None
                account.ledger |= outcome.entries
                account.uses = outcome.uses
                documents += outcome.documents
                for document in (one for one in outcome.documents if "lines" in one["data"]):
                    if earlier := account.versions.setdefault(document["data"]["bill"], []):
                        add_differences(document, earlier)
                    earlier.append(gist_of(document))
        self._touched, self._all_touched = set(), False
        return documents

    def run_through_latest_measurement(self) -> None:
        """For input that has no run of its own. With no measurement, through its last one-off charge."""
        measured: list[date] = []
        charged: list[date] = []
        for event in self._stored.values():
            if isinstance(event.data, BillingRun):
                return
            if isinstance(event.data, RegisterState | MeterRecorded):
                measured.append(event.data.at if isinstance(event.data, RegisterState) else event.data.days()[1])
            elif isinstance(event.data, OneOff):
                charged.append(event.data.on)
        if days := measured or charged:
            run = BillingRun.model_construct(through=max(days))
            self.add(Event(OPERATOR_SOURCE, "implied-run", ALL_POINTS, self._latest, run))

    def point(self, name: str) -> Point:
        account = self._accounts.get(name) or _Account()
        known_since = account.events[0].position if account.events else 0
        events = sorted([*account.events, *self._listing_events(account)], key=_position)
        return Point(name, events, self._shared.at(len(self._stored)), known_since)

    def unmatched(self, today: date) -> list[Unmatched]:
        """Call it after `settle`, which finds the groups in use."""
        found = [one for name in sorted(self._accounts) for one in unmatched_at(self.point(name), today)]
        with_contracts = [name for name, account in self._accounts.items() if account.uses]
        namesakes: dict[str, list[tuple[str, str]]] = {one.target[1]: [] for one in found if one.target}
        for event in self._stored.values() if namesakes else ():
            namesakes.get(event.id, []).append((event.subject, event.source))
        for one in [one for one in found if one.reason == NO_CONTRACT][:_SUGGESTED]:
            one.nearest = nearest(one.subject, with_contracts)
        judged = (with_namesakes(one, namesakes[one.target[1]]) if one.target else one for one in found)
        return [*filter(None, judged), *unmatched_publications(self._shared.at(len(self._stored)), self._uses(), today)]

    def doubts(self) -> list[Doubt]:
        """About the shared facts that stand, each beside those before it."""
        published = [e for e in self._stored.values() if is_shared(e) and e.source != BUNDLED_SOURCE]
        replaced = fates([*published, *(e for e in self._stored.values() if isinstance(e.data, EventRetracted))])
        standing = (event for event in published if event not in replaced)
        found = doubts_about(standing, self._shared.at(len(bundled_events())), self._uses())
        return [doubt for doubts in found.values() for doubt in doubts]

    def _uses(self) -> Uses:
        uses: Uses = {}
        for account in self._accounts.values():
            add_uses(uses, account.uses)
        return uses

    def _listing_events(self, account: _Account) -> list[AnyEvent]:
        return [e for subject in account.listed_by for e in self._accounts[subject].undated if is_listable(e)]

    def _reconcile(self, name: str, account: _Account, catalog: Catalog) -> Outcome:
        saved = Checkpoints.read(account.checkpoints, account.seen) if self.shortcuts else None
        attempt = Attempt(name, catalog, account.seen, account.events[0].position, account.recorders, saved)
        while True:
            try:
                point, outcome = self._try(attempt, account)
                break
            except NeedsHistory:
                attempt = attempt.wider()
        account.seen, account.recorders = catalog.position, point.recorders
        account.checkpoints = outcome.checkpoints.stored(account.seen) if outcome.checkpoints else None
        return outcome

    def _try(self, attempt: Attempt, account: _Account) -> tuple[Point, Outcome]:
        """With only what a worker would load, so that the tests of checkpoints cover the service too."""
        news = account.events[bisect_right(account.events, account.seen, key=_position) :]
        facts = {*account.undated, *self._listing_events(account), *news}
        facts.update(account.measurements(MeterRead, attempt.readings_from))
        events = sorted(facts, key=_position)
        attempt.plan(events)
        if recordings := account.measurements(MeterRecorded, attempt.recordings_from):
            events = sorted(facts.union(recordings), key=_position)
        first_day, point = attempt.first_day, attempt.loaded(events)
        ledger = {bill: entry for bill, entry in account.ledger.items() if entry.starts_on >= first_day}
        return point, attempt.finish(point, ledger, self._latest.isoformat())
