"""A healthy cluster refuses for a moment while a topic is new, or a leader or a group's coordinator moves."""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import TypeVar

from aiokafka import errors

Answer = TypeVar("Answer")

PATIENCE_SECONDS = 3.0  # less than `gasbill status` waits, so that it names a lasting refusal
_PAUSE_SECONDS = 0.05
_PASSING = (
    errors.UnknownTopicOrPartitionError,
    errors.LeaderNotAvailableError,
    errors.NotLeaderForPartitionError,
    errors.CoordinatorLoadInProgressError,
    errors.CoordinatorNotAvailableError,
    errors.NotCoordinatorError,
)


async def patiently(ask: Callable[[], Awaitable[Answer]], seconds: float = PATIENCE_SECONDS) -> Answer:
    """Raises the broker's own error if it lasts."""
    deadline = monotonic() + seconds
    while monotonic() < deadline:
        try:
            return await ask()
        except _PASSING:
            await asyncio.sleep(_PAUSE_SECONDS)
    return await ask()
