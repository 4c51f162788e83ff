"""Private names that released pickles hold, and what stands for each now."""

import pkgutil
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_RECORD = "types:SimpleNamespace"  # takes any attributes; pickles.py reads them
_FACTORIES = ("rbf", "rbf_matern", "matern", "radial", "from_parameters", "sample_ball")
_MOVED = {
    "_feature_map": {"decode": "fastfood._maps.feature_map:decode"},
    "_factories": {name: f"fastfood:{name}" for name in _FACTORIES}
    | {"_call_scipy": f"{__name__}:call_scipy"},
    "_hoeffding": {"components_for": "fastfood:components_for"},
    "_mmd": {"MMDResult": "fastfood._two_samples.mmd:MMDResult", "mmd_test": "fastfood:mmd_test"},
    "_moved": {"call_scipy": f"{__name__}:call_scipy"},
    "_support.moved": {"call_scipy": f"{__name__}:call_scipy"},
    "_persistence": {name: f"fastfood:{name}" for name in ("load", "save")},
    "_transform": {name: f"fastfood:{name}" for name in ("fwht", "ifwht")},
    "_learning": {},
    "_learning.explanation": {"Explanation": "fastfood:Explanation"},
    "_learning.functions": {"Functions": "fastfood._solvers.ridge.functions:Functions"},
    "_table_schema": {"Schema": _RECORD},
    "_estimators.ridge_equations": dict.fromkeys(("Features", "Kept", "Ridge", "Sums"), _RECORD),
}


def call_scipy(distribution: str, method: str, *arguments: Any) -> Any:
    return pkgutil.resolve_name(f"scipy.stats:{distribution}.{method}")(*arguments)


def _find(homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(name)
    return pkgutil.resolve_name(homes[name])


class _MovedModules:
    """An import hook that makes a moved module when a pickle asks for it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_moved = name.startswith("fastfood.") and name.removeprefix("fastfood.") in _MOVED
        return ModuleSpec(name, self, is_package=True) if is_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = _MOVED[module.__name__.removeprefix("fastfood.")]
        vars(module)["__getattr__"] = partial(_find, homes)


def register() -> None:
    # It comes first, since a stale folder of an old name would pass for a namespace package.
    sys.meta_path.insert(0, _MovedModules())
