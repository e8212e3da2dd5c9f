"""How a year's use falls on its days: by a profile's monthly shares, or else evenly."""

from dataclasses import dataclass
from datetime import date

from events.envelope import AnyEvent
from events.values import Exact
from projections.core.calendar import days_in_month, month_pieces
from projections.core.exact import ratio
from projections.core.facts.contracts import Contract


@dataclass(frozen=True, slots=True)
class Seasons:
    shares: tuple[Exact, ...]
    events: tuple[AnyEvent, ...]


def seasons_of(contract: Contract, day: date) -> Seasons | None:
    """The contract's own profile, else that of its distribution group, else that of its sale group."""
    conditions = contract.on(day)
    fields = conditions.fields
    if fields.profile:
        return Seasons(fields.profile, conditions.terms.events)
    for stage, choice in ((conditions.distribution, fields.distribution), (conditions.sale, fields.sale)):
        if stage and choice and contract.catalog.has_profiles(stage.tariff):
            row = stage.criteria(choice.group)  # a group's name without its region stands for all regions
            if found := contract.catalog.profile(stage.tariff, {choice.group, row.group if row else ""}, day):
                return Seasons(found.data.shares, (found,))
    return None


def part_of_year(start: date, end: date, seasons: Seasons | None) -> Exact:
    if seasons is None:
        return ratio((end - start).days, 365)
    weights = (
        seasons.shares[first.month - 1] * ratio((last - first).days, days_in_month(first))
        for first, last in month_pieces(start, end)
    )
    return ratio(sum(weights), sum(seasons.shares))
