"""How far back the events since a point's last pass reach."""

from datetime import date, datetime

from events.payloads.base import Payload
from events.payloads.contracts import GroupDeclared
from events.payloads.metering import MeterRead, MeterRecorded, RegisterState, meter_number
from events.payloads.operations import BillingRun, EventRetracted
from events.payloads.publications import TariffAmended, TariffPublished
from events.values import WARSAW, local_date
from projections.core.calendar import DAY, EARLIEST, LATEST, month_of
from projections.core.facts.catalog import VAT_SUBJECTS
from projections.core.facts.point import Point
from projections.core.facts.reach import EVERYTHING, NOTHING, Reach


def reach_since(point: Point, seen: int) -> Reach:
    """Of the shared facts and the point's own events that took effect after a position."""
    reach = point.catalog.shared.reach_of_news([*point.subjects, *VAT_SUBJECTS], seen, point.catalog.position)
    if reach.rates < LATEST and _rounding_may_have_changed(point, seen):
        return EVERYTHING
    for event in reversed(point.events):
        if event.position <= seen or reach == EVERYTHING:
            break
        reach = reach.joined(_reach_of_own(point, event.data))
    return reach


def _reach_of_own(point: Point, data: Payload) -> Reach:
    """Only measurements and runs are frequent enough to be worth a rule."""
    if type(data) is BillingRun:
        return NOTHING
    if type(data) is MeterRecorded:
        return Reach(volumes=measurement_reach(point, data))
    if type(data) is not MeterRead:
        return EVERYTHING
    declared = bool(point.facts.stated(GroupDeclared))
    if declared and data.qualifying:  # it moves the year for which an earlier declaration holds
        return EVERYTHING
    # A reading can also set the day from which a new group applies.
    rates = month_of(data.at) if declared or data.qualifying else LATEST
    return Reach(volumes=measurement_reach(point, data), rates=rates, readings_by_day=data.at - DAY)


def _rounding_may_have_changed(point: Point, seen: int) -> bool:
    """Whether a reading is rounded also changes the days before it."""
    if all(type(event.data.m3) is int for event in point.facts.stated(MeterRead)):
        return False
    shared, position = point.catalog.shared, point.catalog.position
    news = (event.data for subject in point.subjects for event in shared.events_between(subject, seen, position))
    return any(isinstance(data, TariffPublished | TariffAmended | EventRetracted) for data in news)


def measurement_reach(point: Point, data: Payload) -> date:
    """The first day whose volume a reading or recording can change."""
    marks: list[RegisterState] = [event.data for event in point.facts.stated(MeterRead)]
    steps = 2 if any(mark.by == "check" for mark in marks if isinstance(mark, MeterRead)) else 1
    if isinstance(data, RegisterState):
        number = meter_number(data.meter)
        earlier = sorted({mark.at for mark in marks if mark.at < data.at and meter_number(mark.meter) == number})
        stays = (stay for chain in point.chains for stay in chain.stays_of(data.meter))
        installed = [opens for opens, _ in stays if opens < data.at]
        return max([earlier[-steps] if len(earlier) >= steps else EARLIEST, *installed])
    assert isinstance(data, MeterRecorded)
    day = local_date(data.start)
    if isinstance(data.start, datetime) and data.start.astimezone(WARSAW).hour < 6:
        day -= DAY
    # It also changes how the gaps between the readings around it are filled.
    stretches = (stretch for chain in point.chains for stretch in chain.overlapping(day, day + DAY))
    return min([day, *(stretch.start for stretch in stretches)])
