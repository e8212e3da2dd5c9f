"""The daily run."""

import logging
from datetime import datetime, time, timedelta

from events import store
from events.envelope import OPERATOR_SOURCE
from events.payloads.operations import ALL_POINTS
from events.store import Pool
from events.values import WARSAW
from projections.shared import SharedCache
from service import kafka
from service.operations.runs import run_row, tariff_warnings
from service.runtime import Runtime
from service.settings import Settings

log = logging.getLogger(__name__)
_LONGEST_SLEEP_SECONDS = 60  # the clock can jump


def latest_slot(now: datetime, at: time) -> datetime:
    today = datetime.combine(now.astimezone(WARSAW).date(), at.replace(tzinfo=None), WARSAW)
    return today if today.timestamp() <= now.timestamp() else today - timedelta(1)


async def run_if_due(pool: Pool, settings: Settings, slot: datetime) -> bool:
    """A slot missed during an outage is made up. Its id is the date, so several copies store one run."""
    run_id = f"daily-{slot.date()}"
    due = await pool.fetchval(
        """SELECT (SELECT stored_at FROM events ORDER BY position LIMIT 1) < $1
        AND NOT EXISTS (SELECT FROM events WHERE id = $2 AND source = $3)""",
        slot, run_id, OPERATOR_SOURCE,
    )  # fmt: skip
    if not due:
        return False
    await kafka.wait_until_stored(settings, pool)  # or it would estimate what has already been read
    through = settings.run_through(slot.date())
    async with pool.acquire() as connection:
        await store.append(connection, [run_row(run_id, ALL_POINTS, through, slot)])
        for warning in await tariff_warnings(connection, SharedCache(), slot.date()):
            log.warning(warning)
    log.info("daily run stored", extra={"through": through})
    return True


async def schedule(runtime: Runtime) -> None:
    at = runtime.settings.schedule
    if at == "off":
        return

    async def attempt() -> None:
        await run_if_due(runtime.pool, runtime.settings, latest_slot(datetime.now(WARSAW), at))

    while await runtime.until_done("scheduler", attempt):
        now = datetime.now(WARSAW)
        wait = (latest_slot(now, at) + timedelta(1)).timestamp() - now.timestamp()
        await runtime.sleep(min(wait + 0.01, _LONGEST_SLEEP_SECONDS))
