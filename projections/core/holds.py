"""The ways in which a calculation declines to give an amount."""

from collections.abc import Iterable

from events.envelope import AnyEvent


def labels(events: Iterable[AnyEvent]) -> str:
    """Names events in a message."""
    return ", ".join([event.label for event in events][:10])


class Hold(Exception):
    """Something that the bill needs is missing or contradictory. The message says what to send."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message


class NeedsHistory(Exception):
    """The calculation reached back past what was loaded; load the whole point and calculate again."""


class TooMuchAtOnce(Exception):
    """A point exceeds a limit on its output; nothing is issued for it."""
