"""The console's forms: their fields, and the entries that a filled-in row stands for."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args
from uuid import uuid4

from events.envelope import Json
from events.tariff import RATE_NAMES
from events.values import ExcuseCause, RestrictionCause
from service.files import cells
from service.operations.entries import Entry
from service.web.language import N_

Values = Mapping[str, Any]
_YES_OR_NO = ("yes", "no")
_RATE_UNITS = ("gr/kWh", "zł/kWh", "zł/m3", "zł/month", "gr/(kWh/h)/h", "zł/(m3/h)/h")
_FAULTS = {
    "date": N_("Give a date, such as 2025-02-01."),
    "datetime-local": N_("Give a date and a time, such as 2025-02-01 06:00."),
    "month": N_("Give a month, such as 2025-02."),
    "number": N_("Give a number, such as 1087 or 1087.5."),
    "select": N_("Choose one."),
}


@dataclass(frozen=True)
class Field:
    """`suggests` names a list of known values for a text."""

    name: str
    label: str
    kind: str = "text"
    required: bool = True
    choices: Sequence[str] = ()
    suggests: str = ""

    def parse(self, text: str, decimal_mark: str) -> Any:
        if self.kind == "number":
            # A calorific value or a rate has three decimals and no thousands, whichever mark it was typed with.
            return cells.number(text, decimal_mark, never_thousands=self.name == "value")
        if self.kind in ("date", "datetime-local"):
            return cells.moment(text, "dmy").isoformat()
        if self.kind == "select" and text not in self.choices:
            raise ValueError
        return (
            cells.month(text, "dmy") if self.kind == "month" else text == "yes" if self.choices == _YES_OR_NO else text
        )


@dataclass
class Row:
    """What was typed, and what is wrong with it: by a field's name, or under "" for the whole row."""

    typed: dict[str, str]
    faults: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Form:
    title: str
    hint: str
    fields: Sequence[Field]
    entries: Callable[[Values], list[Entry]]

    def read(self, row: Row, decimal_mark: str) -> list[Entry]:
        """Empty if the row has faults, which it then holds."""
        values = {}
        for one in self.fields:
            if text := row.typed.get(one.name, "").strip():
                try:
                    values[one.name] = one.parse(text, decimal_mark)
                except ValueError:
                    row.faults[one.name] = _FAULTS[one.kind]
            elif one.required:
                row.faults[one.name] = N_("Fill this in.")
        return [] if row.faults else self.entries(values)


def rows_in(form: Mapping[str, Any]) -> list[Row]:
    """A field's name starts with its row's number."""
    rows: dict[int, dict[str, str]] = {}
    for name, text in form.items():
        if (found := re.fullmatch(r"([0-9]{1,3})\.(\w+)", name)) and isinstance(text, str):
            rows.setdefault(int(found[1]), {})[found[2]] = text
    return [Row(rows[number]) for number in sorted(rows)]


def _optional(one: Field) -> Field:
    return replace(one, required=False)


def _entry(kind: str, values: Values, *names: str, subject: str = "point", **more: Any) -> Entry:
    return Entry(
        type=kind, subject=values[subject], data={name: values[name] for name in names if name in values} | more
    )


def _ref() -> str:
    return uuid4().hex[:12]


def _swap(values: Values) -> list[Entry]:
    return [
        _entry("meter.removed", values, "at", "meter", m3=values["final"]),
        _entry("meter.installed", values, "at", "digits", meter=values["new_meter"], m3=values["initial"]),
    ]


def _contract(kind: str) -> Callable[[Values], list[Entry]]:
    def entries(values: Values) -> list[Entry]:
        sides: Json = {}
        for side in ("sale", "distribution"):
            if choice := {part: values[f"{side}_{part}"] for part in ("tariff", "group") if f"{side}_{part}" in values}:
                sides[side] = choice
        names = (
            "contract",
            "from",
            "customer",
            "area",
            "billed_until",
            "capacity",
            "annual_m3",
            "hourly",
            "cycle",
            "excise",
        )
        return [_entry(kind, values, *names, **sides)]

    return entries


def _service(values: Values) -> list[Entry]:
    item = {name: values[name] for name in ("service", "invoice", "extra_seals") if name in values}
    return [_entry("service.performed", values, "on", "tariff", ref=_ref(), items=[item])]


def _rate(values: Values) -> list[Entry]:
    groups = {values["group"]: {values["rate"]: f"{values['value']} {values['unit']}"}}
    return [_entry("tariff.amended", values, "valid_from", subject="tariff", groups=groups)]


POINT = Field("point", N_("Point"))
_METER = Field("meter", N_("Meter"), suggests="meters")
_CONTRACT = Field("contract", N_("Contract"), suggests="contracts")
_TARIFF = Field("tariff", N_("Tariff"), suggests="tariffs")
_MONTH = Field("month", N_("Month"), "month")
_CUSTOMER, _AREA = Field("customer", N_("Customer's id")), Field("area", N_("Calorific area"), suggests="areas")
_DAYS = Field("from", N_("First day"), "date"), Field("to", N_("First day after"), "date")
_TIMES = Field("from", N_("From"), "datetime-local"), Field("to", N_("Until"), "datetime-local")
_TERMS = [
    _optional(one)
    for one in (
        Field("distribution_tariff", N_("Distribution tariff"), suggests="tariffs"),
        Field("distribution_group", N_("Distribution group"), suggests="groups"),
        Field("sale_tariff", N_("Sale tariff"), suggests="tariffs"),
        Field("sale_group", N_("Sale group"), suggests="groups"),
        Field("capacity", N_("Capacity"), "number"),
        Field("annual_m3", N_("Annual use, m³"), "number"),
        Field("hourly", N_("Has a recorder"), "select", choices=_YES_OR_NO),
        Field("cycle", N_("Billing cycle"), "select", choices=("monthly", "readings")),
        Field("excise", N_("Pays excise"), "select", choices=_YES_OR_NO),
    )
]
FORMS = {
    "reading": Form(
        N_("Add or correct a reading"),
        N_("A reading counts for the start of its day, and replaces an earlier one of that day."),
        [
            POINT,
            _METER,
            Field("at", N_("Day"), "date"),
            Field("m3", N_("Register, m³"), "number"),
            Field("by", N_("Read by"), "select", choices=("operator", "customer", "check")),
            Field("replaces", "", "hidden", required=False),
        ],
        lambda values: [_entry("meter.read", values, "meter", "at", "m3", "by")],
    ),
    "swap": Form(
        N_("Record a swap"),
        N_("The old meter is removed and the new one installed on the same day."),
        [
            POINT,
            Field("at", N_("Day"), "date"),
            replace(_METER, label=N_("Old meter")),
            Field("final", N_("Its last register, m³"), "number"),
            Field("new_meter", N_("New meter")),
            Field("initial", N_("Its first register, m³"), "number"),
            Field("digits", N_("Its whole digits"), "number", required=False),
        ],
        _swap,
    ),
    "fault": Form(
        N_("Record a fault"),
        N_("The meter's own figures do not count on these days. With no true volume, it is estimated."),
        [POINT, _METER, *_DAYS, Field("m3", N_("True volume, m³"), "number", required=False)],
        lambda values: [_entry("meter.faulted", values, "meter", "from", "to", "m3", ref=_ref())],
    ),
    "volume": Form(
        N_("Confirm a volume"),
        N_("The high volume of these days is real, and is billed."),
        [POINT, *_DAYS],
        lambda values: [_entry("volume.confirmed", values, "from", "to", ref=_ref())],
    ),
    "start": Form(
        N_("Start a contract"),
        N_("It needs a tariff and a group for distribution, for sale, or for both."),
        [
            *(POINT, _CONTRACT, _CUSTOMER, _DAYS[0], _AREA),
            Field("billed_until", N_("Billed elsewhere until"), "date", required=False),
            *_TERMS,
        ],
        _contract("contract.started"),
    ),
    "change": Form(
        N_("Change a contract"),
        N_("Fill in only what changes. A tariff and its group go together."),
        [POINT, _CONTRACT, _DAYS[0], _optional(_CUSTOMER), _optional(_AREA), *_TERMS],
        _contract("contract.changed"),
    ),
    "end": Form(
        N_("End a contract"),
        N_("Add a reading on that day too, or the last period is estimated."),
        [
            *(POINT, _CONTRACT, Field("on", N_("First day with no supply"), "date")),
            Field(
                "reason", N_("Why it ends"), "select", choices=("moved_out", "seller_changed", "terminated", "other")
            ),
        ],
        lambda values: [_entry("contract.ended", values, "contract", "on", "reason")],
    ),
    "restriction": Form(
        N_("Report a restriction"),
        N_("An allowance of 0 is an interruption."),
        [
            *(POINT, *_TIMES, Field("allowed", N_("Allowed offtake"), "number")),
            Field("cause", N_("Cause"), "select", choices=get_args(RestrictionCause)),
            Field("notified", N_("The customer was told"), "select", choices=_YES_OR_NO),
        ],
        lambda values: [
            _entry("restriction.imposed", values, "from", "to", "allowed", "cause", "notified", ref=_ref())
        ],
    ),
    "excuse": Form(
        N_("Excuse an overrun"),
        N_("Offtake above the capacity in this time is not charged, if the tariff accepts the cause."),
        [POINT, *_TIMES, Field("cause", N_("Cause"), "select", choices=get_args(ExcuseCause))],
        lambda values: [_entry("overrun.excused", values, "from", "to", "cause", ref=_ref())],
    ),
    "service": Form(
        N_("Report a service"),
        N_("It is billed on its own, once a run reaches its day."),
        [
            *(POINT, Field("on", N_("Day"), "date"), _TARIFF, Field("service", N_("Service"), suggests="services")),
            Field("invoice", N_("Outside invoice, zł"), "number", required=False),
            Field("extra_seals", N_("Extra seals"), "number", required=False),
        ],
        _service,
    ),
    "calorific": Form(
        N_("Enter a calorific value"),
        N_("As the operator published it for the area and the month."),
        [_AREA, _MONTH, Field("value", N_("Value, kWh/m³"), "number")],
        lambda values: [
            _entry("calorific_value.published", values, "month", subject="area", kwh_per_m3=values["value"])
        ],
    ),
    "price": Form(
        N_("Enter a reference price"),
        N_("As it was published for the month."),
        [_TARIFF, _MONTH, Field("value", N_("Price, gr/kWh"), "number")],
        lambda values: [
            _entry("reference_price.published", values, "month", subject="tariff", price=f"{values['value']} gr/kWh")
        ],
    ),
    "rate": Form(
        N_("Amend a rate"),
        N_("It holds until the version then in force ends."),
        [
            *(_TARIFF, Field("valid_from", N_("First day"), "date"), Field("group", N_("Group"), suggests="groups")),
            *(Field("rate", N_("Rate"), "select", choices=RATE_NAMES), Field("value", N_("Value"), "number")),
            Field("unit", N_("Unit"), "select", choices=_RATE_UNITS),
        ],
        _rate,
    ),
}
# The form that resolves a hold or a flag of each cause.
REMEDIES = dict.fromkeys(("no_reading", "reading_decreased", "recordings_exceed_register"), "reading")
REMEDIES |= dict.fromkeys(("reading_after_removal", "reading_before_installation", "unknown_meter"), "swap")
REMEDIES |= dict.fromkeys(("no_group", "no_capacity", "no_recorder", "group_misfit", "group_outgrown"), "change")
REMEDIES |= dict.fromkeys(("capacity_above_connection", "declaration_ignored", "no_forecast"), "change")
REMEDIES |= dict.fromkeys(("no_reference_price", "bonus_awaits_reference_price"), "price")
REMEDIES |= dict.fromkeys(("no_contract", "after_contract"), "start")
REMEDIES |= dict.fromkeys(("overlapping_contracts", "end_before_start"), "end")
REMEDIES |= {"implausible_volume": "volume", "no_calorific_value": "calorific", "no_rate": "rate"}
REMEDIES |= {"handover_not_read": "reading"}
