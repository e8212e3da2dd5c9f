"""A rebuild of the read models, on a connection with no time limit, recorded in the log."""

from collections.abc import Callable

from projections.rebuild import rebuild
from service import database
from service.operations.actions import log_action
from service.settings import Settings


async def rebuild_read_models(settings: Settings, by: str, progress: Callable[[int], None] = lambda count: None) -> int:
    async with database.session(settings) as connection:
        points = await rebuild(connection, progress)
        await log_action(connection, "read_models.rebuilt", by, {"points": points})
    return points
