"""Restrictions, excuses and shortfalls of quality or service."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from events import limits
from events.payloads.base import MomentSpan, Referenced
from events.values import Count, Day, ExcuseCause, Impurity, Name, Number, RestrictionCause


class RestrictionImposed(Referenced, MomentSpan):
    """Offtake is limited to `allowed` (0 is an interruption) at the subject and at every point listed."""

    event_type = "restriction.imposed"
    topic = "restrictions"
    allowed: Number
    cause: RestrictionCause
    notified: StrictBool = True
    points: frozenset[Name] = Field(frozenset(), max_length=limits.LISTED_POINTS)


class OverrunExcused(Referenced, MomentSpan):
    """Offtake above the capacity in this span is not charged, if the tariff accepts the cause."""

    event_type = "overrun.excused"
    topic = "restrictions"
    cause: ExcuseCause


class QualityMeasured(Referenced, MomentSpan):
    """A measured property of the gas delivered in this span."""

    event_type = "quality.measured"
    topic = "restrictions"
    parameter: Literal[Impurity, "dew_point", "calorific_value"]
    value: Number = Field(description="mg/m3; mercury in µg/m3, dew point in K, calorific value in kWh/m3")
    kwh: Number | None = None
    consented: StrictBool = Field(False, description="The customer agreed to a low calorific value beforehand")

    @model_validator(mode="after")
    def _in_its_unit(self) -> Self:
        if self.parameter == "dew_point" and not 150 <= self.value <= 400:
            raise ValueError("a dew point is given in kelvin, between 150 and 400")
        if self.parameter == "calorific_value" and not 1 <= self.value <= 20:
            raise ValueError("a calorific value is given in kWh/m3, between 1 and 20")
        return self


class StandardMissed(Referenced):
    """A service standard was missed. Daily standards need `days`."""

    event_type = "standard.missed"
    topic = "restrictions"
    on: Day
    tariff: Name
    standard: Name
    days: Count | None = None
