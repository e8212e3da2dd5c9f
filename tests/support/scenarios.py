"""The scenario files: NAME.jsonl holds events, and NAME.expected.json the documents that they must yield."""

import json
from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from tests.support.events import assert_deltas_add_up, booked, charges, held, standing

_ALL = sorted((Path(__file__).parents[1] / "scenarios").rglob("*.jsonl"))
# These are about what the command reads and says, and the others about the core.
COMMAND_FILES = [path for path in _ALL if path.parent.name in ("tables", "mistakes")]
FILES = [path for path in _ALL if path not in COMMAND_FILES]
_COMPARED_AS = dict.fromkeys(("m3", "kwh", "wk"), lambda value: Decimal(str(value)))
_COMPARED_AS |= dict.fromkeys(("start", "end"), datetime.fromisoformat)


def events_of(path):
    return [json.loads(line) for line in path.read_text("utf-8").splitlines()]


def _by_bill(documents):
    found = defaultdict(list)
    for document in documents:
        found[document["point"], document["kind"], document["day"]].append(document)
    return found


def assert_expected(path, documents, errors=""):
    """Only what the file gives is compared."""
    expected = json.loads(path.with_suffix(".expected.json").read_text("utf-8"))
    assert_deltas_add_up(documents)
    for customer, amount in expected.get("booked", {}).items():
        assert booked(documents)[customer] == Decimal(amount)
    if "m3_at_most" in expected:
        assert sum(Decimal(d["m3"]) for d in standing(documents) if d["kind"] == "period") <= expected["m3_at_most"]
    assert set(expected.get("held", ())) <= {name[-10:] for name in held(documents)}
    for words in expected.get("says", ()):
        assert words in errors or any(words in (d["data"].get("message") or "") for d in documents)
    if "documents" in expected:
        _assert_documents(expected, documents)


def _assert_documents(expected, documents):
    flat = [
        d["data"] | d["data"]["period"] | {"type": d["type"], "point": d["subject"], "charges": charges(d)}
        for d in documents
        if d["type"].startswith("bill.")
    ]
    wanted, found = _by_bill(expected["documents"]), _by_bill(one | {"day": one["start"][:10]} for one in flat)
    assert {key: [d["type"] for d in ds] for key, ds in found.items()} == {
        key: [d["type"] for d in ds] for key, ds in wanted.items()
    }
    for key in wanted:
        for want, got in zip(wanted[key], found[key], strict=True):
            got["delta"] = {total: got["delta"][total] for total in want["delta"]} if "delta" in want else None
            for field, value in want.items():
                read = _COMPARED_AS.get(field, lambda same: same)
                assert read(got[field]) == read(value), (key, field)
    if "notices" in expected:
        notices = [d["data"] | {"point": d["subject"]} for d in documents if "notice" in d["data"]]
        assert [[n["point"], n["from"], n.get("group") or n.get("flag")] for n in notices] == expected["notices"]
