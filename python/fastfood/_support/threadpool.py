"""Lets threadpoolctl see and limit libmckernel's threads, without importing it first."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from fastfood import _binding


def _register(threadpoolctl: Any) -> None:
    if not hasattr(threadpoolctl, "register"):  # before 3.2
        return

    class McKernelController(threadpoolctl.LibController):
        user_api = internal_api = "mckernel"
        filename_prefixes = ("libmckernel",)
        check_symbols = ("mck_get_num_threads",)

        def get_num_threads(self) -> int:
            return self.dynlib.mck_get_num_threads()

        def set_num_threads(self, num_threads: int) -> None:
            self.dynlib.mck_set_num_threads(num_threads)

        def get_version(self) -> str:
            return _binding.build_info()["version"]

        def set_additional_attributes(self) -> None:
            self.architecture = _binding.build_info()["isa"]

    threadpoolctl.register(McKernelController)


class _RegisterOnImport:
    """An import hook that leaves once it has seen threadpoolctl load."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "threadpoolctl":
            return None
        finders = (f for f in sys.meta_path if f is not self and hasattr(f, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, path) for finder in finders)), None)
        if spec is not None:
            self._loader, spec.loader = spec.loader, self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None and self._loader is not None
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        _register(module)


def register_when_imported() -> None:
    if sys.modules.get("threadpoolctl") is not None:
        _register(sys.modules["threadpoolctl"])
    else:
        sys.meta_path.insert(0, _RegisterOnImport())
