"""What meters and instruments report."""

from collections.abc import Hashable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from events.payloads.base import DaySpan, MomentSpan, OpenDaySpan, Payload, Referenced
from events.values import Day, Digits, KwhPerM3, Moment, Name, Number, Volumes, as_instant, local_date


@lru_cache(maxsize=8192)
def meter_number(spelling: str) -> str:
    """One meter, whatever letter case, outer spaces and leading zeros a system or a spreadsheet gave it."""
    return spelling.strip().casefold().lstrip("0")


class RegisterState(Payload):
    topic = "readings"
    meter: Name
    at: Day
    m3: Number

    def key(self) -> Hashable:
        return meter_number(self.meter)


class MeterRead(RegisterState):
    """A register reading. It counts for the start of its local date."""

    event_type = "meter.read"
    by: Literal["operator", "customer", "check"] = "operator"
    qualifying: StrictBool = Field(False, description="The yearly reading that starts a household's gas year")

    def key(self) -> Hashable:
        return meter_number(self.meter), self.at, self.by


class MeterInstalled(RegisterState):
    """A meter starts at this register. With `digits`, the register wraps at 10^digits."""

    event_type = "meter.installed"
    digits: Digits | None = None


class MeterRemoved(RegisterState):
    """A meter ends at this register."""

    event_type = "meter.removed"


class MeterRecorded(Payload):
    """Volumes of consecutive hours or days. Each interval is replaced on its own."""

    event_type = "meter.recorded"
    topic = "readings"
    meter: Name
    start: Moment
    m3: Volumes
    step: Literal["hour", "day"] = "hour"

    @model_validator(mode="after")
    def _on_the_hour(self) -> Self:
        if isinstance(self.start, datetime) and as_instant(self.start).timestamp() % 3600:
            raise ValueError("start must be on a whole hour")
        return self

    def days(self) -> tuple[date, date]:
        """The local dates of its start and its end; for a start given as a date, to within the calendar."""
        first = local_date(self.start)
        if self.step == "day":
            return first, first + timedelta(len(self.m3))
        # A date may mean 06:00.
        slack = 0 if isinstance(self.start, datetime) else 6
        return first, local_date(as_instant(self.start) + timedelta(hours=len(self.m3) + slack))


class MeterFaulted(Referenced, DaySpan):
    """The meter was wrong in this span. `m3` is the true volume; without it the volume is estimated."""

    event_type = "meter.faulted"
    topic = "readings"
    meter: Name
    m3: Number | None = None


class VerificationExpired(Referenced, OpenDaySpan):
    """The meter's legal verification ran out, so its volume is estimated until `to` or its removal."""

    event_type = "meter.verification_expired"
    topic = "readings"
    meter: Name


class VolumeConfirmed(Referenced, DaySpan):
    """An implausibly high volume in this span is real. With `m3`, only up to that much a period."""

    event_type = "volume.confirmed"
    topic = "readings"
    m3: Number | None = None


class CalorificValueMeasured(Payload, MomentSpan):
    """The point's own instrument, which comes before the area's published value."""

    event_type = "calorific_value.measured"
    topic = "readings"
    kwh_per_m3: KwhPerM3

    def key(self) -> Hashable:
        return self.start
