"""The limit on under-billing, one contract at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from events.envelope import AnyEvent
from events.values import local_date
from projections.core.corrections.ledger import Entry
from projections.core.corrections.measurement_errors import findings
from projections.core.corrections.past import Past
from projections.core.corrections.waivers import waive
from projections.core.drafts import Draft
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point

Drafts = dict[date, Draft]
_SLIP_HOURS = 72


@dataclass
class ErrorGroup:
    """Periods that start before `last_start` are the earlier ones. Nothing before `reach` changes."""

    last_start: date
    reach: date
    errors: list[AnyEvent] = field(default_factory=list)


def error_groups(point: Point, contract: Contract, issued: Sequence[Entry], since: date) -> list[ErrorGroup]:
    past = Past(point, _SLIP_HOURS)
    return [
        ErrorGroup(finding.last_period_starts(point), finding.reach(point), past.as_sent(finding.events))
        for finding in findings(past, issued)
        if any(local_date(event.time) >= since for event in finding.events)
    ]


def add_waivers(point: Point, contract: Contract, drafts: list[Draft], issued: Sequence[Entry]) -> None:
    waive(point, [contract if other.name == contract.name else other for other in point.contracts], drafts, issued)
