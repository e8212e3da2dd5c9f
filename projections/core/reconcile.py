"""Compares what is due with what was issued, and writes the documents that close the gap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

from events import limits
from events.envelope import Json
from projections.core.bills.due import Due
from projections.core.calculation import calculate
from projections.core.calendar import DAY, EARLIEST
from projections.core.checks.uses import ContractSpan, Uses, spans_of, uses_of
from projections.core.corrections import reasons
from projections.core.corrections.causes import Causes
from projections.core.corrections.checkpoints import Checkpoints
from projections.core.corrections.documents import Issuer, notice_digest, references
from projections.core.corrections.ledger import CANCELLED, NOTICE, Entry, Ledger, entry_after, key_of
from projections.core.drafts import Draft
from projections.core.facts.point import Point
from projections.core.facts.reach import Horizon
from projections.core.holds import TooMuchAtOnce

_WRONG_CUSTOMER = "This bill is not this customer's, so it is corrected to zero."


@dataclass(slots=True)
class Outcome:
    """`entries` are those that the documents change. No due bill depends on a day from `billed_until` on.

    `horizon` says that for each kind of event, and `checkpoints` are for the next pass.
    """

    next_due: date
    billed_until: date
    checked: int
    documents: list[Json] = field(default_factory=list)
    entries: Ledger = field(default_factory=dict)
    uses: Uses = field(default_factory=dict)
    contracts: list[ContractSpan] = field(default_factory=list)
    horizon: Horizon = field(default_factory=Horizon)
    checkpoints: Checkpoints | None = None


def reconcile(
    point: Point, ledger: Ledger, time: str, first_day: date = EARLIEST, also_because: Sequence[Json] = ()
) -> Outcome:
    """`ledger` holds at least the entries that start on or after `first_day`; it is not changed."""
    return close_the_gap(point, calculate(point, ledger, first_day), ledger, time, first_day, also_because)


def close_the_gap(
    point: Point, due: Due, ledger: Ledger, time: str, first_day: date, also_because: Sequence[Json]
) -> Outcome:
    """What starts before `first_day` is left as it stands."""
    drafts = {draft.bill: draft for draft in due.drafts if draft.start >= first_day}
    notices = {notice.key: notice for notice in due.notices if notice.day >= first_day}
    ends = [max(draft.end, draft.start + DAY, draft.looks_until) for draft in due.drafts]
    billed_until = max([EARLIEST, *ends, *(contract.billed_until for contract in point.contracts)])
    outcome = Outcome(due.next_due, billed_until, len(drafts))
    outcome.uses, outcome.contracts = uses_of(due.contracts), spans_of(due.contracts)
    issuer, causes = Issuer(point.name, time, point.catalog.position), Causes(point, point.memory.day)
    found: list[tuple[date, int, Json]] = []
    for entry in ledger.values():
        if entry.starts_on < first_day or entry.bill in drafts or entry.bill in notices:
            continue
        if entry.kind == NOTICE and entry.digest != CANCELLED:
            found.append((entry.starts_on, 0, issuer.withdrawal(entry)))
        elif entry.digest != CANCELLED:
            events = causes.of({}, entry)
            cancellation = issuer.cancellation(entry, [*references(events), *also_because])
            cancellation["data"]["correction"] = reasons.reasons_for(events, reasons.CANCELLED)
            found.append((entry.starts_on, 1, cancellation))
        elif entry.hold:
            found.append((entry.starts_on, 1, issuer.hold_update(entry.bill, None)))
    for notice in notices.values():
        published = ledger.get(notice.key)
        if published is None or published.digest != notice_digest(notice):
            found.append((notice.day, 0, issuer.notice(notice, published)))
    for draft in drafts.values():
        found += _next_documents(issuer, causes, draft, ledger.get(draft.bill), also_because)
    # Oldest first, and a cancellation before the bill that takes its place.
    for _, _, document in sorted(found, key=lambda item: (item[0], item[1], item[2]["id"])):
        key = key_of(document)
        outcome.documents.append(document)
        outcome.entries[key] = entry = entry_after(outcome.entries.get(key) or ledger.get(key), document)
        if max(abs(entry.net), abs(entry.vat)) >= 10 ** (limits.WHOLE_DIGITS + 2):
            raise TooMuchAtOnce(
                f"bill {key} has more than {limits.WHOLE_DIGITS} digits; check its quantities and rates"
            )
    return outcome


def _next_documents(
    issuer: Issuer, causes: Causes, draft: Draft, issued: Entry | None, also_because: Sequence[Json]
) -> Iterator[tuple[date, int, Json]]:
    entry, rank = issued, 2 if draft.kind == "advance" else 3
    if entry and entry.stands and entry.customer != draft.customer:
        # Invoicing books each delta to the document's customer, so the money moves in two steps.
        because = [*references(causes.of(draft.evidence(), issued)), *also_because]
        cancellation = issuer.cancellation(entry, because, _WRONG_CUSTOMER)
        cancellation["data"]["correction"] = reasons.worded([reasons.WRONG_CUSTOMER])
        entry = entry_after(entry, cancellation)
        yield draft.start, 1, cancellation
    if hold := draft.hold:
        if entry is None or hold.reason not in entry.announced.split():
            yield draft.start, rank, issuer.held(draft, hold, entry)
        elif (entry.hold, entry.hold_message) != (hold.reason, hold.message):
            yield draft.start, rank, issuer.hold_update(draft.bill, hold)
        return
    digest = draft.digest()
    if entry is None or entry.digest != digest:
        evidence = draft.evidence()
        events = causes.of(evidence, issued)
        document = issuer.bill(draft, digest, evidence, [*references(events), *also_because], entry)
        if entry and entry.version:
            document["data"]["correction"] = reasons.reasons_for(events, _main_reason(draft, entry))
        yield draft.start, rank, document
    elif entry.hold:
        yield draft.start, rank, issuer.hold_update(draft.bill, None)


def _main_reason(draft: Draft, entry: Entry) -> reasons.Reason | None:
    if entry.customer != draft.customer:
        return reasons.WRONG_CUSTOMER
    return reasons.ESTIMATE_REPLACED if entry.history.endswith("estimated") and not draft.estimated else None
