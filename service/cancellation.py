"""aiokafka lets the cancellation of its own tasks escape to the caller when it loses a broker."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

Result = TypeVar("Result")


async def unless_cancelled(work: Awaitable[Result]) -> Result:
    """A cancellation that nobody asked of this task becomes an ordinary failure, which can be retried."""
    try:
        return await work
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise ConnectionAbortedError("a client library cancelled its own request") from None
