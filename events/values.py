"""The value types of event fields: exact numbers, dates, instants and rates with their units."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, PlainValidator, StringConstraints, WithJsonSchema

from events import limits

WARSAW = ZoneInfo("Europe/Warsaw")
Exact = int | Fraction

_NUMBER = re.compile(r"[+-]?([0-9]{1,60}(\.[0-9]{0,60})?|\.[0-9]{1,60})([eE][+-]?[0-9]{1,2})?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_INSTANT = re.compile(_DATE.pattern + r"[Tt ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,12})?)?([Zz]|[+-][0-9:]{2,5})?")
_TOO_LARGE = 10**limits.WHOLE_DIGITS


class Strict(BaseModel):
    # An unknown field is refused, because a misspelt one would silently change a bill.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def quoted(value: object) -> str:
    """A sender's value, short and printable enough for an error message."""
    text = repr(value[:80] if isinstance(value, str | bytes) else value)
    return text if len(text) <= 70 else text[:67] + "..."


def parse_number(value: Any) -> Exact:
    if type(value) is int and 0 <= value < _TOO_LARGE:
        return value
    if type(value) not in (int, float, str):
        raise ValueError(f"{quoted(value)} is not a number")
    # The repr of a float is the shortest decimal that spells it, which is what the sender wrote.
    return _spelled_number(str(value))


@lru_cache(maxsize=8192)
def _spelled_number(text: str) -> Exact:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a number in range; write it like 1087.5")
    number = Fraction(Decimal(text))
    if number < 0:
        raise ValueError(f"{quoted(text)} is negative")
    if number >= _TOO_LARGE:
        raise ValueError(f"{quoted(text)} is too large: at most {limits.WHOLE_DIGITS} digits before the point")
    if 10**limits.DECIMAL_PLACES % number.denominator:
        raise ValueError(f"{quoted(text)} has more than {limits.DECIMAL_PLACES} decimal places")
    return number.numerator if number.denominator == 1 else number


def _bounded(low: int, high: int) -> PlainValidator:
    def parse(value: Any) -> Exact:
        number = parse_number(value)
        if not low <= number <= high:
            raise ValueError(f"{quoted(value)} is outside {low} to {high}")
        return number

    return PlainValidator(parse)


def _count(low: int, high: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        number = parse_number(value)
        if not isinstance(number, int) or not low <= number <= high:
            raise ValueError(f"{quoted(value)} is not a whole number from {low} to {high}")
        return number

    return parse


def _positive(value: Any) -> Exact:
    if not (number := parse_number(value)):
        raise ValueError("must be above zero")
    return number


def _volumes(values: Any) -> list[Exact]:
    if type(values) is not list or not values:
        raise ValueError("must be a list of at least one volume")
    if len(values) > limits.RECORDING_VALUES:
        raise ValueError(f"has {len(values)} values; send at most {limits.RECORDING_VALUES} in one recording")
    if set(map(type, values)) == {int} and min(values) >= 0 and max(values) < _TOO_LARGE:
        return values
    return [parse_number(value) for value in values]


def _shares(values: Any) -> tuple[Exact, ...]:
    if type(values) is not list or len(values) != 12:
        raise ValueError("must be a list of twelve shares, January to December")
    shares = tuple(map(parse_number, values))
    if not any(shares):
        raise ValueError("at least one share must be above zero")
    return shares


def parse_moment(value: Any) -> date:
    """A date, or an instant as a datetime with a fixed offset."""
    if type(value) is not str or len(value) > 40:
        raise ValueError(f"{quoted(value)} is not a date; write 2025-02-01 or 2025-02-01T06:00:00+01:00")
    return _spelled_moment(value)


@lru_cache(maxsize=16384)
def _spelled_moment(text: str) -> date:
    is_date = len(text) == 10
    if not (_DATE if is_date else _INSTANT).fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a date; write 2025-02-01 or 2025-02-01T06:00:00+01:00")
    try:
        moment = date.fromisoformat(text) if is_date else datetime.fromisoformat(text.upper())
    except ValueError as error:
        raise ValueError(f"{quoted(text)} is an impossible date: {error}") from None
    if not limits.FIRST_YEAR <= moment.year <= limits.LAST_YEAR:
        raise ValueError(f"{quoted(text)} is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}")
    if isinstance(moment, datetime) and moment.tzinfo is None:
        return _from_warsaw_time(moment, text)
    return moment


def _from_warsaw_time(naive: datetime, text: str) -> datetime:
    first, second = (naive.replace(tzinfo=WARSAW, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first < second:
        raise ValueError(f"{quoted(text)} is ambiguous: the clocks go back that night; add +02:00 or +01:00")
    if first > second:
        raise ValueError(f"{quoted(text)} does not exist in Warsaw: the clocks go forward that night")
    return first


def local_date(moment: date) -> date:
    return moment.astimezone(WARSAW).date() if isinstance(moment, datetime) else moment


def as_instant(moment: date) -> datetime:
    """The instant itself, or a date's midnight in Warsaw."""
    if isinstance(moment, datetime):
        return moment
    return datetime(moment.year, moment.month, moment.day, tzinfo=WARSAW).astimezone(UTC)


def parse_day(value: Any) -> date:
    return _spelled_day(value) if type(value) is str else parse_moment(value)


@lru_cache(maxsize=16384)
def _spelled_day(text: str) -> date:
    return local_date(parse_moment(text))


@lru_cache(maxsize=16384)
def parse_instant(text: str) -> datetime:
    return as_instant(parse_moment(text))


def parse_month(value: Any) -> date:
    if type(value) is not str or not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", value):
        raise ValueError(f"{quoted(value)} is not a month; write 2025-01")
    return parse_moment(value + "-01")


Per = Literal["kWh", "m3", "month", "kWh/h", "m3/h"]
_UNITS: dict[str, tuple[Per, int]] = {
    "gr/kWh": ("kWh", 1),
    "zł/kWh": ("kWh", 100),
    "zł/m3": ("m3", 100),
    "zł/month": ("month", 100),
    "gr/(kWh/h)/h": ("kWh/h", 1),
    "zł/(m3/h)/h": ("m3/h", 100),
}


@dataclass(frozen=True, slots=True)
class Rate:
    """Two rates are equal when they are worth the same, however they are spelt."""

    grosz: Exact
    per: Per
    text: str = field(compare=False)


def _rate(*allowed: Per, unreadable: bool = False) -> tuple[PlainValidator, WithJsonSchema]:
    units = [unit for unit, (per, _) in _UNITS.items() if per in allowed]

    def parse(value: Any) -> Rate | str:
        if unreadable and value == "unreadable":
            return "unreadable"
        parts = value.replace("zl/", "zł/").replace("³", "3").split() if type(value) is str else []
        if len(parts) != 2 or parts[1] not in units:
            raise ValueError(f"{quoted(value)} needs a number and the unit {' or '.join(units)}")
        per, grosz = _UNITS[parts[1]]
        return Rate(parse_number(parts[0]) * grosz, per, " ".join(parts))

    described = f"A number, a space and one of: {', '.join(units)}" + ('; or "unreadable"' if unreadable else "")
    return PlainValidator(parse), WithJsonSchema({"type": "string", "description": described})


_NUMERIC = WithJsonSchema({"type": ["number", "string"], "minimum": 0})
_INTEGER = WithJsonSchema({"type": ["integer", "string"], "minimum": 0})
_WHEN = WithJsonSchema({"type": "string", "description": "A date (2025-02-01) or an RFC 3339 instant"})

Name = Annotated[str, StringConstraints(strict=True, min_length=1, max_length=limits.NAME_CHARACTERS)]
EventName = Annotated[str, StringConstraints(strict=True, min_length=1, max_length=limits.EVENT_ID_CHARACTERS)]
Text = Annotated[str, StringConstraints(strict=True, max_length=2000)]
Count = Annotated[int, PlainValidator(_count(0, 100_000)), _INTEGER]
Months = Annotated[int, PlainValidator(_count(1, 1200)), _INTEGER]
Digits = Annotated[int, PlainValidator(_count(1, limits.WHOLE_DIGITS)), _INTEGER]
Number = Annotated[Exact, PlainValidator(parse_number), _NUMERIC]
Positive = Annotated[Exact, PlainValidator(_positive), _NUMERIC]
Percent = Annotated[Exact, _bounded(0, 100), _NUMERIC]
# The ranges catch the commonest slip, a value sent in the other unit.
KwhPerM3 = Annotated[Exact, _bounded(1, 20), _NUMERIC]
MjPerM3 = Annotated[Exact, _bounded(13, 72), _NUMERIC]
Volumes = Annotated[
    list[Exact],
    PlainValidator(_volumes),
    WithJsonSchema({"type": "array", "items": _NUMERIC.json_schema, "maxItems": limits.RECORDING_VALUES}),
]
MonthlyShares = Annotated[
    tuple[Exact, ...],
    PlainValidator(_shares),
    WithJsonSchema({"type": "array", "items": _NUMERIC.json_schema, "minItems": 12, "maxItems": 12}),
]
Moment = Annotated[date, PlainValidator(parse_moment), _WHEN]
Day = Annotated[date, PlainValidator(parse_day), _WHEN]
Month = Annotated[date, PlainValidator(parse_month), WithJsonSchema({"type": "string", "pattern": r"^\d{4}-\d{2}$"})]
GasType = Literal["E", "Lw", "Lm", "Ls", "coke_oven"]
RestrictionCause = Literal[
    "failure", "fire", "repair", "maintenance", "connection_works", "gas_change", "pressure_drop", "other", "customer"
]
ExcuseCause = Literal["consent", "network_failure", "agreed_works", "force_majeure"]
Impurity = Literal["h2s", "mercury", "total_sulphur", "mercaptan"]

Cell = Rate | Literal["unreadable"]
EnergyPrice = Annotated[Rate, *_rate("kWh")]
Price = Annotated[Rate, *_rate("kWh", "m3")]
MonthlyFee = Annotated[Rate, *_rate("month")]
FixedRate = Annotated[Rate, *_rate("month", "kWh/h", "m3/h")]
PriceCell = Annotated[Cell, *_rate("kWh", "m3", unreadable=True)]
MonthlyFeeCell = Annotated[Cell, *_rate("month", unreadable=True)]
FixedRateCell = Annotated[Cell, *_rate("month", "kWh/h", "m3/h", unreadable=True)]
