"""What daily totals and registers prove about hours that were not recorded one by one."""

from collections.abc import Iterator
from dataclasses import dataclass

from events.envelope import AnyEvent
from events.values import Exact
from projections.core.calendar import DAY, HOUR, hours_between
from projections.core.facts.registers import Chain
from projections.core.volumes.estimates import faulty_spans
from projections.core.volumes.period import Period


@dataclass(slots=True)
class Taken:
    """At least `m3` flowed within `hours`."""

    m3: Exact
    hours: Exact
    events: tuple[AnyEvent, ...]


def surely_taken(period: Period, begins: int, ends: int) -> Iterator[Taken]:
    """A total that reaches outside the span proves only what the connection could not have carried outside it."""
    totals: dict[tuple[int, int], tuple[Exact, tuple[AnyEvent, ...]]] = {}
    for chain in period.point.chains:
        for low, high, m3, events in _totals(period, chain, begins, ends):
            before, others = totals.get((low, high), (0, ()))
            totals[low, high] = before + m3, others + events
    connection = period.point.connection_m3h(period.parts[0][2], period.start)
    for (low, high), (m3, events) in totals.items():
        inside = hours_between(max(begins, low * HOUR), min(ends, high * HOUR))
        outside = high - low - inside
        if inside > 0 and (connection or not outside):
            yield Taken(m3 - (connection or 0) * outside, inside, events)


def _totals(
    period: Period, chain: Chain, begins: int, ends: int
) -> Iterator[tuple[int, int, Exact, tuple[AnyEvent, ...]]]:
    point, contract = period.point, period.contract
    hour = contract.metering_hour
    first, last = begins // HOUR, -(-ends // HOUR)
    start, end = contract.metering_day(first), contract.metering_day(last - 1) + DAY
    recorded = point.recordings(contract).daily_totals(chain.meters, first, last) if point.recorders else ()
    found = [(low, high, m3, (event,)) for low, high, m3, event in recorded]
    if period.gauge.has_recorder(start, end) and None not in point.recorded(
        contract, chain, first, last, {}, daily=False
    ):
        return  # the hours themselves say more
    read = [(hour(s.start), hour(s.end), s.m3, s.events) for s in chain.overlapping(start, end) if not s.problem]
    faulty = [(hour(opens), hour(closes)) for opens, closes, _ in faulty_spans(point, chain)]
    by_span = {total[:2]: total for total in [*read, *found]}  # one day can be both read and recorded
    yield from (t for t in by_span.values() if not any(low < t[1] and t[0] < high for low, high in faulty))
