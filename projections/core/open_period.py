"""The running estimate: what the open period has cost so far."""

from datetime import date

from events.envelope import Json
from projections.core.bills.pricing import period_draft
from projections.core.calendar import DAY
from projections.core.corrections.documents import Issuer
from projections.core.facts.point import Point
from projections.core.groups.qualification import qualified_contracts


def running_estimates(point: Point, today: date) -> list[Json]:
    """For each contract, the `data` that a bill or a hold would have if the period ended today. Nothing is issued."""
    issuer, found = Issuer(point.name, "", point.catalog.position), []
    contracts, _ = qualified_contracts(point, today)
    for contract in (
        contract for contract in contracts if max(contract.start, contract.billed_until) < today <= contract.end
    ):
        start, _ = next(contract.periods(point.reading_days, after=today - DAY))
        draft = period_draft(point, contract, start, today)
        if draft.hold:
            data = issuer.held(draft, draft.hold, None)["data"]
        else:
            data = issuer.bill(draft, "", draft.evidence(), [], None)["data"]
        found.append(
            {name: value for name, value in data.items() if name not in ("version", "delta", "digest", "causes")}
        )
    return found
