"""Contracts, and what customers declare under them."""

from collections.abc import Hashable
from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from events.payloads.base import OpenDaySpan, Payload, Referenced
from events.values import (
    Count,
    Day,
    FixedRate,
    GasType,
    Month,
    MonthlyFee,
    MonthlyShares,
    Months,
    Name,
    Number,
    Percent,
    Positive,
    Price,
    Strict,
)


class TariffChoice(Strict):
    tariff: Name
    group: Name = Field(description='A tariff group, or "auto" to derive it from the criteria')
    variant: Name | None = None


class ContractFields(Strict):
    customer: Name | None = None
    area: Name | None = Field(None, description="The calorific area")
    sale: TariffChoice | None = None
    distribution: TariffChoice | None = None
    capacity: Positive | None = Field(None, description="In the tariff's unit, kWh/h or m3/h; absent means small")
    hourly: StrictBool | None = None
    cycle: Literal["monthly", "readings"] | None = None
    excise: StrictBool | None = None
    protected: StrictBool | None = None
    annual_m3: Number | None = None
    term_months: Months | None = None
    gas_price: Price | None = None
    subscription: MonthlyFee | None = None
    variable_rate: Price | None = None
    fixed_rate: FixedRate | None = None
    resale_price: Price | None = None
    gas_type: GasType | None = None
    pressure_kpa: Number | None = None
    region: Name | None = Field(None, description="The tariff area or site, for qualification")
    prepaid: StrictBool | None = None
    connection_m3h: Positive | None = None
    profile: MonthlyShares | None = Field(None, description="The point's own shares of the year, January to December")


class ContractEvent(Payload):
    topic = "contracts"
    contract: Name

    def key(self) -> Hashable:
        return self.contract


class ContractStarted(ContractEvent, ContractFields):
    """A contract for sale, distribution or both begins at the point."""

    event_type = "contract.started"
    start: Day = Field(alias="from")
    customer: Name
    area: Name
    billed_until: Day | None = Field(None, description="Another system billed the time before this day")

    @model_validator(mode="after")
    def _has_a_tariff(self) -> Self:
        if self.sale is None and self.distribution is None:
            raise ValueError("a contract needs sale, distribution or both")
        return self


class ContractChanged(ContractEvent, ContractFields):
    """The fields given change from a date on. A null clears a field."""

    event_type = "contract.changed"
    start: Day = Field(alias="from")

    def key(self) -> Hashable:
        return None  # each field is replaced on its own

    def changes(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.model_fields_set - {"contract", "start"}}

    def means(self, other: Payload) -> bool:
        return super().means(other) and self.model_fields_set == other.model_fields_set

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        changes = self.changes()
        if not changes:
            raise ValueError("names no field to change")
        if any(changes.get(name, "") is None for name in ("customer", "area")):
            raise ValueError("customer and area cannot be cleared")
        return self


class ContractEnded(ContractEvent):
    """The contract ends at the start of a day. Only the reason `terminated` re-bills an early end."""

    event_type = "contract.ended"
    on: Day
    reason: Name


class AllocationDeclared(Payload):
    """How the point's volume is shared by its contracts from a date on, in percent."""

    event_type = "allocation.declared"
    topic = "contracts"
    start: Day = Field(alias="from")
    shares: dict[Name, Percent] = Field(max_length=100)

    def key(self) -> Hashable:
        return self.start

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self.shares and sum(self.shares.values()) != 100:
            raise ValueError("shares must add up to 100, or be empty to return to sharing by capacity")
        return self


class GroupDeclared(ContractEvent):
    """The customer chooses a group, or declares the capacity to use once it outgrows the small groups."""

    event_type = "group.declared"
    on: Day
    group: Name | None = None
    capacity: Positive | None = None

    def key(self) -> Hashable:
        return self.contract, self.on

    @model_validator(mode="after")
    def _declares_something(self) -> Self:
        if self.group is None and self.capacity is None:
            raise ValueError("give group or capacity")
        return self


class AdvancesAgreed(ContractEvent, OpenDaySpan):
    """Instalments on forecast use, monthly or every so many days or months, until `to` or the next plan."""

    event_type = "advances.agreed"
    every_days: Count | None = None
    annual_m3: Number | None = Field(None, description="The customer's own forecast, which comes first")
    every_months: Months | None = None
    method: Literal["forecast", "fixed"] = Field(
        "forecast", description="fixed: the last period's daily mean, at the rates of the plan's first day"
    )

    def key(self) -> Hashable:
        return self.contract, self.start

    @model_validator(mode="after")
    def _has_one_interval(self) -> Self:
        if self.every_days and self.every_months:
            raise ValueError("give every_days or every_months, not both")
        return self


class RefundRequested(ContractEvent):
    """The overpayment standing after the latest period ended by `on` is paid back, not carried forward."""

    event_type = "refund.requested"
    on: Day

    def key(self) -> Hashable:
        return self.contract, self.on


class PrepaymentMade(Referenced):
    """A prepaid meter was topped up, which fixes the calorific value from that day on."""

    event_type = "prepayment.made"
    topic = "contracts"
    on: Day


class ResaleDeclared(ContractEvent):
    """The share of a month's gas that was bought for resale, billed at the contract's `resale_price`."""

    event_type = "resale.declared"
    month: Month
    percent: Percent

    def key(self) -> Hashable:
        return self.contract, self.month
