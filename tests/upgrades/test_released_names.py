"""Python names of earlier releases."""

from importlib import import_module

import pytest

from projections.aliases import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_an_old_import_path_gives_the_moved_module_itself(old):
    assert import_module(old) is import_module(MOVED[old])


def test_an_old_module_can_be_imported_from_its_package():
    from projections.core import gauge
    from projections.core.volumes.metering import Gauge

    assert gauge.Gauge is Gauge
