"""The limit on under-billing: a measurement error is collected for the last period only.

Each group of errors is priced with and without it, on the facts as they stood when its last error was stored. The
log fixes that position, so the result is the same however the events were batched.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

from events.envelope import AnyEvent
from events.tariff import UnderBillingLimit
from events.values import Exact
from projections.core.bills.pricing import period_draft
from projections.core.calendar import EARLIEST, first_of_month_from
from projections.core.corrections.ledger import Entry
from projections.core.corrections.measurement_errors import ErrorGroup, error_groups
from projections.core.drafts import Draft, Line
from projections.core.exact import money
from projections.core.facts.conditions import Conditions
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.groups.qualification import Qualifier, is_automatic
from projections.core.holds import NeedsHistory

Drafts = dict[date, Draft]


@dataclass
class _Waiver:
    """What is waived in one period under one tariff, by VAT rate, while its lines add up to `level`."""

    level: int
    amounts: dict[Exact, int] = field(default_factory=lambda: defaultdict(int))
    errors: list[AnyEvent] = field(default_factory=list)

    def follow(self, level: int) -> None:
        """A decrease uses up the waiver before anything is refunded."""
        decrease, self.level = max(0, self.level - level), level
        for percent, amount in self.amounts.items():
            self.amounts[percent] -= min(amount, decrease)
            decrease -= min(amount, decrease)


Waivers = dict[tuple[date, str], _Waiver]


def _limits(conditions: Conditions) -> dict[str, UnderBillingLimit]:
    applies = {
        "everyone": True,
        "small": conditions.small,
        "small_without_recorder": conditions.small and not conditions.fields.hourly,
    }
    return {
        stage.tariff: rule
        for stage in conditions.stages
        if (rule := stage.rules.under_billing_limit) and applies[rule.applies_to]
    }


def _nets(draft: Draft | None, tariff: str) -> dict[Exact, int]:
    nets: dict[Exact, int] = defaultdict(int)
    for line in draft.lines if draft else ():
        if line.tariff == tariff:
            nets[line.vat_percent] += line.net
    return nets


def add_waivers(point: Point, contract: Contract, drafts: list[Draft], issued: Sequence[Entry]) -> None:
    if not issued or not any(_limits(contract.on(draft.start)) for draft in drafts):
        return
    groups = error_groups(point, contract, issued, since=drafts[0].end)
    if not any(group.reach < group.last_start for group in groups):
        return
    waivers: Waivers = {}
    carried: ErrorGroup | None = None
    for index, group in enumerate(groups):
        if carried:
            group = ErrorGroup(group.last_start, min(group.reach, carried.reach), carried.errors + group.errors)
        later = frozenset(error for other in groups[index + 1 :] for error in other.errors)
        position = max(error.position for error in group.errors)
        after = _priced(point.as_at(position, later), contract.name, group.reach)
        before = _priced(point.as_at(position, later.union(group.errors)), contract.name, group.reach)
        if point.known_from > EARLIEST and any(draft.hold for draft in before.values()):
            raise NeedsHistory  # an older error may be the cause
        # Errors that only got a bill held are judged together with those that release it.
        blocks = any(d.hold and start in before and not before[start].hold for start, d in after.items())
        carried = group if blocks and later else None
        if not carried:
            waivable = {entry.starts_on for entry in issued if entry.first_seen < position}
            _judge(group, before, after, contract, waivable, waivers)
    for draft in drafts:
        _add_lines(draft, contract, waivers)


def _priced(point: Point, name: str, reach: date) -> Drafts:
    """Periods that are not due yet count too, if they are read: the volume may only have moved there."""
    if (contract := point.contract(name)) is None:
        return {}
    through = max([point.through, *(first_of_month_from(day) for day in point.reading_days[-1:])])
    if is_automatic(contract):
        contract = Qualifier(point, contract, through).qualified()
    drafts = {}
    for start, end in contract.periods(point.reading_days, after=reach):
        if end > through:
            break
        drafts[start] = period_draft(point, contract, start, end)
    return drafts


def _judge(
    group: ErrorGroup, before: Drafts, after: Drafts, contract: Contract, waivable: set[date], waivers: Waivers
) -> None:
    pairs = {start: (before.get(start), after.get(start)) for start in sorted(before.keys() | after.keys())}
    measured = [pair for pair in pairs.values() if all(draft is None or draft.measured for draft in pair)]
    raised = sum((new.m3 if new else 0) - (old.m3 if old else 0) for old, new in measured) > 0
    priced = {start: pair for start, pair in pairs.items() if not any(draft and draft.hold for draft in pair)}
    for tariff in sorted({tariff for start in priced for tariff in _limits(contract.on(start))}):
        nets = {
            start: (_nets(old, tariff), _nets(new, tariff))
            for start, (old, new) in priced.items()
            if tariff in _limits(contract.on(start))
        }
        changes = {start: sum(new.values()) - sum(old.values()) for start, (old, new) in nets.items()}
        earlier = sum(change for start, change in changes.items() if start < group.last_start)
        left = max(0, earlier + min(0, sum(changes.values()) - earlier)) if raised else 0
        for start, (old, new) in nets.items():
            waiver = waivers.setdefault((start, tariff), _Waiver(0))
            waiver.follow(sum(old.values()))
            waiver.follow(sum(new.values()))
            if start < group.last_start and start in waivable and (amount := min(left, changes[start])) > 0:
                left -= amount
                waiver.errors += group.errors
                for percent, net in new.items():
                    share = max(0, min(amount, net - old[percent]))
                    waiver.amounts[percent] += share
                    amount -= share


def _add_lines(draft: Draft, contract: Contract, waivers: Waivers) -> None:
    for tariff, rule in _limits(contract.on(draft.start)).items() if not draft.hold else ():
        if (waiver := waivers.get((draft.start, tariff))) is None or not (nets := _nets(draft, tariff)):
            continue
        waiver.follow(sum(nets.values()))
        for percent, amount in waiver.amounts.items():
            if amount:
                vat = percent if percent in nets else next(reversed(nets))  # the VAT rate has been corrected since
                formula = f"−{money(amount)} zł under-measured before the last period, and not collected"
                span, rate = (draft.begins, draft.ends), f"{money(amount)} zł"
                draft.lines.append(
                    Line(
                        "correction_limit",
                        -amount,
                        vat,
                        tariff,
                        rule.clause,
                        *span,
                        1,
                        "item",
                        rate,
                        formula,
                        waiver.errors,
                    )
                )
