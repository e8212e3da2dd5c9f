"""No document changes unnoticed, down to its clauses, formulas and evidence.

The digests are the core's own output, so they show change, not truth. When a change is meant, and a test of its rule
is in place, renew them with `python -m tests.core.test_unchanged`. That needs a new checkpoint format, as a stored
checkpoint holds what the old rule gave.
"""

import json
from collections import defaultdict
from functools import partial
from hashlib import blake2b
from pathlib import Path

import pytest

from projections.core.book import Book
from projections.core.corrections.checkpoints import FORMAT
from tests.support import scenarios
from tests.support.events import parsed
from tests.support.population import Population
from tests.support.untidy import Untidy

DIGESTS = Path(__file__).with_name("unchanged.json")


def generated(kind, seed, points):
    return kind(seed, points).events


HISTORIES = {path.stem: partial(scenarios.events_of, path) for path in scenarios.FILES}
HISTORIES |= {f"tidy-{seed}": partial(generated, Population, seed, 40) for seed in range(2)}
HISTORIES |= {f"untidy-{seed}": partial(generated, Untidy, seed, 20) for seed in range(3)}


def digests(name):
    book, by_point, events = Book(), defaultdict(partial(blake2b, digest_size=4)), HISTORIES[name]()
    for one in events:
        book.add(parsed(one))
        for document in book.settle() if one["type"] == "billing.run" or one is events[-1] else ():
            by_point[document["subject"]].update(json.dumps(document | {"time": None}).encode())
    return {point: digest.hexdigest() for point, digest in sorted(by_point.items())}


@pytest.mark.parametrize("name", HISTORIES)
def test_a_history_gives_the_documents_that_it_gave_before(name):
    assert digests(name) == json.loads(DIGESTS.read_text())[name]


def renewed(stored, fresh):
    changed = [name for name in fresh if stored.get(name, fresh[name]) != fresh[name]]
    if changed and stored["checkpoint format"] == FORMAT:
        raise SystemExit(f"The documents of {changed[0]} changed. Raise FORMAT in corrections/checkpoints.py first.")
    return {"checkpoint format": FORMAT} | fresh


def test_changed_documents_are_accepted_only_with_a_new_checkpoint_format():
    assert json.loads(DIGESTS.read_text())["checkpoint format"] == FORMAT
    with pytest.raises(SystemExit, match="Raise FORMAT"):
        renewed({"checkpoint format": FORMAT, "old": 1}, {"old": 2})
    assert renewed({"checkpoint format": FORMAT - 1, "old": 1}, {"old": 2})["old"] == 2
    assert renewed({"checkpoint format": FORMAT, "old": 1}, {"old": 1, "new": 2})["new"] == 2


if __name__ == "__main__":
    found = renewed(json.loads(DIGESTS.read_text()), {name: digests(name) for name in HISTORIES})
    DIGESTS.write_text("{\n" + ",\n".join(f'"{name}": {json.dumps(one)}' for name, one in found.items()) + "\n}\n")
