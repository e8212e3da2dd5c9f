"""The console's messages, numbers and dates."""

import re

import pytest

from service.operations.dead_letters import cause_of
from service.web.language import language
from service.web.messages import translated
from service.web.sentences import event_sentence, hold_sentence
from tests.support import catalog, scenarios
from tests.support.events import bill, reading

POLISH = language("pl")


def test_every_message_is_translated_with_the_same_placeholders():
    """`python -m tests.support.catalog` adds new ones to the catalog."""
    found = catalog.translations()
    assert sorted(found) == catalog.messages()
    for message, polish in found.items():
        assert polish and sorted(re.findall(r"%\S{0,12}?s", polish)) == sorted(re.findall(r"%\S{0,12}?s", message))


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("en", "Reading of 1 November 2025: meter M-1 showed 12,345.5 m³"),
        ("pl", "Odczyt z 1 listopada 2025: gazomierz M-1 wskazał 12\xa0345,5 m³"),
    ],
)
def test_an_event_reads_as_a_sentence_with_its_languages_forms(code, expected):
    assert event_sentence(language(code), reading("2025-11-01", 12345.5)) == expected


def test_every_event_and_hold_of_the_scenarios_has_a_sentence_with_no_type_or_id_in_it():
    for events in map(scenarios.events_of, scenarios.FILES):
        for one in (one for one in [*events, *bill(events)] if one["type"] != "hold.updated"):
            sentences = [event_sentence(POLISH, one)]
            sentences += [hold_sentence(POLISH, one["data"])] if one["type"] == "bill.held" else []
            assert not re.search(r"[a-z]\.[a-z]|example/", " ".join(sentences)), sentences
            assert one["type"] != "bill.held" or len(sentences[1].split()) > 4


def test_a_commands_message_is_translated_inside_what_names_its_place():
    text = "a.csv: line 3: Stan: '12oo' is not a number"
    assert translated(POLISH, text) == "a.csv: wiersz 3: Stan: '12oo' nie jest liczbą"
    assert translated(POLISH, "100% unknown") == "100% unknown"


def test_a_dead_letters_cause_keeps_the_names_of_fields_and_drops_the_values():
    misnamed = "unknown field 'metter' (did you mean 'meter'?)"
    assert cause_of(misnamed) == misnamed
    assert cause_of("m3 is '12,5' on 2025-01-01") == "m3 is … on …"
