import random
import re
from decimal import Decimal
from pathlib import Path

import jsonschema
import pytest

from service.schemas import event_schema
from tests.support import scenarios
from tests.support.events import assert_deltas_add_up, bill, final, held, own_holds

every_scenario = pytest.mark.parametrize("path", scenarios.FILES, ids=lambda path: path.stem)


@every_scenario
def test_a_scenario_yields_its_documents(path):
    scenarios.assert_expected(path, bill(scenarios.events_of(path)))


@every_scenario
def test_a_scenario_ends_the_same_in_other_orders(path):
    events = scenarios.events_of(path)
    last_run = [one for one in events if one["type"] == "billing.run"][-1] | {"id": "last-run"}
    for seed in range(3):
        order = events + random.Random(seed).sample(events, len(events) // 3)
        random.Random(seed).shuffle(order)
        documents = bill([*order, last_run], every=4)
        expected = bill(events)
        assert own_holds(held(documents)) == own_holds(held(expected))
        unsettled = held(documents) | held(expected)
        assert final(documents, without=unsettled) == final(expected, without=unsettled)
        assert_deltas_add_up(documents)


@every_scenario
def test_every_line_rests_on_a_senders_event_and_the_lines_add_up(path):
    events = scenarios.events_of(path)
    known = {(one["source"], one["id"]) for one in events}
    for document in bill(events):
        data = document["data"]
        for line in data.get("lines", ()):
            assert {tuple(data["evidence"][index].values()) for index in line["evidence"]} & known
        if "lines" in data:
            assert sum(Decimal(line["net"]) for line in data["lines"]) == Decimal(data["net"])
            assert data["causes"]


def test_the_published_schemas_accept_real_events_and_documents():
    samples = {}
    for path in scenarios.FILES:
        events = scenarios.events_of(path)
        samples |= {one["type"]: one for one in events + bill(events) if one["type"] != "hold.updated"}
    assert len(samples) > 30
    for kind, one in samples.items():
        jsonschema.validate(one, event_schema(kind))


def test_the_map_of_clauses_names_every_scenario_and_no_other():
    page = (Path(__file__).parents[2] / "docs" / "tariffs.md").read_text("utf-8")
    assert set(re.findall(r"tests/scenarios/\w+/([\w-]+)\.jsonl", page)) == {path.stem for path in scenarios.FILES}
