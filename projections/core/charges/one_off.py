"""What the one-off charges ask about their event."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from events.envelope import AnyEvent, Event
from events.payloads.one_offs import OneOff
from events.values import Exact
from projections.core.drafts import Line
from projections.core.exact import rounded, zloty
from projections.core.facts.conditions import Conditions
from projections.core.facts.point import Point
from projections.core.facts.tariffs import Stage
from projections.core.holds import Hold

Data = TypeVar("Data", bound=OneOff, covariant=True)


@dataclass(frozen=True)
class Occasion(Generic[Data]):
    point: Point
    event: Event[Data]
    stage: Stage
    conditions: Conditions | None
    instant: int

    @property
    def gas_type(self) -> str:
        return (self.conditions and self.conditions.stated_gas_type) or self.point.gas_type(self.event.data.on)

    def line(
        self,
        charge: str,
        clause: str,
        amount_zl: Exact,
        formula: str,
        *,
        quantity: Exact = 1,
        unit: str = "item",
        rate: str | None = None,
        stage: Stage | None = None,
        events: Iterable[AnyEvent] = (),
    ) -> Line:
        stage = stage or self.stage
        vat = self.point.catalog.vat("standard", self.event.data.on)
        evidence: tuple[AnyEvent, ...] = (self.event, *stage.rule_events, *events, *([vat.event] if vat.event else []))
        rate = rate or f"{zloty(amount_zl)} zł"
        net, at = rounded(amount_zl, 100), self.instant
        return Line(
            charge,
            net,
            vat_percent=vat.percent,
            tariff=stage.tariff,
            clause=clause,
            begins=at,
            ends=at,
            quantity=quantity,
            unit=unit,
            rate=rate,
            formula=formula,
            events=evidence,
        )

    def unpriced(self, what: str, section: str) -> Hold:
        return Hold(
            "no_rate",
            f"Tariff {self.stage.tariff} has no known rate for {what}. "
            f"Correct {self.event.label}, or send tariff.amended with rules.{section}.",
        )

    def needs(self, field: str, purpose: str) -> Hold:
        return Hold("incomplete_event", f"{purpose} needs {field}. Send a correction of {self.event.label} with it.")
