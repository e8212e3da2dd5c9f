"""Breaks the core in a random sample of small ways, with mutmut, and counts how many tests/core notices."""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

FOLDER = Path("mutants")
TARGET_PERCENT = 90
# mutmut's exit codes for a mutant that passed its tests, and for one that no test reaches.
_SURVIVED = (0, 5, 33)
_FIRST = "projections.core.holds.x_labels__mutmut_1"


def mutmut(*arguments, **options):
    command = [Path(sys.executable).with_name("mutmut"), *arguments]
    # Few seeds, as a survivor runs every test that reaches it.
    return subprocess.run(command, env=os.environ | {"GASBILL_TEST_SEEDS": "3"}, check=True, text=True, **options)


def results():
    files = (json.loads(path.read_text()) for path in FOLDER.rglob("*.meta"))
    return {name: code for found in files for name, code in found["exit_code_by_key"].items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    shutil.rmtree(FOLDER, ignore_errors=True)
    mutmut("run", _FIRST)  # mutmut writes its mutants only as part of a run
    names = sorted(results())
    sample = random.Random(given.seed).sample(names, given.sample)
    mutmut("run", *sample)
    codes = results()
    survivors = sorted(name for name in sample if codes[name] is None or codes[name] in _SURVIVED)
    for name in survivors:
        print(mutmut("show", name, capture_output=True).stdout)
    killed = len(sample) - len(survivors)
    print(f"{killed} of {len(sample)} killed, sampled from {len(names)} with seed {given.seed}")
    return int(100 * killed < TARGET_PERCENT * len(sample))


if __name__ == "__main__":
    sys.exit(main())
