"""Instalments on forecast use, their set-off in the period's bill, and the balance carried between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise

from events.envelope import AnyEvent, Event
from events.payloads.contracts import AdvancesAgreed, RefundRequested
from events.tariff import Advances
from events.values import Exact
from projections.core.bills.pricing import recurring_lines
from projections.core.calendar import DAY, LATEST, add_months, whole_months
from projections.core.drafts import Draft, Line, Notice, document_key
from projections.core.exact import money, ratio, rounded, spread
from projections.core.facts.catalog import Factor, to_wk
from projections.core.facts.contracts import Contract
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Point
from projections.core.facts.recordings import Evidence
from projections.core.groups.flags import flag
from projections.core.holds import Hold
from projections.core.volumes.allocation import shares
from projections.core.volumes.conversion import fallback
from projections.core.volumes.estimates import Estimator
from projections.core.volumes.period import Period


class Forecast(Period):
    """A span priced on a forecast volume and on the Wk known when the forecast was made."""

    __slots__ = ("total",)
    is_forecast = True

    def __init__(self, point: Point, contract: Contract, start: date, end: date, total: int, made_on: date) -> None:
        super().__init__(point, contract, start, end)
        self.total = total
        known = point.catalog.area(contract.on(start).fields.area).mean_of_latest(1, made_on)
        self.conversion.known = known or fallback(contract, start) or Factor(to_wk(NOMINAL_KWH_PER_M3), ())

    def m3_between(self, start: date, end: date) -> Exact:
        return spread(self.total, (start - self.start).days, (end - self.start).days, (self.end - self.start).days)


@dataclass
class Instalments:
    """One contract's instalments that start on or before `through`."""

    point: Point
    contract: Contract
    through: date
    drafts: list[Draft] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    next_due: date = LATEST
    _plans: list[tuple[date, date]] = field(default_factory=list)
    _clauses: dict[str, tuple[str, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        contract = self.contract
        plans = [e for e in self.point.facts.latest(AdvancesAgreed) if e.data.contract == contract.name]
        plans.sort(key=lambda event: event.data.start)
        for plan, end in zip(plans, [*(later.data.start for later in plans[1:]), LATEST], strict=False):
            start, end = max(plan.data.start, contract.start), min(end, plan.data.to or LATEST, contract.end)
            if start < end:
                self._follow(plan, start, end)

    def _flag(self, plan: AnyEvent, day: date, name: str, message: str, clause: str) -> None:
        self.notices.append(flag(self.point, self.contract, day, name, message, clause, [plan]))

    def _follow(self, plan: Event[AdvancesAgreed], start: date, end: date) -> None:
        conditions = self.contract.on(start)
        stage = next((stage for stage in reversed(conditions.stages) if stage.rules.advances), None)
        if stage is None or stage.rules.advances is None:
            self._flag(plan, start, "advances_not_allowed", "The contract's tariffs provide for no instalments.", "")
            return
        rule: Advances = stage.rules.advances
        days = plan.data.every_days or None
        if days and (days < rule.shortest_days or (rule.small_monthly and conditions.small and days < 31)):
            days = None if rule.small_monthly and conditions.small else rule.shortest_days
            allowed = f"every {days} days" if days else "monthly"
            message = f"Instalments every {plan.data.every_days} days are too frequent, so they are issued {allowed}."
            self._flag(plan, start, "advances_too_frequent", message, rule.clause)
        self._plans.append((start, end))
        skipped: set[date] = set()
        for first, last in _schedule(start, end, days, self.contract.changes_of("customer", "area")):
            if first > self.through:
                self.next_due = min(self.next_due, first)
                return
            # Forecasts are made once a year, so that new readings do not keep correcting instalments.
            made_on = add_months(start, whole_months(start, first) // 12 * 12)
            if draft := self._instalment(plan, first, last, made_on, rule):
                self.drafts.append(draft)
                self._clauses[draft.bill] = stage.tariff, rule.clause
            elif made_on not in skipped:
                skipped.add(made_on)
                message = "There is no history and no annual_m3 to forecast from, so no instalments are issued."
                self._flag(plan, first, "no_forecast", message, rule.clause)

    def _instalment(
        self, plan: Event[AdvancesAgreed], start: date, end: date, made_on: date, rule: Advances
    ) -> Draft | None:
        point, contract = self.point, self.contract
        evidence: Evidence = {plan: None}
        bill = document_key(point.name, "advance", contract.name, start)
        span = contract.day_start(start), contract.day_start(end)
        draft = Draft(bill, "advance", contract.name, contract.on(start).fields.customer, start, end, *span)
        try:
            if (found := self._forecast(plan, start, end, made_on, evidence)) is None:
                return None
            period = Forecast(point, contract, start, end, rounded(found[0]), made_on)
            period.gauge.evidence = evidence
            draft.lines = recurring_lines(period, (start, end))
        except Hold as hold:
            draft.hold = hold
        else:
            draft.estimated, draft.m3, draft.kwh, draft.wk = True, period.m3(), period.kwh(), period.wk()
            draft.notes = (f"The volume is forecast from {found[1]} ({rule.clause}).",)
        draft.events = evidence
        return draft

    def _forecast(
        self, plan: Event[AdvancesAgreed], start: date, end: date, made_on: date, evidence: Evidence
    ) -> tuple[Exact, str] | None:
        days, contract = (end - start).days, self.contract
        if plan.data.annual_m3 is not None:
            return ratio(plan.data.annual_m3 * days, 365), "the customer's own forecast"
        if contract.on(made_on).fields.hourly:
            read = [contract.start, made_on]
        else:
            read = [day for day in self.point.reading_days if contract.start <= day <= made_on]
        year_earlier = add_months(start, -12), add_months(end, -12)
        for (first, last), basis in (
            (year_earlier, "the same dates a year earlier"),
            ((max(read[0], add_months(read[-1], -12)), read[-1]) if read else year_earlier, "the mean use so far"),
        ):
            if read and contract.start <= first < last <= read[-1]:
                used: Evidence = {}
                chains = [chain for chain in self.point.chains if chain.opens < last and first < chain.closes]
                volumes = [
                    Estimator(self.point, contract, c, last, lambda: 1).measured(first, last, used) for c in chains
                ]
                if volumes and None not in volumes:
                    evidence |= used
                    share = shares(self.point, contract, start, start + DAY)[0]
                    m3 = sum(volume or 0 for volume in volumes) * (share.high - share.low)
                    return ratio(m3 * days, (last - first).days), basis
        annual = contract.on(start).fields.annual_m3
        return None if annual is None else (ratio(annual * days, 365), "the contract's annual volume")

    def settle(self, periods: list[Draft]) -> None:
        """Sets each instalment off in the period that holds its first day, and carries the balance on."""
        if not self._plans:
            return
        refunds = [e for e in self.point.facts.latest(RefundRequested) if e.data.contract == self.contract.name]
        waiting, balance = list(self.drafts), 0
        for period in periods:
            own = [draft for draft in waiting if draft.start < period.end]
            waiting = waiting[len(own) :]
            for instalment in own:
                balance = _pay(instalment, balance, carries_debt=False, carries_credit=True)
                period.hold = period.hold or instalment.hold
            customer_stays = period.end < self.contract.tenure(period.start)[1]
            if (own or balance) and not period.hold:
                period.lines += [line for one in own for line in _set_off(one, *self._clauses[one.bill])]
                following = next(self.contract.periods(self.point.reading_days, after=period.end), (LATEST, LATEST))
                asked = [event for event in refunds if period.end <= event.data.on < following[1]]
                period.events = (*period.events, *asked)
                plan_goes_on = any(start <= period.end < end for start, end in self._plans)
                balance = _pay(period, balance, customer_stays and plan_goes_on, customer_stays and not asked)
            if not customer_stays:
                balance = 0  # what is left waits with the held bill, and never passes to the next customer
        for instalment in waiting:
            balance = _pay(instalment, balance, carries_debt=False, carries_credit=True)


def _schedule(start: date, end: date, days: int | None, breaks: Sequence[date]) -> Iterator[tuple[date, date]]:
    first, count = start, 0
    while first < end:
        count += 1
        last = min(end, start + timedelta(days * count) if days else add_months(start, count))
        yield from pairwise([first, *(day for day in breaks if first < day < last), last])
        first = last


def _set_off(instalment: Draft, tariff: str, clause: str) -> Iterator[Line]:
    for percent, net, _ in instalment.vat_rates():
        amount = f"{money(net)} zł"
        formula = f"−{amount} billed in advance as {instalment.bill}"
        yield Line(
            "advance_set_off", -net, percent, tariff, clause, instalment.begins, instalment.ends,
            1, "instalment", amount, formula, tuple(instalment.events)[:1],
        )  # fmt: skip


def _pay(draft: Draft, balance: int, carries_debt: bool, carries_credit: bool) -> int:
    """Gross amounts; a credit is negative. Returns what is carried forward."""
    if draft.hold:
        return balance
    total = balance + draft.gross()
    carried = total if (carries_debt if total > 0 else carries_credit) else 0
    draft.settlement = {
        "brought_forward": money(balance),
        "payable": money(total - carried),
        "carried_forward": money(carried),
    }
    return carried
