"""Holds days on which it is not known which meters count."""

from datetime import date

from projections.core.facts.point import Point
from projections.core.facts.registers import Chain
from projections.core.holds import Hold


def check_coverage(point: Point, start: date, end: date) -> None:
    chains = point.chains
    reached = start
    for chain in chains if len(chains) == 1 else sorted(chains, key=lambda chain: chain.opens):
        for first, last, hold in chain.strays:
            if first < end and start < last:
                raise hold.with_traceback(None)
        if chain.opens <= reached < chain.closes:
            reached = chain.closes
    if reached < end:
        raise Hold(
            "no_reading",
            f"No meter is known to be in place on {reached}. Send meter.read, meter.recorded or meter.installed "
            "for that day, or contract.ended if the supply has stopped.",
        )
    for fault in point.faults:
        meter = fault.event.data.meter
        if fault.start < end and start < fault.end and not any(chain.stays_of(meter) for chain in chains):
            raise Hold(
                "unknown_meter",
                f"{fault.event.label} names meter {meter}, and this point has "
                f"{', '.join(chain.name for chain in chains)}. Correct or retract it.",
            )


def check_not_replaced(point: Point, chain: Chain, start: date, end: date) -> None:
    """Before these days are estimated for a chain."""
    for other in point.chains:
        if other.heard_from < end and start < other.closes and other.may_have_replaced(chain):
            raise Hold(
                "no_reading",
                f"Meter {chain.name} is silent since {chain.heard_until}, and meter {other.name} may have replaced "
                f"it on {other.heard_from}. Send meter.removed for {chain.name}, or its reading if both are used.",
            )
