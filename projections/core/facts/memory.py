"""What a calculation that starts at a checkpoint knows of the time before it, in place of the events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, TypeVar, cast

from projections.core.calendar import EARLIEST, LATEST, add_months
from projections.core.holds import NeedsHistory

Value = TypeVar("Value")
# By key: the ordinals of the days by which the value is settled and until which it is kept, and the value as JSON.
Remembered = dict[str, list[Any]]
_KEPT_MONTHS = 26


@dataclass(slots=True)
class Memory:
    """The default is the point's first day, with every event loaded.

    The time before `day` has been the same since position `made_at`. No period was open before `periods_from`.
    Measurements before `readings_from` and `recordings_from` may be left out, and `recorders` names the meters that
    recorded. To ask for them raises `NeedsHistory`, so what a memory lacks costs time and never changes an amount.
    """

    day: date = EARLIEST
    periods_from: date = LATEST
    made_at: int = 0
    readings_from: date = EARLIEST
    recordings_from: date = EARLIEST
    recorders: Sequence[str] = ()
    spellings: Sequence[str] = ()  # of the meters, as their first readings have them
    balances: Mapping[str, int] = field(default_factory=dict)
    values: Remembered = field(default_factory=dict)
    # Estimates that used later measurements: the first day estimated, and the end of what they looked at.
    looks_ahead: list[tuple[date, date]] = field(default_factory=list)

    @property
    def is_resumed(self) -> bool:
        return self.day > EARLIEST

    def require_position(self, position: int) -> None:
        if position < self.made_at:
            raise NeedsHistory

    def as_at(self, position: int) -> "Memory":
        self.require_position(position)
        return replace(self, values=settled_by(self.values, self.day), looks_ahead=[])

    def remember(self, key: str, settled_on: date, value: object, kept_until: date = LATEST) -> None:
        """The value must depend on no day from `settled_on` on."""
        self.values[key] = [settled_on.toordinal(), kept_until.toordinal(), value]

    def recall(self, key: str, settled_on: date, work_out: Callable[[], Value]) -> Value:
        """Each use keeps the value longer."""
        value = cast(Value, self.values[key][2]) if key in self.values else work_out()
        self.remember(key, settled_on, value, add_months(max(settled_on, self.day), _KEPT_MONTHS))
        return value

    def before(self, prefix: str) -> list[Any]:
        """The values under a prefix that the checkpoint has settled, oldest first."""
        day = self.day.toordinal()
        return [one[2] for key, one in self.values.items() if one[0] <= day and key.startswith(prefix)]


def settled_by(values: Remembered, day: date) -> Remembered:
    ordinal = day.toordinal()
    return {key: one for key, one in values.items() if one[0] <= ordinal <= one[1]}
