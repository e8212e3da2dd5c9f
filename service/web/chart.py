"""The geometry of a point's consumption chart, which a template draws as SVG. Only pixels are floats here."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from fractions import Fraction
from math import floor, log10

from events.envelope import Json
from events.payloads.metering import MeterRead, MeterRecorded
from events.values import Exact
from projections.core.calendar import DAY, add_months, month_of, month_pieces
from projections.core.exact import decimal, ratio, rounded
from projections.core.facts.point import NOMINAL_KWH_PER_M3, Point
from projections.core.holds import Hold
from projections.core.volumes.period import Period

LEFT, RIGHT, TOP, BOTTOM = 56, 990, 22, 236
_MONTHS = 18


@dataclass
class Shape:
    """From day to day, at a mean flow in m³ a day."""

    kind: str
    start: date
    end: date
    title: str
    flow: Exact = 0


@dataclass
class Chart:
    start: date
    end: date
    shapes: list[Shape] = field(default_factory=list)

    @property
    def step(self) -> float:
        highest = max([float(shape.flow) for shape in self.shapes] + [0.4]) / 4
        unit = 10.0 ** floor(log10(highest))
        return next(unit * multiple for multiple in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if unit * multiple >= highest)

    def of(self, *kinds: str) -> list[Shape]:
        return [shape for shape in self.shapes if shape.kind in kinds]

    def x(self, day: date) -> float:
        day = min(max(day, self.start), self.end)
        return round(LEFT + (RIGHT - LEFT) * (day - self.start).days / (self.end - self.start).days, 1)

    def width(self, shape: Shape, least: float = 2) -> float:
        return round(max(least, self.x(shape.end) - self.x(shape.start) - 1), 1)

    def scale(self) -> "Scale":
        return Scale(self.step)

    def months(self) -> list[date]:
        firsts = [first for first, _ in month_pieces(self.start, self.end)]
        return firsts[:: 1 + len(firsts) // 13]


@dataclass(frozen=True)
class Scale:
    step: float

    def y(self, flow: Exact | float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * float(flow) / (4 * self.step), 1)

    def ticks(self) -> list[tuple[float, str]]:
        return [(self.y(self.step * n), f"{self.step * n:,.6g}".replace(",", "\u202f")) for n in range(5)]


def chart_of(point: Point, bills: list[Json]) -> Chart | None:
    """The last months: billed use, each day's highest hour against the capacity, restrictions and readings."""
    shapes = [
        _billed(document["data"])
        for document in bills
        if document["data"]["kind"] == "period" and document["data"]["lines"]
    ]
    for event in point.facts.latest(MeterRead):
        data = event.data
        shapes.append(Shape("reading", data.at, data.at, f"{data.meter}: {decimal(data.m3)} m³"))
    recorded = [event.data.days() for event in point.facts.stated(MeterRecorded)]
    days = [day for span in [*((shape.start, shape.end) for shape in shapes), *recorded] for day in span]
    if not days:
        return None
    end = max(days) + timedelta(4)
    chart = Chart(month_of(max(min(days), add_months(end, -_MONTHS))), end)
    for restriction in point.restrictions:
        first, last = restriction.data.days()
        title = f"≤ {decimal(restriction.data.allowed)}"
        shapes.append(Shape("restriction", first, max(last, first + DAY), title))
    shapes += _capacity_and_peaks(point, chart)
    chart.shapes = [shape for shape in shapes if shape.end >= chart.start and shape.start < chart.end]
    return chart


def _billed(data: Json) -> Shape:
    start, end = (date.fromisoformat(data["period"][edge][:10]) for edge in ("start", "end"))
    flow = ratio(Fraction(data["m3"]), max(1, (end - start).days))
    return Shape(data["basis"], start, end, f"{data['m3']} m³", flow)


def _capacity_and_peaks(point: Point, chart: Chart) -> list[Shape]:
    """Both as the volume of a whole day at that flow, so that they share the bars' axis."""
    shapes = []
    wk: Exact = NOMINAL_KWH_PER_M3
    for contract in point.contracts:
        for start, end in month_pieces(max(contract.start, chart.start), min(contract.end, chart.end)):
            period = Period(point, contract, start, end)
            for first, last, conditions in period.parts:
                if capacity := conditions.fields.capacity:
                    with suppress(Hold):  # a month with no value yet is drawn with the last one known
                        wk = period.wk()
                    per_m3 = 1 if conditions.capacity_in_m3 else wk
                    title = f"{decimal(capacity)} {conditions.network.periods.capacity_unit}"
                    shapes.append(Shape("capacity", first, last, title, rounded(ratio(24 * capacity, per_m3))))
                for day in (
                    first + timedelta(n) for n in range((last - first).days if conditions.fields.hourly else 0)
                ):
                    if peak := max(period.gauge.hourly(*period.span(day, day + DAY), {}), default=0):
                        shapes.append(Shape("peak", day, day + DAY, f"{decimal(peak)} m³/h", 24 * peak))
    return shapes
