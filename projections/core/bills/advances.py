"""Instalments on forecast use, their set-off in the period's bill, and the balance carried between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from itertools import pairwise, takewhile

from events.envelope import AnyEvent, Event
from events.payloads.contracts import AdvancesAgreed, RefundRequested
from events.tariff import Advances
from projections.core.bills.fixed_forecasts import fixed_forecast, fixed_lines
from projections.core.bills.forecasts import Forecast, forecast
from projections.core.bills.particulars import terms_of
from projections.core.bills.pricing import recurring_lines
from projections.core.calendar import DAY, EARLIEST, LATEST, add_months, whole_months
from projections.core.drafts import Draft, Line, Notice, document_key
from projections.core.exact import money, rounded
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.facts.recordings import Evidence
from projections.core.groups.flags import flag
from projections.core.holds import Hold

__all__ = ["Forecast", "Instalments"]


@dataclass
class Instalments:
    """One contract's instalments that start on or before `through`, and not before the point's checkpoint.

    `balances` has what is carried forward at each day on which a checkpoint may be placed.
    """

    point: Point
    contract: Contract
    through: date
    drafts: list[Draft] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    next_due: date = LATEST
    _plans: list[tuple[date, date]] = field(default_factory=list)
    _clauses: dict[str, tuple[str, str]] = field(default_factory=dict)
    balances: list[tuple[date, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        contract = self.contract
        plans = [e for e in self.point.facts.latest(AdvancesAgreed) if e.data.contract == contract.name]
        plans.sort(key=lambda event: event.data.start)
        for plan, end in zip(plans, [*(later.data.start for later in plans[1:]), LATEST], strict=False):
            start, end = max(plan.data.start, contract.start), min(end, plan.data.to or LATEST, contract.end)
            if max(start, self.point.memory.day) < end:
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
        at_most_monthly = rule.small_monthly and conditions.small
        if days and days < max(rule.shortest_days, 31 if at_most_monthly else 0):
            days = None if at_most_monthly else rule.shortest_days
            allowed = f"every {days} days" if days else "monthly"
            message = f"Instalments every {plan.data.every_days} days are too frequent, so they are issued {allowed}."
            self._flag(plan, start, "advances_too_frequent", message, rule.clause)
        self._plans.append((start, end))
        skipped: set[date] = set()
        breaks, since = self.contract.changes_of("customer", "area"), max(self.contract.billed_until, start)
        schedule = partial(_schedule, start, end, days, plan.data.every_months or 1, breaks)
        for first, last in schedule(max(since, resumed_on := self.point.memory.day)):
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
                earlier = takewhile(lambda days: days[0] < resumed_on, schedule(max(since, made_on)))
                if all(self._instalment(plan, *days, made_on, rule) for days in earlier):
                    message = "There is no history and no annual_m3 to forecast from, so no instalments are issued."
                    self._flag(plan, first, "no_forecast", message, rule.clause)

    def _instalment(
        self, plan: Event[AdvancesAgreed], start: date, end: date, made_on: date, rule: Advances
    ) -> Draft | None:
        point, contract = self.point, self.contract
        evidence: Evidence = {plan: None}
        bill = document_key(point.name, "advance", contract.name, start)
        span = contract.day_start(start), contract.day_start(end)
        draft = Draft(
            bill,
            "advance",
            contract=contract.name,
            customer=contract.on(start).fields.customer,
            start=start,
            end=end,
            begins=span[0],
            ends=span[1],
        )
        fixed = plan.data.method == "fixed"
        draft.forecast_on = max(plan.data.start, contract.tenure(start)[0]) if fixed else made_on
        if fixed:
            grace = contract.on(draft.forecast_on).network.periods.grace_days
            draft.measured_until = draft.forecast_on + timedelta(grace)
        try:
            if fixed:
                found = fixed_forecast(point, contract, plan.data, start, end, evidence)
            else:
                volume = forecast(point, contract, plan.data, start, end, made_on, evidence)
                found = volume and (Forecast(point, contract, start, end, rounded(volume[0]), made_on), volume[1])
            if found is None:
                return None
            period = found[0]
            period.gauge.evidence = evidence
            draft.lines = fixed_lines(period) if fixed else recurring_lines(period, (start, end))
        except Hold as hold:
            draft.hold = hold
        else:
            in_kwh = any(line.unit == "kWh" for line in draft.lines)
            draft.estimated, draft.m3 = True, period.m3()
            draft.kwh, draft.wk = (period.kwh(), period.wk()) if in_kwh else (None, None)
            draft.notes = (f"The volume is forecast from {found[1]} ({rule.clause}).",)
            draft.particulars = partial(terms_of, period)
        draft.events = evidence
        return draft

    def hold_periods(self, periods: list[Draft]) -> None:
        """A period cannot set off an instalment that is held."""
        for instalment in (draft for draft in self.drafts if draft.hold):
            for period in periods:
                if period.start <= instalment.start < period.end and not period.hold:
                    period.hold, period.lines = instalment.hold, []

    def settle(self, periods: list[Draft]) -> None:
        """Sets each instalment off in the period that holds its first day, and carries the balance on."""
        balance = self.point.memory.balances.get(self.contract.name, 0)
        if not (self._plans or balance):
            return
        self.hold_periods(periods)
        waiting, self.balances = list(self.drafts), [(EARLIEST, balance)]
        for period in periods:
            own = [draft for draft in waiting if draft.start < period.end]
            waiting = waiting[len(own) :]
            for instalment in own:
                balance = _pay(instalment, balance, carries_debt=False, carries_credit=True)
            customer_stays = period.end < self.contract.tenure(period.start)[1]
            if (own or balance) and not period.hold:
                period.lines += [line for one in own for line in _set_off(one, *self._clauses[one.bill])]
                asked = self._refunds_after(period)
                period.events = (*period.events, *asked)
                plan_goes_on = any(start <= period.end < end for start, end in self._plans)
                balance = _pay(period, balance, customer_stays and plan_goes_on, customer_stays and not asked)
            if not customer_stays:
                balance = 0  # what is left waits with the held bill, and never passes to the next customer
            self.balances.append((period.end, balance))
        for instalment in waiting:
            balance = _pay(instalment, balance, carries_debt=False, carries_credit=True)
            self.balances.append((instalment.start + DAY, balance))

    def _refunds_after(self, period: Draft) -> list[Event[RefundRequested]]:
        """Those asked for before the next period ends, which a later reading may yet move."""
        contract, stated = self.contract, self.point.facts.latest(RefundRequested)
        if not (later := [e for e in stated if e.data.contract == contract.name and period.end <= e.data.on]):
            return []
        _, next_end = next(contract.periods(self.point.reading_days, after=period.end), (LATEST, LATEST))
        grace = timedelta(contract.on(period.end).network.periods.grace_days)
        near = (event.data.on + grace + DAY for event in later if event.data.on < next_end + grace)
        period.looks_until = max([period.looks_until, *near])
        return [event for event in later if event.data.on < next_end]


def _schedule(
    start: date, end: date, days: int | None, months: int, breaks: Sequence[date], since: date
) -> Iterator[tuple[date, date]]:
    """The instalments that start on or after `since`."""

    def after(count: int) -> date:
        return min(end, start + timedelta(days * count) if days else add_months(start, months * count))

    count = (since - start).days // days if days else whole_months(start, since) // months
    while (first := after(count)) < end:
        count += 1
        last = after(count)
        pieces = pairwise([first, *(day for day in breaks if first < day < last), last])
        yield from (piece for piece in pieces if piece[0] >= since)


def _set_off(instalment: Draft, tariff: str, clause: str) -> Iterator[Line]:
    for percent, net, _ in instalment.vat_rates():
        amount = f"{money(net)} zł"
        formula = f"−{amount} billed in advance as {instalment.bill}"
        yield Line(
            "advance_set_off",
            -net,
            vat_percent=percent,
            tariff=tariff,
            clause=clause,
            begins=instalment.begins,
            ends=instalment.ends,
            quantity=1,
            unit="instalment",
            rate=amount,
            formula=formula,
            events=tuple(instalment.events)[:1],
        )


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
