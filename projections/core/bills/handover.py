"""The day on which billing passes from another system to this one."""

from collections.abc import Iterator

from projections.core.calendar import DAY, EARLIEST
from projections.core.drafts import Draft, Notice
from projections.core.facts.contracts import Contract
from projections.core.facts.point import Point
from projections.core.groups.flags import flag


def is_billed_elsewhere(point: Point, one_off: Draft) -> bool:
    """A charge outside any contract, such as the connection, goes by all of the point's."""
    concerned = (contract for contract in point.contracts if one_off.contract in (None, contract.name))
    return any(one_off.start < contract.billed_until for contract in concerned)


def unread_handover(point: Point, contract: Contract) -> Iterator[Notice]:
    """Only a reading on that day proves that both systems take the same register."""
    day = contract.billed_until
    if not EARLIEST < day < contract.end or contract.on(day).fields.hourly:
        return
    point.require_readings(day)
    for chain in point.chains:
        read = {chain.first_day, chain.last_day, *(stretch.start for stretch in chain.overlapping(day, day + DAY))}
        if chain.opens < day < chain.closes and day not in read:
            message = (
                f"Meter {chain.name} has no reading on {day}, so its register that day may not be the one to which "
                "the other system billed. Send that register as meter.read."
            )
            yield flag(point, contract, day, "handover_not_read", message, "", contract.terms[0].events)
            return
