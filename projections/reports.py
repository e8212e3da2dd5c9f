"""What a pass would issue, or did: totals, and the first differences one by one."""

from collections.abc import Iterable

from pydantic import BaseModel, Field

from events.envelope import Json
from projections.core.checks.typos import Doubt
from projections.core.exact import grosz_of, money

SHOWN = 500


class Difference(BaseModel):
    point: str
    bill: str
    type: str
    version: int | None
    reason: str | None
    net: str
    vat: str
    gross: str


class Report(BaseModel):
    """The amounts are deltas. `moved` adds up the corrections' gross deltas whatever their sign."""

    points: int = 0
    bills_checked: int = 0
    corrections: int = 0
    new_bills: int = 0
    holds: int = 0
    net: str = "0.00"
    vat: str = "0.00"
    gross: str = "0.00"
    moved: str = "0.00"
    by_point: dict[str, str] = {}
    differences: list[Difference] = []
    failures: dict[str, str] = {}
    doubts: list[Doubt] = Field(default=[], description="Values that look mistyped, each beside its predecessor")
    batch: int | None = Field(default=None, description="Facts that arrived together have the position of the first")

    @property
    def count(self) -> int:
        return self.corrections + self.new_bills + self.holds

    def add(self, point: str, checked: int, documents: Iterable[Json]) -> None:
        self.points += 1
        self.bills_checked += checked
        for document in documents:
            kind, data = document["type"], document["data"]
            if not kind.startswith("bill."):
                continue
            delta = data.get("delta") or dict.fromkeys(("net", "vat", "gross"), "0.00")
            self.corrections += kind == "bill.corrected"
            self.new_bills += kind == "bill.issued"
            self.holds += kind == "bill.held"
            self.net, self.vat = _sum(self.net, delta["net"]), _sum(self.vat, delta["vat"])
            self.gross = _sum(self.gross, delta["gross"])
            if kind == "bill.corrected":
                self.moved = _sum(self.moved, delta["gross"].lstrip("-"))
            if point in self.by_point or len(self.by_point) < SHOWN:
                self.by_point[point] = _sum(self.by_point.get(point, "0.00"), delta["gross"])
            if len(self.differences) < SHOWN:
                version, reason = data.get("version"), data.get("reason")
                self.differences.append(
                    Difference(point=point, bill=data["bill"], type=kind, version=version, reason=reason, **delta)
                )

    def totals(self) -> "Report":
        return self.model_copy(update={"by_point": {}, "differences": [], "failures": {}})

    def fail(self, point: str, error: BaseException) -> None:
        if len(self.failures) < SHOWN:
            self.failures[point] = f"{type(error).__name__}: {error}"

    def merge(self, other: "Report") -> None:
        """`other` covers other points."""
        for name in ("points", "bills_checked", "corrections", "new_bills", "holds"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for name in ("net", "vat", "gross", "moved"):
            setattr(self, name, _sum(getattr(self, name), getattr(other, name)))
        self.by_point = dict([*self.by_point.items(), *other.by_point.items()][:SHOWN])
        self.failures = dict([*self.failures.items(), *other.failures.items()][:SHOWN])
        self.differences = [*self.differences, *other.differences][:SHOWN]


def _sum(first: str, second: str) -> str:
    return money(grosz_of(first) + grosz_of(second))
