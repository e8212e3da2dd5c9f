"""What a long history costs a correction."""

import statistics
import time
from collections.abc import Iterator
from datetime import date, timedelta

from benchmarks import fleet
from benchmarks.rig import Rig
from events.bundled import FOLDER, read_tariff
from projections.shared import SharedCache
from service.roles.worker import work_batch
from tests.support.population import month_after, six

END = date(2026, 1, 1)
YEARS = (1, 10)
_CORRECTIONS = 40


def _plants() -> Iterator[tuple[str, bytes]]:
    """Under alchemia's rules, whose limit on under-billing makes a correction the most work."""
    first = END.replace(year=END.year - max(YEARS))
    tariff = read_tariff((FOLDER / "alchemia.toml").read_text("utf-8"))[1] | {"valid_from": first}
    yield fleet.encoded("tariff.published", "long", "t", first, **tariff)
    for month in (month_after(first, n) for n in range(12 * max(YEARS))):
        yield fleet.encoded("calorific_value.published", "L", str(month), month, month=f"{month:%Y-%m}", kwh_per_m3=11)
    for years in YEARS:
        point, start = f"plant-{years}", END.replace(year=END.year - years)
        terms = {"from": start, "distribution": {"tariff": "long", "group": "G-1"}, "capacity": 450, "hourly": True}
        yield fleet.encoded("contract.started", point, "c", start, contract="C", customer="K", area="L", **terms)
        for day in (start + timedelta(n) for n in range((END - start).days)):
            hours = [30] * fleet.hours_in(day, day + timedelta(1))
            yield fleet.encoded(
                "meter.recorded", point, str(day), day + timedelta(1), meter="M", start=six(day), m3=hours
            )
        yield fleet.encoded("billing.run", point, "run", END, through=END)


async def correction_milliseconds(rig: Rig) -> dict[int, float]:
    """The median time to store one corrected hour of the last month and issue its correction, by years of history."""
    await rig.append(_plants())
    async with rig.serving("worker"):
        await rig.until_idle(published=False)
    cache, times = SharedCache(), {years: list[float]() for years in YEARS}
    for number in range(_CORRECTIONS):
        for years in YEARS:
            hour = {"meter": "M", "start": six(END - timedelta(9)) + timedelta(hours=number), "m3": [31]}
            started = time.perf_counter()
            await rig.append(
                [fleet.encoded("meter.recorded", f"plant-{years}", f"x{number}", END + timedelta(3), **hour)]
            )
            await work_batch(rig.connection, cache, False, 10)
            times[years].append(1000 * (time.perf_counter() - started))
    corrected = await rig.connection.fetchval("SELECT count(*) FROM events WHERE type = 'bill.corrected'")
    assert corrected == _CORRECTIONS * len(YEARS), corrected
    return {years: statistics.median(found) for years, found in times.items()}
