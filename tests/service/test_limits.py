"""Input beyond the limits is refused by name, by a process that has too little memory to take it whole."""

import json
import resource
import subprocess
import sys

import pytest

from tests.support.events import event, household, reading, run

MEMORY_BYTES = 400_000_000


def line(one):
    return json.dumps(one) + "\n"


def recording(count):
    return event("meter.recorded", meter="M-1", start="2025-01-01T06:00:00+01:00", m3=[1] * count)


CASES = {
    "one endless event": (lambda: ['{"data":"', *["x" * 1_000_000] * 450], "too large"),
    "one endless row": (lambda: ["point,meter,at,m3\n", *["x" * 1_000_000] * 450], "more than 20000 characters"),
    "one endless array": (lambda: ['[{"data":"', *["x" * 1_000_000] * 450], "too large"),
    "nesting": (lambda: ['{"data":' + "[" * 400_000 + "]" * 400_000 + "}"], "nest"),
    "values": (lambda: [line(recording(200_000))], "9000"),
    "exponent": (lambda: [line(reading("2025-01-01", "1e999999999"))], "m3"),
    "dates": (lambda: [line(household(start="0001-01-01"))], "1990"),
    "run": (lambda: [line(household()), line(run("2099-01-01"))], "future"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_refused_under_a_cap_on_memory(name, tmp_path):
    parts, cause = CASES[name]
    with (path := tmp_path / "input").open("w") as file:
        file.writelines(parts())
    done = subprocess.run(
        [sys.executable, "-m", "service", "bill", path],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES)),
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    path.unlink()
    assert (done.returncode, done.stdout) == (2, ""), done.stderr[-500:]
    assert cause in done.stderr.replace(str(path), "")
