"""Connection fees."""

from collections.abc import Iterator

from events.payloads.one_offs import ConnectionAgreed
from events.tariff import Connections
from events.values import Exact
from projections.core.charges.one_off import Occasion
from projections.core.drafts import Line
from projections.core.exact import decimal, rounded, zloty

Agreed = Occasion[ConnectionAgreed]


def connection(agreed: Agreed) -> Iterator[Line]:
    """Group B pays by the table of bands; A and C, rebuilds and upgrades pay a share of the outlay."""
    data, rule = agreed.event.data, agreed.stage.rules.connections
    if rule is None or data.connection_group not in rule.cost_share:
        raise agreed.unpriced(f"a connection of group {data.connection_group}", "connections")
    share = rule.cost_share[data.connection_group]
    free_up_to = next((m3h for gas, m3h in rule.free_first_meter_m3h.items() if gas == agreed.gas_type), 0)
    if data.works == "first_meter" and data.connection_group == "B" and data.capacity_m3h <= free_up_to:
        yield agreed.line("connection", rule.clauses.first_meter, 0, "a first meter on an unused connection: free")
    elif data.works == "rebuild":
        yield _outlay(agreed, rule.clauses.rebuild, 1, data.cost)
    elif data.works == "upgrade":
        yield _outlay(agreed, rule.clauses.upgrade, share, data.cost)
    elif data.connection_group != "B":
        yield _outlay(agreed, rule.clauses.cost, share, data.cost)
    else:
        yield from _by_band(agreed, rule)
        if data.extra_cost:
            yield _outlay(agreed, rule.clauses.extra_cost, share, data.extra_cost)


def _outlay(agreed: Agreed, clause: str, share: Exact, cost: Exact | None) -> Line:
    if cost is None:
        raise agreed.needs("cost", "A fee that is a share of the outlay")
    return agreed.line("connection", clause, share * cost, f"{decimal(share)} × {zloty(cost)} zł of outlay")


def _by_band(agreed: Agreed, rule: Connections) -> Iterator[Line]:
    data = agreed.event.data
    fitting = [band for band in rule.bands if band.above_m3h < data.capacity_m3h]
    if not fitting:
        raise agreed.unpriced(f"a connection of {decimal(data.capacity_m3h)} m3/h", "connections")
    band = max(fitting, key=lambda band: band.above_m3h)
    above = data.capacity_m3h - band.above_m3h
    metres = max(0, rounded(data.length_m - rule.included_metres))
    formula = f"{zloty(band.lump)} zł"
    if band.per_m3h:
        formula += f" + {decimal(above)} m3/h × {zloty(band.per_m3h)} zł"
    formula += f" + {metres} m × {zloty(band.per_metre)} zł"
    amount = band.lump + above * band.per_m3h + metres * band.per_metre
    yield agreed.line("connection", rule.clauses.bands, amount, formula)
    if data.own_cabinet:
        formula = f"−{zloty(band.cabinet_bonus)} zł for the customer's own cabinet"
        yield agreed.line("connection", rule.clauses.cabinet, -band.cabinet_bonus, formula)
