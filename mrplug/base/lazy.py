"""Packages whose contents are imported on first use, so that a start pays only for its needs."""

import ast
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_listed: dict[str, list[str]] = {}


def lazy_package(name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from the `__init__.pyi` beside it.

    In that stub, which type checkers read too, `from .api import fit as fit` makes `fit` a public
    name, and `from . import work as work` lets `package.work` import that module, which stays
    private. No public name may also be that of a module in the package.
    """
    stub = Path(sys.modules[name].__file__ or "").with_suffix(".pyi")
    imports = [n for n in ast.parse(stub.read_bytes()).body if isinstance(n, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    _listed[name] = [f"{name}.{home or item}" for item, home in homes.items()]
    public = sorted(item for item, home in homes.items() if home)

    def find(item: str) -> Any:
        if item not in homes:
            raise AttributeError(f"module {name!r} has no attribute {item!r}")
        module = importlib.import_module(f"{name}.{homes[item] or item}")
        return getattr(module, item) if homes[item] else module

    return find, public.copy, public


def listed_modules(package: str) -> list[str]:
    """The modules that an imported package loads on demand; none if it is not a lazy one."""
    return _listed.get(package, [])
