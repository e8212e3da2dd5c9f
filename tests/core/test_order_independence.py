"""Seeded properties over a generated population."""

from tests.support.events import assert_deltas_add_up, bill, final, held, own_holds
from tests.support.population import KINDS, Population
from tests.support.seeds import every_seed


def from_scratch(population):
    return bill([one for one in population.events if one["type"] != "billing.run"] + [population.last_run])


@every_seed(quick=3, wide=10)
def test_any_order_and_repetition_ends_in_the_from_scratch_result(seed):
    population = Population(seed, points=12)
    expected = from_scratch(population)
    documents = bill(population.disordered(seed, reach=None if seed % 2 else 60), every=9)
    assert own_holds(held(documents)) == held(expected)
    assert final(documents, without=held(documents)) == final(expected, without=held(documents))
    assert_deltas_add_up(documents)
    assert len({document["id"] for document in documents}) == len(documents)
    assert all(document["data"]["causes"] for document in documents if document["type"].startswith("bill."))


@every_seed(quick=3, wide=10)
def test_calculating_only_what_an_event_can_reach_equals_the_full_calculation(seed):
    events = Population(seed, points=5).disordered(seed, reach=25)
    assert bill(events, every=2) == bill(events, shortcuts=False, every=2)


@every_seed(quick=3, wide=10)
def test_leaving_old_readings_out_equals_the_full_calculation(seed):
    monthly = [kind for kind in KINDS if not kind[4].keys() & {"hourly", "cycle", "region"} and kind[0] > "2025"]
    events = Population(seed, points=6, kinds=monthly).disordered(seed, reach=10)
    assert bill(events, every=3) == bill(events, shortcuts=False, every=3)
