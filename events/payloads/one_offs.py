"""Events that are bills of their own."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from events import limits
from events.payloads.base import Referenced
from events.values import Count, Day, GasType, Months, Name, Number, Positive, Strict


class OneOff(Referenced):
    topic = "operations"
    on: Day
    tariff: Name
    customer: Name | None = Field(None, description="Who pays; default: the customer under contract that day")


class ServiceItem(Strict):
    service: Name
    invoice: Number | None = Field(None, description="The outside invoice or the new meter's price, in zł")
    extra_seals: Count = 0
    justified: StrictBool | None = Field(None, description="The test found the meter or the gas at fault")


class Visit(OneOff):
    capacity: Positive | None = Field(None, description="Default: the contract's; with none, small")
    items: tuple[ServiceItem, ...] = Field((), max_length=limits.ITEMS_A_VISIT)


class ServicePerformed(Visit):
    """The services of one visit, in the order done."""

    event_type = "service.performed"
    items: tuple[ServiceItem, ...] = Field(min_length=1, max_length=limits.ITEMS_A_VISIT)


class IllegalOfftakeFound(Visit):
    """Gas was taken without a contract or past the meter. `items` are the related fees."""

    event_type = "illegal_offtake.found"
    appliances: tuple[Name, ...] = Field((), max_length=limits.ITEMS_A_VISIT)
    installed_kw: Positive | None = None
    installed_m3h: Positive | None = None
    m3: Number | None = Field(None, description="What an untouched meter showed, where there was no contract")
    months: Months | None = Field(None, description="Started months of offtake after the contract ended")
    reduced_to: Number | None = Field(None, description="A quantity below the lump sum, in the price's unit")
    group: Name | None = None
    area: Name | None = None
    gas_type: GasType | None = None

    @model_validator(mode="after")
    def _has_a_quantity(self) -> Self:
        if not (self.appliances or self.installed_kw or self.installed_m3h or self.m3 is not None):
            raise ValueError("give appliances, installed_kw, installed_m3h or m3")
        return self


class ConnectionAgreed(OneOff):
    """A connection to the network, or work on one."""

    event_type = "connection.agreed"
    connection_group: Literal["A", "B", "C"]
    capacity_m3h: Positive
    length_m: Number
    works: Literal["new", "rebuild", "upgrade", "first_meter"] = "new"
    cost: Number | None = Field(None, description="Actual outlay in zł: groups A and C, rebuilds and upgrades")
    extra_cost: Number | None = Field(None, description="Outlay on non-standard elements in zł, group B")
    own_cabinet: StrictBool = False
