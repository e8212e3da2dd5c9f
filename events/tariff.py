"""The tariff document: rates by group, and the parameters of every rule, each with its clause.

An absent section means that the tariff has no such rule. Amounts are in zł.
"""

from typing import Literal

from pydantic import Field

from events.values import (
    Count,
    Day,
    Exact,
    ExcuseCause,
    FixedRateCell,
    GasType,
    Impurity,
    KwhPerM3,
    MjPerM3,
    MonthlyFeeCell,
    Months,
    Name,
    Number,
    Positive,
    Price,
    PriceCell,
    RestrictionCause,
    Strict,
)

Estimate = Literal["year_earlier", "last_readings", "next_period", "annual", "capacity"]


RATE_NAMES = ("gas_price", "gas_price_excise", "subscription", "variable", "fixed")


class GroupRates(Strict):
    """No `fixed` or `subscription` means no such fee. A rate that exists but is not known is "unreadable"."""

    gas_price: PriceCell | None = None
    gas_price_excise: PriceCell | None = None
    subscription: MonthlyFeeCell | None = None
    variable: PriceCell | None = None
    fixed: FixedRateCell | None = None
    sale_clause: Name | None = None
    distribution_clause: Name | None = None


class Rule(Strict):
    clause: Name


class Clauses(Strict):
    """Where the formulas of the recurring charges stand."""

    gas: Name = "price list"
    subscription: Name = "price list"
    distribution_small: Name = "price list"
    distribution_large: Name = "price list"


class Periods(Strict):
    gas_day: Literal["always", "large_with_recorder", "never"] = Field(description="When days start at 06:00")
    longest_months: Months
    small_up_to: Positive
    capacity_unit: Literal["kWh/h", "m3/h"]
    clause: Name
    grace_days: Count = Field(0, description="A reading this long after the longest period still closes it")


class Estimates(Rule):
    past_last_reading: tuple[Estimate, ...]
    faulty_meter: tuple[Estimate, ...]
    unrecorded: tuple[Estimate, ...] | None = Field(None, description="For a recorder's gap; absent: past_last_reading")


class Rounding(Rule):
    """What is taken to a whole m³, or to a whole unit of capacity."""

    of: tuple[Literal["readings", "capacity", "highest_hour"], ...]


class PriceChanges(Rule):
    """A change of price inside a period splits its gas by days, unless a recorder or one of `readings` divides it."""

    readings: tuple[Literal["operator", "customer", "check"], ...] = Field((), description="Made on the change's day")
    reported_within_days: Count | None = Field(None, description="The deadline for a customer's reading")
    subscription_by_days: bool = Field(False, description="By the days of the whole period, not of one month")


class CalorificFallback(Rule):
    mj_per_m3: MjPerM3


class PriceCorrection(Rule):
    """The gas price is scaled by the month's calorific value over this nominal one."""

    groups: tuple[Name, ...]
    nominal_mj_per_m3: MjPerM3


class Protection(Rule):
    until: Day
    gas_price: Price
    sale_only_to_protected: bool = Field(False, description="The listed sale prices are meant for no one else")
    groups: dict[Name, GroupRates]


class UnderBillingLimit(Rule):
    applies_to: Literal["everyone", "small", "small_without_recorder"]
    slip_hours: Count = Field(72, description="A fact replaced or retracted within this time counts as never sent")


class Overrun(Rule):
    multiple: Positive
    excuses: tuple[ExcuseCause, ...]


class Coefficient(Strict):
    from_months: Count
    value: Positive


class ShortTerm(Rule):
    coefficients: tuple[Coefficient, ...] = Field(description="Empty if the tariff has them but they are not known")
    in_overrun: bool = Field(False, description="The coefficient also multiplies the rate of an overrun")


class CapacityChanges(Rule):
    reduction_lasts_months: Months | None = None
    once_a_gas_year: bool = False


class Penalty(Rule):
    multiple: Positive
    causes: tuple[RestrictionCause, ...]
    needs_notice: bool


class Interruption(Rule):
    """A small customer earns each started day of an interruption that lasts this long."""

    from_hours: Count


class Restrictions(Rule):
    listed_causes: tuple[RestrictionCause, ...]
    other_causes_clause: Name
    penalty: Penalty | None = None
    interruption: Interruption | None = None


class Impurities(Rule):
    multiple: Positive
    limits: dict[Impurity, Positive]


class DewPoint(Rule):
    multiple: Positive
    april_to_september_k: Positive
    october_to_march_k: Positive


class CalorificBand(Rule):
    below: KwhPerM3
    multiple: Positive
    divisor: KwhPerM3


class Quality(Strict):
    impurities: Impurities | None = None
    dew_point: DewPoint | None = None
    calorific_bands: tuple[CalorificBand, ...] = ()
    by_area: bool = Field(False, description="The bands also apply to the area's published value, for gas E")

    def highest_band(self) -> Exact:
        return max([band.below for band in self.calorific_bands], default=0)


class Standard(Rule):
    amount: Number | None = Field(None, description="Absent if it is not known")
    daily: bool = False


class Service(Rule):
    fee: Number = 0
    fee_large: Number | None = None
    further_fee: Number | None = Field(None, description="For each repeat on one visit, unless `fee_large` applies")
    plus_invoice: bool = False
    discounted: bool = Field(False, description="Counts toward the visit discount")
    waived_if: Literal["meter_faulty", "gas_faulty"] | None = None
    operators_service: Name | None = Field(None, description="Charged as this service of the distribution tariff")
    operators_fallback: Name | None = Field(None, description="Or as this one, if that tariff lacks the other")


class Fee(Rule):
    amount: Number


class IllegalOfftake(Rule):
    multiple: Positive
    price: Literal["reference_price", "gas_price"]
    appliance_kwh: dict[Name, Positive] = Field(default_factory=dict)
    kwh_per_kw: Positive | None = Field(None, description="Absent: installed capacity × the month's hours")
    kw_per_started_month: bool = False
    appliances_double_after_months: Months | None = None
    metered_clause: Name | None = None
    metered_kwh_per_m3: KwhPerM3 | None = Field(None, description="Absent: the area's calorific value")


class ConnectionBand(Strict):
    above_m3h: Number
    lump: Number
    per_m3h: Number
    per_metre: Number
    cabinet_bonus: Number


class ConnectionClauses(Strict):
    bands: Name
    cost: Name
    extra_cost: Name
    cabinet: Name
    rebuild: Name
    upgrade: Name
    first_meter: Name


class Connections(Strict):
    included_metres: Number
    bands: tuple[ConnectionBand, ...]
    cost_share: dict[Literal["A", "B", "C"], Positive]
    free_first_meter_m3h: dict[GasType, Positive]
    clauses: ConnectionClauses


class Range(Strict):
    above: Number | None = None
    up_to: Number | None = None

    def holds(self, value: Exact) -> bool:
        return (self.above is None or value > self.above) and (self.up_to is None or value <= self.up_to)


class Criteria(Strict):
    """One row of a tariff's table of groups. The first row that fits wins."""

    group: Name
    gas_type: GasType = "E"
    region: Name | None = None
    prepaid: bool = False
    capacity: Range | None = None
    pressure_kpa: Range | None = None
    annual_m3: Range | None = None
    load_factor: Range | None = None
    several_contracts: bool | None = None
    choice: Name | None = Field(None, description="Only by the customer's declaration, which this label carries on")


class Declarations(Rule):
    kind: Literal["reading_frequency", "expected_volume"]
    by_day_of_month: Count | None = Field(None, description="Absent: it counts from the next period")


class Outgrowing(Rule):
    """Two consecutive months above the small limit move a recorded point to a large group."""

    default_capacity: Positive
    lasts_months: Months
    groups: tuple[Name, ...] = Field((), description="Empty: every small group")


class Qualification(Rule):
    criteria: tuple[Criteria, ...]
    region_suffixes: tuple[Name, ...] = Field((), description="Groups are named GROUP_REGION")
    suffixes: dict[Name, Name] = Field(default_factory=dict, description="For other regions: what follows GROUP")
    small_year: Literal["qualifying_reading", "contract_anniversary"] = "contract_anniversary"
    new_customer_declares: bool = Field(False, description="A new customer starts a year of their own, with no history")
    shortest_history_days: Count = 1
    shortest_year_days: Count = 350
    nominal_kwh_per_m3: KwhPerM3 | None = None
    declarations: Declarations | None = None
    outgrowing: Outgrowing | None = None

    def region_endings(self) -> dict[str, str]:
        return {region: f"_{region}" for region in self.region_suffixes} | self.suffixes


class Advances(Rule):
    shortest_days: Count
    small_monthly: bool = False


class Rules(Strict):
    """In an amendment, each section given replaces its namesake; services and standards go entry by entry."""

    clauses: Clauses = Field(default_factory=Clauses)
    periods: Periods | None = None
    estimates: Estimates | None = None
    rounding: Rounding | None = None
    price_changes: PriceChanges | None = Field(None, description="Absent: any readings divide the gas")
    calorific_fallback: CalorificFallback | None = None
    price_corrections: tuple[PriceCorrection, ...] = ()
    protection: Protection | None = None
    maximum_prices: Rule | None = None
    resale: Rule | None = None
    under_billing_limit: UnderBillingLimit | None = None
    check_readings: Rule | None = None
    allocation: Rule | None = None
    overrun: Overrun | None = None
    short_term: ShortTerm | None = None
    early_termination: Rule | None = None
    capacity_changes: CapacityChanges | None = None
    capacity_within_connection: Rule | None = None
    restrictions: Restrictions | None = None
    quality: Quality | None = None
    standards: dict[Name, Standard] = Field(default_factory=dict)
    services: dict[Name, Service] = Field(default_factory=dict)
    visit_discount: Fee | None = None
    extra_seal: Fee | None = None
    illegal_offtake: IllegalOfftake | None = None
    connections: Connections | None = None
    qualification: Qualification | None = None
    advances: Advances | None = None
