"""Holds a volume that the connection could not have carried."""

from events.payloads.metering import VolumeConfirmed
from events.values import Exact
from projections.core.calendar import HOUR
from projections.core.exact import decimal, ratio, rounded
from projections.core.facts.point import NOMINAL_KWH_PER_M3
from projections.core.holds import Hold, labels
from projections.core.volumes.metering import Gauge
from projections.core.volumes.period import Period

# Where the connection's own capacity is not known, the contracted one stands in, with room for overruns.
PERIOD_MULTIPLE = 3
HOUR_MULTIPLE = 20


def check_volume(period: Period) -> None:
    point, conditions = period.point, period.parts[-1][2]
    shared = len(point.contracts) > 1
    m3 = period.gauge.volume(period.start, period.end) if shared else period.m3()
    hours = (period.ends - period.begins) // HOUR
    if m3 <= hours and not point.recorders:  # no connection is under 1 m³/h
        return
    if connection := point.connection_m3h(conditions, period.start):
        mean_limit, hour_limit = connection, connection
    else:
        mean_limit, hour_limit = _contracted_limits(period)
    if m3 > mean_limit * hours and m3 - _by_capacity(period) > mean_limit * hours:
        claim = f"{decimal(m3)} m3 in {hours} h is more than the connection's {rounded(mean_limit, hours)} m3"
    else:
        recorded = period.gauge.hourly(period.begins, period.ends, {}) if conditions.fields.hourly else []
        if (highest := max(recorded, default=0)) <= hour_limit:
            return
        claim = f"{decimal(highest)} m3 in one hour is more than the connection's {rounded(hour_limit)} m3"
    for event in point.facts.latest(VolumeConfirmed):
        data = event.data
        if data.start < period.end and period.start < data.to and (data.m3 is None or m3 <= data.m3):
            period.gauge.evidence[event] = None
            return
    raise Hold(
        "implausible_volume",
        f"{claim} ({labels(period.gauge.evidence)}). Correct the measurement, or send volume.confirmed.",
    )


def _by_capacity(period: Period) -> Exact:
    """Capacity × hours is the tariff's own estimate, and no measurement to doubt."""
    gauge = Gauge(period.point, period.contract, period.end, period.wk)
    gauge.volume(period.start, period.end)
    return gauge.by_capacity


def _contracted_limits(period: Period) -> tuple[Exact, Exact]:
    """In m³/h: for the period's mean, and for one hour."""
    total: Exact = 0
    roomy = False
    for contract in period.point.contracts:
        own = contract.name == period.contract.name
        start, end = max(period.start, contract.start), min(period.end, contract.end)
        if parts := period.parts if own else contract.parts(start, end):
            capacity = max(max(c.fields.capacity or 0, c.network.periods.small_up_to) for _, _, c in parts)
            total += capacity if parts[0][2].capacity_in_m3 else ratio(capacity, period.used_wk() or NOMINAL_KWH_PER_M3)
            roomy |= any(not conditions.small or conditions.fields.hourly for _, _, conditions in parts)
    return total * (PERIOD_MULTIPLE if roomy else 1), total * HOUR_MULTIPLE
