"""Further rows of the benchmark, a module for each subject.

A module has `ROWS`, and `MAKERS`: for the name of each of its inputs, a function that gets the
`Workloads` and a path, and makes that file or folder.
"""

import importlib
import pkgutil


def modules():
    return [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
