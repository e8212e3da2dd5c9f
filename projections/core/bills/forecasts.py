"""The volume and the Wk that an instalment is priced on."""

from datetime import date

from events.payloads.contracts import AdvancesAgreed
from events.values import Exact
from projections.core.calendar import DAY, add_months
from projections.core.exact import ratio, spread
from projections.core.facts.areas import Factor, to_wk
from projections.core.facts.contracts import Contract
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Point
from projections.core.facts.recordings import Evidence
from projections.core.volumes.allocation import shares
from projections.core.volumes.conversion import fallback
from projections.core.volumes.estimates import Estimator, sum_over_chains
from projections.core.volumes.period import Period
from projections.core.volumes.seasons import part_of_year, seasons_of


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


def forecast(
    point: Point, contract: Contract, plan: AdvancesAgreed, start: date, end: date, made_on: date, evidence: Evidence
) -> tuple[Exact, str] | None:
    """The volume, and what it rests on."""
    seasons = seasons_of(contract, start)
    evidence |= dict.fromkeys(seasons.events if seasons else ())
    part, by_seasons = part_of_year(start, end, seasons), ", by the seasons" if seasons else ""
    if plan.annual_m3 is not None:
        return plan.annual_m3 * part, f"the customer's own forecast{by_seasons}"
    if found := _from_history(point, contract, start, end, made_on, evidence):
        share = shares(point, contract, start, start + DAY)[0]
        return found[0] * (share.high - share.low), found[1] + by_seasons
    annual = contract.on(start).fields.annual_m3
    return None if annual is None else (annual * part, f"the contract's annual volume{by_seasons}")


def _from_history(
    point: Point, contract: Contract, start: date, end: date, made_on: date, evidence: Evidence
) -> tuple[Exact, str] | None:
    since, _ = contract.tenure(start)
    if contract.on(made_on).fields.hourly:
        read = [since, made_on]
    else:
        read = [day for day in point.reading_days if since <= day <= made_on]
        point.require_readings(max(since, add_months(read[-1], -12)) if read else since)
        if not read:
            return None
    seasons = seasons_of(contract, start)
    spans = {} if seasons else {"the same dates a year earlier": (add_months(start, -12), add_months(end, -12))}
    spans["the mean use so far"] = max(read[0], add_months(read[-1], -12)), read[-1]
    for basis, (first, last) in spans.items():
        if not since <= first < last <= read[-1]:
            continue
        used: Evidence = {}
        chains = [chain for chain in point.chains if chain.opens < last and first < chain.closes]
        estimators = [Estimator(point, contract, chain, start, lambda: 1) for chain in chains]
        m3 = sum_over_chains((one.annual_use if seasons else one.measured)(first, last, used) for one in estimators)
        if m3 is not None:
            evidence |= used
            part = part_of_year(start, end, seasons) if seasons else ratio((end - start).days, (last - first).days)
            return m3 * part, basis
    return None
