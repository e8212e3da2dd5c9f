"""The criteria that a contract's terms answer alone, with no measurement."""

from collections.abc import Iterator
from typing import NamedTuple

from events.tariff import Criteria, Qualification
from events.values import Exact
from projections.core.exact import decimal

_MOST_KNOWN = 4096


class Supply(NamedTuple):
    """`shared_capacity` is the sum, where several large contracts share the point."""

    gas_type: str | None
    region: str | None
    prepaid: bool
    pressure_kpa: Exact | None
    capacity: Exact | None
    small_up_to: Exact
    shared_capacity: Exact | None

    def capacity_for(self, row: Criteria) -> Exact | None:
        return self.shared_capacity if self.shared_capacity and row.several_contracts is not None else self.capacity

    def misfits(self, row: Criteria, assume: bool) -> Iterator[str]:
        capacity, pressure, several = self.capacity_for(row), self.pressure_kpa, self.shared_capacity is not None
        if (self.gas_type or ("E" if assume else row.gas_type)) != row.gas_type:
            yield f"gas type {self.gas_type or 'E'}"
        if row.region and (assume or self.region) and self.region != row.region:
            yield f"region {self.region}"
        if row.prepaid and assume and not self.prepaid:
            yield "no prepaid meter"
        if row.capacity and not row.capacity.holds(capacity or self.small_up_to):
            yield f"capacity {decimal(capacity)}" if capacity else "no capacity given"
        if row.pressure_kpa and (assume or pressure is not None) and not row.pressure_kpa.holds(pressure or 0):
            yield f"pressure {decimal(pressure or 0)} kPa"
        if row.several_contracts is not None and row.several_contracts != several:
            yield "several contracts at the point" if several else "one contract at the point"


# A rule cannot be hashed. Each entry holds its rule, so that no other can take its identity.
_known: dict[tuple[int, Supply], tuple[Qualification, list[Criteria]]] = {}


def rows_for(rule: Qualification, supply: Supply) -> list[Criteria]:
    """Most households have the same answer."""
    if (found := _known.get((id(rule), supply))) is None:
        if len(_known) >= _MOST_KNOWN:
            _known.clear()
        found = _known[id(rule), supply] = rule, [row for row in rule.criteria if not any(supply.misfits(row, True))]
    return found[1]
