"""A packed document comes back byte for byte, or not at all."""

import json
from contextlib import suppress
from hashlib import sha256

import zstandard

from events import packing
from tests.support.events import bill, quarter


def test_the_dictionary_is_the_one_that_stored_documents_were_packed_with():
    found = sha256(packing.DICTIONARY.read_bytes()).hexdigest()
    assert found == "46c0e7cb9a3194af737fc839ea5d48159a9118d6a77f0bd6e3d2fb8b4df0a391"


def test_a_document_comes_back_as_it_was_and_a_body_that_was_never_packed_too():
    text = json.dumps(bill(quarter())[0] | {"subject": "Żółć \u2028"}, ensure_ascii=False, separators=(",", ":"))
    stored = packing.packed(text.encode())
    assert len(stored) < len(text) / 3
    assert packing.unpacked(stored) == packing.unpacked(text) == text


def test_a_damaged_body_never_gives_another_text():
    text = json.dumps(bill(quarter())[0])
    stored = packing.packed(text.encode())
    places, harmless = range(16, len(stored) - 4), 0
    for place in places:
        damaged = stored[:place] + ("A" if stored[place] != "A" else "/") + stored[place + 1 :]
        with suppress(zstandard.ZstdError):
            assert packing.unpacked(damaged) == text
            harmless += 1
    assert harmless < len(places) / 50
