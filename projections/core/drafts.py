"""What a bill should say now, before it is compared with what was issued."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from hashlib import blake2b
from typing import NamedTuple

from events.envelope import AnyEvent, Json
from events.values import Exact
from projections.core.calendar import EARLIEST
from projections.core.exact import divide
from projections.core.holds import Hold


@dataclass(slots=True)
class Line:
    charge: str
    net: int
    vat_percent: Exact
    tariff: str
    clause: str
    begins: int
    ends: int
    quantity: Exact
    unit: str
    rate: str
    formula: str  # without its result
    events: Iterable[AnyEvent]


class Flag(NamedTuple):
    """Something about a bill that an operator should see."""

    name: str
    message: str
    clause: str
    events: Sequence[AnyEvent]


@dataclass(slots=True)
class Draft:
    """With a `hold`, it has no lines. It may depend on days after its end, up to `looks_until`."""

    bill: str
    kind: str
    contract: str | None
    customer: str | None
    start: date
    end: date
    begins: int
    ends: int
    lines: list[Line] = field(default_factory=list)
    estimated: bool = False
    measured: bool = False  # `m3` is known, even if the bill is held
    m3: Exact = 0
    kwh: int | None = 0
    wk: Exact | None = None
    notes: Sequence[str] = ()
    events: Iterable[AnyEvent] = ()
    settlement: Json | None = None
    hold: Hold | None = None
    looks_until: date = EARLIEST
    flags: Sequence[Flag] = ()
    particulars: Callable[[], Json] = dict  # worked out only for a version that is issued
    forecast_on: date = EARLIEST  # an instalment takes the readings and the calorific value known by then
    measured_until: date = EARLIEST  # and, by the fixed method, volumes that later readings can change

    def vat_rates(self) -> list[tuple[Exact, int, int]]:
        """Each rate with its net and its VAT, which is rounded once."""
        nets: dict[Exact, int] = {}
        for line in self.lines:
            nets[line.vat_percent] = nets.get(line.vat_percent, 0) + line.net
        return [(rate, net, divide(net * rate.numerator, 100 * rate.denominator)) for rate, net in nets.items()]

    def gross(self) -> int:
        return sum(net + vat for _, net, vat in self.vat_rates())

    def evidence(self) -> dict[AnyEvent, None]:
        found = dict.fromkeys(self.events)
        for line in self.lines:
            for event in line.events:
                found[event] = None
        return found

    def digest(self) -> str:
        """Equal digests mean nothing to correct. Issued documents hold it, so its recipe must never change."""
        lines = sorted([f"{line.charge} {line.net} {line.vat_percent}" for line in self.lines])
        text = (
            f"{self.customer}|{self.begins}|{self.ends}|{self.estimated}|{self.m3}|{self.kwh}|{self.wk}|"
            f"{'|'.join(lines)}|{' '.join(self.settlement.values()) if self.settlement else ''}"
        )
        return blake2b(text.encode(), digest_size=10).hexdigest()


@dataclass(slots=True)
class Notice:
    """Something to publish that is not a bill: a change of group, or a flag."""

    key: str
    event_type: str
    contract: str
    day: date
    details: Json
    events: Sequence[AnyEvent]


def document_key(*parts: str | date) -> str:
    """Parts joined by colons, escaped so that no two lists of parts give one key."""
    return ":".join([str(part).replace("%", "%25").replace(":", "%3A") for part in parts])
