"""What the facts say about a point now: its running estimate, and its use through time."""

from datetime import date

from events.envelope import Json
from events.store import Connection
from projections.core.calendar import EARLIEST, LATEST
from projections.core.exact import decimal
from projections.core.facts.point import Point
from projections.core.open_period import running_estimates
from projections.passes import Pass, load_states
from projections.shared import SharedCache
from service.errors import Refused
from service.operations.history import require_point


async def load_point(connection: Connection, cache: SharedCache, name: str) -> Point:
    await require_point(connection, name)
    async with connection.transaction(isolation="repeatable_read", readonly=True):
        loading = Pass(connection, await cache.catalog(connection), since=EARLIEST)
        (result,) = [
            r async for r in loading.with_recordings(await loading.scoped(await load_states(connection, [name])))
        ]
    if result.error:
        raise Refused(f"point {name} cannot be read: {result.error}")
    return loading.point(result)


async def running_estimate(connection: Connection, cache: SharedCache, name: str, today: date) -> list[Json]:
    return running_estimates(await load_point(connection, cache, name), today)


def contract_terms(point: Point) -> list[Json]:
    """Each contract's terms between its changes."""
    return [
        {
            "contract": contract.name,
            "customer": terms.fields.customer,
            "from": max(terms.start, contract.start),
            "to": end if (end := min(terms.end, contract.end)) < LATEST else None,
            "sale": terms.fields.sale,
            "distribution": terms.fields.distribution,
            "capacity": decimal(terms.fields.capacity) if terms.fields.capacity else None,
            "unit": contract.on(max(terms.start, contract.start)).network.periods.capacity_unit,
            "hourly": bool(terms.fields.hourly),
        }
        for contract in point.contracts
        for terms in contract.terms
        if terms.start < contract.end
    ]
