"""The seeds of a property test."""

import os

import pytest


def every_seed(quick, wide):
    """`make test` takes the first few, and `make test-wide` the rest. GASBILL_TEST_SEEDS=N takes the first N."""
    if asked := os.environ.get("GASBILL_TEST_SEEDS"):
        quick = wide = int(asked)
    later = [pytest.param(seed, marks=pytest.mark.wide) for seed in range(quick, wide)]
    return pytest.mark.parametrize("seed", [*range(quick), *later])
