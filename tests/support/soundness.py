"""What any document must satisfy on its own. `bill` checks it on everything that a test is issued."""

import json
import re
from datetime import datetime
from fractions import Fraction

from events.bundled import bundled_events
from events.outputs import OUTPUTS

_TOKEN = re.compile(r"(?<![\w.])\d+(?:\.\d+)?|[−+×÷()]|(?<=[\d)])/(?=\d)|\bgr\b")
_UNIT = re.compile(r"/\((kWh|m3)/h\)/h")
_REMARK = re.compile(r"^\w+: | billed in advance.*| \((reduced from|the rest|\w+\)|[\d.]+ (m3|kW for))[^()]*\)?")
_SIGNS = {"−": "-", "×": "*", "÷": "/", "gr": "/100"}
_UNITS = {
    "kWh": "kWh", "m3": "m3", "month": "month", "(kWh/h)/h": "(kWh/h)·h", "(m3/h)/h": "(m3/h)·h",
    "day": "day", "case": "case",
}  # fmt: skip
_BESIDE_REGISTERS = ("meter.recorded", "meter.faulted", "meter.verification_expired")
_PLAIN_PRODUCTS = ("distribution_variable", "subscription", "service_bonus", "service", "correction_limit")


def value_of(formula):
    """Works a formula out as a reader would, in zł."""
    tokens = _TOKEN.findall(_UNIT.sub("", _REMARK.sub("", formula)))
    code = " ".join(f"F('{token}')" if token[0].isdigit() else _SIGNS.get(token, token) for token in tokens)
    return eval(code or "0", {"F": Fraction})


def assert_sound(documents, events):
    kinds = {(event.source, event.id): event.type for event in bundled_events()}
    kinds |= {(event["source"], event["id"]): event["type"] for event in events}
    for document in documents:
        data, text = document["data"], json.dumps(document["data"])
        assert "None" not in text, document
        if document["type"] in OUTPUTS:
            OUTPUTS[document["type"]][1].model_validate_json(text)
        assert all(tuple(cause.values()) in kinds for cause in data.get("causes", ()))
        if {kinds[tuple(one.values())] for one in data.get("evidence", ())}.isdisjoint(_BESIDE_REGISTERS):
            _assert_registers_give_the_volume(data)
        for line in data.get("lines", ()):
            _assert_sound_line(line, {kinds[tuple(data["evidence"][index].values())] for index in line["evidence"]})


def _assert_registers_give_the_volume(data):
    """Where the registers are all that a bill rests on, it bills no more than they rose by."""
    registers = [(meter["opening"], meter["closing"]) for meter in data.get("meters", ())]
    if registers and all(map(all, registers)) and data["basis"] == "actual":
        rises = [Fraction(closing["m3"]) - Fraction(opening["m3"]) for opening, closing in registers]
        assert min(rises) < 0 or Fraction(data["m3"]) <= sum(rises), data


def _assert_sound_line(line, rests_on):
    formula, result = line["formula"].rsplit(" = ", 1)
    net, (amount, unit) = Fraction(line["net"]), line["rate"].split()
    assert result == f"{line['net']} zł" and abs(value_of(formula) - net) <= Fraction(1, 200), line
    assert datetime.fromisoformat(line["from"]) <= datetime.fromisoformat(line["to"]), line
    assert re.fullmatch(
        r"(\d[\w. ]*|price list|table \d|as agreed)(, (\d[\w. ]*|table \d|as agreed))*", line["clause"]
    ), line
    if per := unit.partition("/")[2]:
        assert line["rate"] in formula and (line["unit"] == _UNITS[per] or line["charge"] == "interruption_bonus"), line
    else:
        assert line["unit"] in ("item", "instalment") and line["quantity"] == "1", line
    if line["charge"] in _PLAIN_PRODUCTS or not per:
        rate = Fraction(amount) / (100 if unit.startswith("gr") else 1)
        assert abs(abs(Fraction(line["quantity"]) * rate) - abs(net)) < Fraction(1, 100), line
    if line["charge"] not in ("advance_set_off", "correction_limit"):
        assert "vat_rate.published" in rests_on, line
        assert (
            rests_on & {"tariff.published", "tariff.amended"}
            or "agreed" in line["clause"]
            or "resale.declared" in rests_on
        ), line
    if line["charge"] in ("gas", "distribution_variable"):
        assert "contract.started" in rests_on, line
    assert rests_on, line
