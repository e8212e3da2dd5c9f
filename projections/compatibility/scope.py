"""Checkpoints have replaced these rules. The whole history is always a right answer."""

from datetime import date

from projections.core.calendar import EARLIEST, LATEST
from projections.core.corrections.news import measurement_reach
from projections.core.facts.point import Point

__all__ = ["first_day", "measurement_reach", "readings_needed_from"]


def first_day(point: Point, seen: int, recorders: list[str], since: date = LATEST) -> date:
    return EARLIEST


def readings_needed_from(point: Point) -> date:
    return EARLIEST
