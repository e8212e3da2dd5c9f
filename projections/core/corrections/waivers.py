"""The limit on under-billing: a measurement error is collected for the last period only.

The numbered steps are those of docs/arithmetic.md. Steps 1 and 2 are in `slips` and `measurement_errors`.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from events.envelope import AnyEvent
from events.tariff import UnderBillingLimit
from events.values import Exact
from projections.core.calendar import LATEST
from projections.core.corrections.ledger import Entry, Version
from projections.core.corrections.measurement_errors import Finding, findings, may_have_errors, span_of
from projections.core.corrections.past import Past, priced
from projections.core.corrections.waived import Waivers, nets_by_vat
from projections.core.drafts import Draft, Line
from projections.core.exact import money, ratio, rounded
from projections.core.facts.conditions import Conditions
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point


def waive(
    point: Point, contracts: Sequence[Contract], periods: Sequence[Draft], issued: Sequence[Entry]
) -> list[tuple[date, date]]:
    """Adds `correction_limit` lines to the periods' drafts. `issued` are the period bills that have had a version.

    Returns the days that each finding spans. One that waits for a held bill's release has no end.
    """
    if not (periods and may_have_errors(point)):
        return []
    limit = _Limit({contract.name: contract for contract in contracts}, issued)
    if not (hours := [rule.slip_hours for draft in periods for rule in limit.rules(draft).values()]):
        return []
    past, spans = Past(point, max(hours)), []
    pending = findings(past, issued)
    while pending:
        trial, pending = _released(past, pending[0], pending[1:], issued)
        limit.judge(trial, past)
        firsts, lasts = zip(*(span_of(point, error) for error in trial.finding.errors), strict=True)
        spans.append((min(firsts), LATEST if trial.blocked or trial.is_provisional else max(lasts)))
    for draft in periods:
        limit.add_lines(draft)
    return spans


class _Trial:
    """Step 3: the periods priced with and without a finding, on the facts as they stood at a position."""

    def __init__(self, past: Past, finding: Finding, position: int, later: Sequence[Finding]) -> None:
        self.finding = finding
        self.is_provisional = finding.last < position == past.point.catalog.position
        unjudged = [error for one in later for error in one.errors]
        after, before = (
            past.at(position, {e.event for e in errors}, {e.event for e in errors if e.restates_hours})
            for errors in (unjudged, [*unjudged, *finding.errors])
        )
        reach = min(finding.reach(after), finding.reach(before))
        self.last_period_starts = finding.last_period_starts(after)
        self.before, self.after = priced(before, reach), priced(after, reach)
        self.blocked = [old for name, old in self.before.items() if not old.hold and self._is_held_after(name)]

    def _is_held_after(self, bill: str) -> bool:
        return bill in self.after and bool(self.after[bill].hold)

    def raises_volume(self) -> bool:
        unknown = {name for side in (self.before, self.after) for name, draft in side.items() if not draft.measured}
        before, after = (
            sum(d.m3 for name, d in side.items() if name not in unknown) for side in (self.before, self.after)
        )
        return after > before


def _released(
    past: Past, finding: Finding, later: list[Finding], issued: Sequence[Entry]
) -> tuple[_Trial, list[Finding]]:
    """A finding that gets a bill held is judged when that bill is released, with the errors that came meanwhile."""
    first = _Trial(past, finding, finding.last, later)
    versions = (v for draft in first.blocked for entry in issued if _covers(entry, draft) for v in entry.versions())
    positions = {past.point.catalog.position, *(one.last for one in later), *(version.seen for version in versions)}
    for position in sorted(one for one in positions if one > finding.last) if first.blocked else ():
        rest = [one for one in later if one.first > position]
        joined = Finding([error for one in [finding, *later] if one not in rest for error in one.errors])
        if not (trial := _Trial(past, joined, max(position, joined.last), rest)).blocked:
            return trial, rest
    return first, later


def _covers(entry: Entry, draft: Draft) -> bool:
    return entry.starts_on < draft.end and draft.start < entry.ends_on


class _Limit:
    """One point's waivers, finding after finding."""

    def __init__(self, contracts: dict[str, Contract], issued: Sequence[Entry]) -> None:
        self._contracts, self._issued = contracts, issued
        self._waivers = Waivers()
        self._stood: dict[str, list[tuple[Exact, int]]] = defaultdict(list)  # m³ and net, before each finding

    def rules(self, draft: Draft) -> dict[str, UnderBillingLimit]:
        return _rules(self._contracts[draft.contract or ""].on(draft.start))

    def judge(self, trial: _Trial, past: Past) -> None:
        """Steps 4 to 7."""
        pairs = {name: (trial.before.get(name), trial.after.get(name)) for name in trial.after | trial.before}
        pairs = {name: pair for name, pair in pairs.items() if not any(draft and draft.hold for draft in pair)}
        waivable = {
            name: self._waivable_part(old, new, trial.finding, past)
            for name, (old, new) in pairs.items()
            if old and new and new.end <= trial.last_period_starts
        }
        drafts = {name: draft for name, (old, new) in pairs.items() if (draft := new or old)}
        for tariff in sorted({tariff for draft in drafts.values() for tariff in self.rules(draft)}):
            changes = {
                name: nets_by_vat(new, tariff).total() - nets_by_vat(old, tariff).total()
                for name, (old, new) in pairs.items()
                if tariff in self.rules(drafts[name])
            }
            earlier = sum(change for name, change in changes.items() if drafts[name].end <= trial.last_period_starts)
            left = max(0, earlier + min(0, sum(changes.values()) - earlier)) if trial.raises_volume() else 0
            for name, change in changes.items():
                amount = max(0, min(left, rounded(change, waivable.get(name, 0))))
                self._record(*pairs[name], tariff, amount, past.as_sent(trial.finding.events))
                left -= amount

    def _waivable_part(self, old: Draft, new: Draft, finding: Finding, past: Past) -> Exact:
        """Step 6: the part of a period's increase that is above all it was billed at on actual readings."""
        versions = self._versions(new, before=finding.last)
        if not versions:
            return 0
        last_billed = [versions[0], *(version for version in versions if version.seen < finding.first)][-1]
        if last_billed.basis == "estimated" and not old.estimated:
            return 0  # nobody was billed on what the errors correct
        due = _net(old) - sum(self._waivers.of(old, tariff).amounts.total() for tariff in self.rules(old))
        own = (v for entry in self._issued if entry.bill == new.bill for v in entry.versions())
        billed = [
            (version.m3, version.charged)
            for version in own
            if version.seen <= last_billed.seen and version.basis == "actual" and not past.had_slip_at(version.seen)
        ]
        highest = max([due, *(net for m3, net in [*billed, *self._stood[new.bill]] if m3 > old.m3)])
        if not old.estimated:
            self._stood[new.bill].append((old.m3, due))
        increase = _net(new) - _net(old)
        return max(0, 1 - ratio(highest - due, increase)) if increase > 0 else 1

    def _versions(self, draft: Draft, before: int) -> list[Version]:
        """What was issued for the draft's days, also under a start date or a contract's name corrected since."""
        entries = (e for e in self._issued if e.contract == draft.contract or e.contract not in self._contracts)
        versions = (version for entry in entries if _covers(entry, draft) for version in entry.versions())
        return sorted(version for version in versions if version.seen < before and version.basis != "cancelled")

    def _record(self, old: Draft | None, new: Draft | None, tariff: str, amount: int, errors: list[AnyEvent]) -> None:
        if old:
            self._waivers.of(old, tariff)
        if new:
            waiver, before = self._waivers.of(new, tariff), nets_by_vat(old, tariff)
            waiver.errors += errors if amount else ()
            for percent, net in nets_by_vat(new, tariff).items():
                share = max(0, min(amount, net - before[percent]))
                waiver.amounts[percent] += share
                amount -= share

    def add_lines(self, draft: Draft) -> None:
        lines = []
        for tariff, rule in self.rules(draft).items() if not draft.hold else ():
            nets, waiver = nets_by_vat(draft, tariff), self._waivers.of(draft, tariff)
            for percent, amount in (+waiver.amounts).items() if nets else ():
                vat = percent if percent in nets else next(reversed(nets))  # the VAT rate has been corrected since
                formula = f"−{money(amount)} zł under-measured before the last period, and not collected"
                span, rate = (draft.begins, draft.ends), f"{money(amount)} zł"
                lines.append(
                    Line(
                        "correction_limit",
                        -amount,
                        vat_percent=vat,
                        tariff=tariff,
                        clause=rule.clause,
                        begins=span[0],
                        ends=span[1],
                        quantity=1,
                        unit="item",
                        rate=rate,
                        formula=formula,
                        events=waiver.errors,
                    )
                )
        draft.lines += lines


def _rules(conditions: Conditions) -> dict[str, UnderBillingLimit]:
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


def _net(draft: Draft) -> int:
    return sum(line.net for line in draft.lines)
