"""The date, which the core is never left to find out for itself."""

from datetime import date, datetime

from events.values import WARSAW


def today() -> date:
    """In Warsaw."""
    return datetime.now(WARSAW).date()
