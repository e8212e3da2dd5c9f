"""Checkpoints: days from which a point can be calculated without the time before. They are disposable.

A pass leaves a few, and the next starts from the latest that its news have not reached.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import orjson

from projections.core.facts.memory import Remembered
from projections.core.facts.reach import Horizon, Reach

# Raise it when a release changes what is remembered or how it is calculated; the stored ones are then ignored.
FORMAT = 2


class Checkpoint(NamedTuple):
    """`horizon` is that of all the bills that start before `day`, and `balances` what their instalments carry on.

    The first period that was still open starts on `periods_from`, if that is before `day`.
    """

    day: date
    made_at: int
    horizon: Horizon
    balances: dict[str, int]
    periods_from: date

    @property
    def is_inside_a_period(self) -> bool:
        return self.periods_from < self.day


@dataclass(slots=True)
class Checkpoints:
    """What one pass leaves for the next, oldest first. It billed the periods that end by `periods_until`."""

    days: list[Checkpoint]
    values: Remembered
    spellings: list[str]
    through: date
    periods_until: date
    next_period_due: date
    readings_from: date

    def latest_beyond(self, reach: Reach, through: date) -> Checkpoint | None:
        """The one rule of invalidation. One inside a period also ends with that period, by a run or a reading."""
        if through < self.through:
            return None
        period_stays_open = through < self.next_period_due and through <= reach.readings_by_day
        for checkpoint in reversed(self.days):
            if not checkpoint.horizon.is_within(reach) and (period_stays_open or not checkpoint.is_inside_a_period):
                return checkpoint
        return None

    def stored(self, seen: int) -> bytes:
        ordinal = date.toordinal
        days = [
            [ordinal(c.day), c.made_at, c.balances, (c.day - c.periods_from).days, *map(ordinal, c.horizon)]
            for c in self.days
        ]
        bounds = self.through, self.periods_until, self.next_period_due, self.readings_from
        return orjson.dumps([FORMAT, seen, days, self.values, self.spellings, *map(ordinal, bounds)])

    @classmethod
    def read(cls, stored: bytes | None, seen: int) -> "Checkpoints | None":
        """None unless this release stored them, in the pass that ended at position `seen`."""
        try:
            form, left_at, days, values, spellings, *bounds = orjson.loads(stored or b"[]")
            if (form, left_at) != (FORMAT, seen):
                return None
            return cls([_checkpoint(*one) for one in days], values, spellings, *map(date.fromordinal, bounds))
        except (ValueError, TypeError, OverflowError):
            return None


def _checkpoint(day: int, made_at: int, balances: Any, days_open: int, *horizon: int) -> Checkpoint:
    on = date.fromordinal
    return Checkpoint(on(day), made_at, Horizon(*map(on, horizon)), balances, on(day - days_open))
