"""What every event's `data` has in common."""

from collections.abc import Hashable
from datetime import date, datetime
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from events.values import Day, Moment, Name, Strict, as_instant, local_date

Topic = Literal["readings", "contracts", "restrictions", "tariffs", "operations"]


class Payload(Strict):
    event_type: ClassVar[str]
    topic: ClassVar[Topic]

    def key(self) -> Hashable:
        """Of the events with one type, subject and key, the latest holds. None: they never replace each other."""
        return None

    def means(self, other: "Payload") -> bool:
        return type(self) is type(other) and vars(self) == vars(other)


class Referenced(Payload):
    ref: Name

    def key(self) -> Hashable:
        return self.ref


def check_span(start: date, end: date | None) -> None:
    if end is None:
        return
    if isinstance(start, datetime) and not isinstance(end, datetime):
        # A date starts at midnight or at 06:00, whichever the contract says.
        in_order = start.timestamp() < as_instant(end).timestamp() + 6 * 3600
    else:
        in_order = as_instant(start) < as_instant(end)
    if not in_order:
        raise ValueError(f"the span must end after it starts, but runs from {start} to {end}")


class MomentSpan(Strict):
    start: Moment = Field(alias="from")
    to: Moment

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_span(self.start, self.to)
        return self

    def days(self) -> tuple[date, date]:
        return local_date(self.start), local_date(self.to)


class DaySpan(Strict):
    start: Day = Field(alias="from")
    to: Day

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_span(self.start, self.to)
        return self


class OpenDaySpan(Strict):
    start: Day = Field(alias="from")
    to: Day | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_span(self.start, self.to)
        return self
