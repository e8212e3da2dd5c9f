"""The `data` of the events that gasbill publishes. The tests check real documents against these."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from events.values import Strict

Amount = Annotated[str, StringConstraints(pattern=r"^-?\d+\.\d\d$")]
Quantity = Annotated[str, StringConstraints(pattern=r"^-?\d+(\.\d+)?$")]
Charge = Literal[
    "gas", "subscription", "distribution_variable", "distribution_fixed", "overrun", "restriction_penalty",
    "service", "illegal_offtake", "connection", "restriction_bonus", "interruption_bonus", "quality_bonus",
    "service_bonus", "correction_limit", "advance_set_off",
]  # fmt: skip


class Reference(Strict):
    source: str
    id: str


class Period(Strict):
    start: datetime
    end: datetime


class Totals(Strict):
    net: Amount
    vat: Amount
    gross: Amount


class VatRate(Strict):
    percent: Quantity
    net: Amount
    vat: Amount


class Settlement(Strict):
    """Gross amounts, under a plan of instalments. A negative `payable` is a refund."""

    brought_forward: Amount
    payable: Amount
    carried_forward: Amount


class Line(Strict):
    charge: Charge
    net: Amount
    vat_percent: Quantity
    tariff: str
    clause: Annotated[str, StringConstraints(min_length=1)]
    start: datetime = Field(alias="from")
    to: datetime
    quantity: Quantity = Field(description="Rounded to 6 places where no decimal is exact; the formula is exact")
    unit: str
    rate: str
    formula: str
    evidence: list[int] = Field(description="Indexes into the bill's `evidence`")


class Register(Strict):
    at: date
    m3: Quantity
    basis: Literal["read", "reported", "interpolated", "estimated"] = Field(description="reported: by the customer")


class Meter(Strict):
    """A register is null where a recorder measures and nobody read it."""

    meter: str
    opening: Register | None
    closing: Register | None


class Group(Strict):
    side: Literal["sale", "distribution"]
    tariff: str
    group: str
    start: date = Field(alias="from")


class Capacity(Strict):
    value: Quantity
    unit: Literal["kWh/h", "m3/h"]


class Use(Strict):
    start: date = Field(alias="from")
    to: date
    m3: Quantity


class Issued(Strict):
    id: str
    time: datetime


class Before(Totals):
    basis: Literal["actual", "estimated"]
    m3: Quantity
    kwh: Quantity | None
    wk: Quantity | None
    payable: Amount


class ChargeDelta(Strict):
    charge: Charge
    vat_percent: Quantity
    net: Amount


class Correction(Strict):
    reason: str
    reason_pl: str
    corrects: Issued = Field(description="The version before")
    original: Issued | None = Field(description="This customer's first version; null if this is it, a new invoice")
    before: Before
    by_vat_rate: list[VatRate]
    by_charge: list[ChargeDelta]


class Heading(Strict):
    bill: str
    kind: Literal["period", "one_off", "advance"]
    contract: str | None
    customer: str | None
    period: Period
    causes: list[Reference]
    log_position: int = Field(description="It reflects every event stored up to here")


class Bill(Heading, Totals):
    """A bill's version, restated whole. Book the `delta`."""

    version: int = Field(ge=1)
    basis: Literal["actual", "estimated"]
    m3: Quantity
    kwh: Quantity | None
    wk: Quantity | None
    lines: list[Line]
    vat_rates: list[VatRate]
    delta: Totals
    evidence: list[Reference]
    digest: str = Field(description="Empty once the bill is cancelled")
    notes: tuple[str, ...] = ()
    settlement: Settlement | None = None
    groups: tuple[Group, ...] = ()
    capacity: Capacity | None = None
    meters: tuple[Meter, ...] = ()
    year_earlier: Use | None = Field(None, description="The same customer's measured use on the same dates")
    correction: Correction | None = None


class Held(Heading):
    """A bill that is due and cannot be calculated. An issued version stands meanwhile."""

    reason: str
    message: str


class Notice(Strict):
    """An earlier notice with this key no longer applies."""

    notice: str
    version: int = Field(ge=1)
    contract: str
    start: date = Field(alias="from")
    digest: str
    log_position: int


class Qualified(Notice):
    """The group that an automatic contract is billed in from a day on."""

    side: Literal["sale", "distribution"]
    tariff: str
    group: str
    previous_group: str | None
    capacity: Quantity | None
    clause: str
    causes: list[Reference]


class Flagged(Notice):
    """Something is billed as stated, and deserves a look."""

    flag: str
    message: str
    clause: str
    causes: list[Reference]


class Header(Strict):
    name: str
    value_base64: str | None


class DeadLetter(Strict):
    """A record that was refused, with its reason and its bytes."""

    reason: str
    topic: str
    partition: int
    offset: int
    size: int
    text: str = Field(description="The start of the value, readable")
    raw_base64: str | None
    key_base64: str | None
    headers: list[Header]
    truncated: bool = Field(description="It was too large for the topic; the log has all of it")


# Each type's topic and model.
OUTPUTS: dict[str, tuple[str, type[Strict]]] = {
    "bill.issued": ("bills", Bill),
    "bill.corrected": ("bills", Bill),
    "bill.held": ("bills", Held),
    "contract.qualified": ("notices", Qualified),
    "contract.flagged": ("notices", Flagged),
    "notice.withdrawn": ("notices", Notice),
    "dead_letter.recorded": ("dead-letters", DeadLetter),
}
