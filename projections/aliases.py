"""Released import paths of modules that have moved. New code imports the new paths."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "projections.core.folding": "projections.core.facts.statements",
    "projections.core.tariffs": "projections.core.facts.tariffs",
    "projections.core.catalog": "projections.core.facts.catalog",
    "projections.core.conditions": "projections.core.facts.conditions",
    "projections.core.contracts": "projections.core.facts.contracts",
    "projections.core.registers": "projections.core.facts.registers",
    "projections.core.recordings": "projections.core.facts.recordings",
    "projections.core.point": "projections.compatibility.point",
    "projections.core.gauge": "projections.core.volumes.metering",
    "projections.core.estimates": "projections.core.volumes.estimates",
    "projections.core.conversion": "projections.core.volumes.conversion",
    "projections.core.allocation": "projections.core.volumes.allocation",
    "projections.core.period": "projections.core.volumes.period",
    "projections.core.plausibility": "projections.core.volumes.plausibility",
    "projections.core.profiles": "projections.core.groups.criteria",
    "projections.core.qualification": "projections.core.groups.qualification",
    "projections.core.flags": "projections.core.groups.flags",
    "projections.core.pricing": "projections.core.bills.pricing",
    "projections.core.one_offs": "projections.core.bills.one_offs",
    "projections.core.advances": "projections.core.bills.advances",
    "projections.core.ledger": "projections.core.corrections.ledger",
    "projections.core.measurement_errors": "projections.compatibility.waivers",
    "projections.core.waivers": "projections.compatibility.waivers",
    "projections.core.scope": "projections.compatibility.scope",
    "projections.core.causes": "projections.core.corrections.causes",
    "projections.core.documents": "projections.core.corrections.documents",
    "projections.core.charges.occasion": "projections.core.charges.one_off",
    "projections.core.running": "projections.core.open_period",
}


class _Aliases:
    """Gives the module itself under its old name, so that classes and patches are shared."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.append(_Aliases())
