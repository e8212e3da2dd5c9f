"""The demo's story: a household and a plant in early 2025, with invented readings."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from events.envelope import Json, envelope

# Per cent of the year in each month, for a heated house in central Poland.
HEATING: Json = {
    "groups": ["W-3.6", "W-3.9"],
    "shares": ["17.2", "14.8", "13.1", "7.3", "3.6", "1.9", "1.5", "1.6", "3.5", "7.9", "11.9", "15.9"],
}


@dataclass(frozen=True)
class Chapter:
    text: str
    events: list[Json]


def chapters() -> Iterator[Chapter]:
    numbers = count(1)

    def event(kind: str, subject: str, day: str, data: Json) -> Json:
        return envelope("demo", f"e{next(numbers)}", kind, subject, f"2025-{day}T12:00:00Z", data)

    def reading(at: str, m3: int, stated: str) -> Json:
        return event("meter.read", "HOUSE-1", stated, {"meter": "M-1", "at": f"2025-{at}", "m3": m3})

    def month(number: int, value: str, hours: int) -> list[Json]:
        # The plant works harder by day, and obeys a restriction on 11 and 12 February.
        volumes = [(118 if hour % 24 < 12 else 70) + hour // 24 * 7 % 23 for hour in range(hours)]
        if number == 2:
            volumes[240:288] = [50] * 48
        stated, start = f"0{number + 1}-01", f"2025-0{number}-01T06:00:00+01:00"
        return [
            event("calorific_value.published", "WARSAW-1", stated, {"month": f"2025-0{number}", "kwh_per_m3": value}),
            event("meter.recorded", "PLANT-1", stated, {"meter": "M-2", "start": start, "m3": volumes}),
        ]

    def run(through: str) -> Json:
        return event("billing.run", "all", through, {"through": f"2025-{through}"})

    common = {"from": "2025-01-01", "area": "WARSAW-1"}
    house = {"contract": "C-1", "customer": "K-1", "sale": {"tariff": "rcekoenergia", "group": "G-1"}}
    house |= {"distribution": {"tariff": "psg", "group": "W-3.6_WA"}, **common}
    plant: Json = {"contract": "C-2", "customer": "K-2", "capacity": 1800, "hourly": True, **common}
    plant["distribution"] = {"tariff": "psg", "group": "W-6B.1_WA"}
    yield Chapter(
        "A household and a plant sign contracts, and their meters report January.",
        [
            event("contract.started", "HOUSE-1", "01-01", house),
            event("contract.started", "PLANT-1", "01-01", plant),
            reading("01-01", 1000, "01-01"),
            reading("02-01", 1310, "02-01"),
            *month(1, "11.300", 744),
            event("profile.published", "psg", "01-01", {"valid_from": "2025-01-01", **HEATING}),
        ],
    )
    yield Chapter("January is billed.", [run("02-01")])
    yield Chapter(
        "The plant's recorder reports February. The household's reading does not come.", month(2, "11.254", 672)
    )
    yield Chapter("February is billed, the household's on an estimate that follows the heating season.", [run("03-01")])
    yield Chapter("The late reading arrives, and corrects the estimate.", [reading("03-01", 1550, "03-09")])
    yield Chapter("The reading of 1 February was wrong. Its correction moves 20 m3.", [reading("02-01", 1290, "03-12")])
    rates = {"W-3.6_WA": {"variable": "4.250 gr/kWh"}, "W-6B.1_WA": {"variable": "2.600 gr/kWh"}}
    yield Chapter(
        "The distribution rates change, back-dated to 11 February.",
        [event("tariff.amended", "psg", "03-14", {"valid_from": "2025-02-11", "groups": rates})],
    )
    restriction = {"ref": "R-1", "from": "2025-02-11", "to": "2025-02-13", "allowed": 600, "cause": "maintenance"}
    yield Chapter(
        "A restriction that the plant obeyed in February is reported late, and earns a bonus.",
        [event("restriction.imposed", "PLANT-1", "03-20", restriction)],
    )
