"""A digest of all that a function can reach: its code, its globals, and theirs in turn.

It is taken from the objects in memory, so it describes what this process really runs, whatever has
happened to the files since. Code of the libraries whose versions are in the cache's key counts by
its name. Anything that cannot be accounted for gives no digest, and the kernel is then traced.
"""

import dis
import hashlib
import importlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import jax
import numpy as np

VERSIONED = {"jax", "jaxlib", "ml_dtypes", "numpy", "opt_einsum", "scipy"}
# The rest of the standard library may look at files, the clock or the environment.
PURE = {"builtins", "cmath", "collections", "contextlib", "copy", "dataclasses", "enum"}
PURE |= {"fractions", "functools", "itertools", "math", "numbers", "operator", "types", "typing"}
OUTWARD = {"open", "input", "eval", "exec", "globals", "__import__"}
NUMPY_OUTWARD = {"random", "load", "loadtxt", "genfromtxt", "fromfile", "memmap"}
PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.dtype)
BOOKKEEPING = ("__annotations__", "__dataclass_fields__", "__dataclass_params__", "_abc_impl")
MAX_OBJECTS = 20_000


class _Opaque(Exception):
    pass


def fingerprint(value: Any) -> str | None:
    walk = _Walk()
    with suppress(Exception):
        walk.add(value)
        walk.add_class_methods()
        return walk.digest.hexdigest()
    return None


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        # The objects are kept, so that no other can take the same id.
        self._seen: dict[int, tuple[int, Any]] = {}
        self._attributes: set[tuple[str, str]] = set()
        self._names: set[str] = set()
        self._class_methods: list[tuple[str, Any]] = []

    def add_class_methods(self) -> None:
        """Those that some code names. The others build the constants, and may well read files."""
        while named := [item for item in self._class_methods if item[0] in self._names]:
            self._class_methods.remove(named[0])
            self.add(named[0])

    def note(self, *facts: object) -> None:
        self.digest.update(ascii(facts).encode())

    def add(self, value: Any, names: tuple[str, ...] = ()) -> None:
        """`names` are those in the code that uses `value`, and so all it can take from a module."""
        kind = type(value)
        if kind in PLAIN or isinstance(value, np.dtype | np.generic):
            self.note(kind.__name__, value)
        elif kind is TypeVar:  # in the annotations of an inner function
            self.note(value.__name__)
        elif isinstance(value, ModuleType):
            self._module(value, names)
        elif kind in (tuple, frozenset):  # Python shares these or not as it pleases
            self._items(value, names)
        elif id(value) in self._seen:
            self.note("again", self._seen[id(value)][0])
        elif len(self._seen) > MAX_OBJECTS:
            raise _Opaque
        else:
            self._seen[id(value)] = len(self._seen), value
            self._object(value, names)

    def _items(self, items: Any, names: tuple[str, ...]) -> None:
        self.note(type(items).__name__, len(items))
        for item in sorted(items, key=ascii) if isinstance(items, set | frozenset) else items:
            self.add(item, names)
            if isinstance(items, dict):
                self.add(items[item], names)

    def _object(self, value: Any, names: tuple[str, ...]) -> None:
        kind = type(value)
        if name := _library_name(value):
            self.note(name)
        elif isinstance(value, np.ndarray | jax.Array):
            array = np.asarray(value)
            if array.dtype.hasobject:
                raise _Opaque
            self.note(array.dtype, array.shape, getattr(value, "weak_type", None))
            self.digest.update(array.tobytes())
        elif kind in (list, set, dict):
            self._items(value, names)
        elif isinstance(value, FunctionType):
            self._function(value)
        elif isinstance(value, type):
            self._class(value)
        elif isinstance(value, partial):
            self.add((value.func, value.args, value.keywords), names)
        elif isinstance(value, BuiltinFunctionType) and isinstance(value.__self__, type):
            self.add((value.__self__, value.__name__))  # such as a named tuple's `tuple.__new__`
        elif isinstance(value, MethodType):
            self.add((value.__func__, value.__self__), names)
        elif isinstance(value, property):
            self.add(value.fget)
        elif hasattr(value, "__wrapped__") and not hasattr(value, "jvp"):
            self.add((kind.__name__, value.__wrapped__))  # jit, cache, staticmethod and the like
        else:
            self.add((kind, _state(value)), names)

    def _function(self, function: FunctionType) -> None:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        names: tuple[str, ...] = ()
        if _is_library(function.__globals__.get("__name__", "")):
            self.note(function.__code__.co_qualname)  # made by a library, around someone's function
        else:
            facts, names, read, imports = _read_code(function.__code__)
            self.note(facts, _source(function.__code__.co_filename))
            self._names.update(names)
            for name in read:
                if name in function.__globals__:
                    self.note(name)
                    self.add(function.__globals__[name], names)
                elif name in OUTWARD:
                    raise _Opaque
            for name in imports:
                self.add(importlib.import_module(name, function.__globals__["__package__"]), names)
                self.add(sys.modules.get(name.partition(".")[0]), names)
        self.add((cells, function.__defaults__, function.__kwdefaults__, vars(function)), names)

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> None:
        self.note(module.__name__)
        if module.__name__ in ("numpy", "jax.numpy") and NUMPY_OUTWARD.intersection(names):
            raise _Opaque
        if _is_library(module.__name__):
            return
        if module.__name__.partition(".")[0] in sys.stdlib_module_names:
            raise _Opaque
        self.note(_source(getattr(module, "__file__", None)))
        for name in names:
            if (module.__name__, name) not in self._attributes and hasattr(module, name):
                if not isinstance(value := getattr(module, name), ModuleType):
                    self._attributes.add((module.__name__, name))
                elif not value.__name__.startswith(f"{module.__name__}."):
                    names = tuple(other for other in names if other != name)  # no endless circle
                self.add((name, value), names)

    def _class(self, kind: type) -> None:
        if kind.__module__.partition(".")[0] in sys.stdlib_module_names - PURE:
            raise _Opaque
        self.add((kind.__qualname__, kind.__bases__))
        for name, member in list(vars(kind).items()):
            code = getattr(getattr(member, "__wrapped__", member), "__code__", None)
            generated = code and code.co_filename == "<string>"
            is_slot = type(member).__name__.endswith(("_descriptor", "_tuplegetter"))
            if isinstance(member, classmethod) and not name.startswith("__"):
                self._class_methods.append((name, member))
            elif not (generated or is_slot or name in BOOKKEEPING or _is_dunder_data(name, member)):
                self.add((name, member))


def _is_dunder_data(name: str, member: Any) -> bool:
    return name.startswith("__") and not hasattr(getattr(member, "__func__", member), "__code__")


def _is_library(module: str) -> bool:
    root = module.partition(".")[0].lstrip("_")
    return root in VERSIONED or root in PURE


def _library_name(value: Any) -> str | None:
    """The name under which a library offers `value`, if it does."""
    if value is tuple.__new__:  # every named tuple's methods hold it
        return "tuple.__new__"
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if isinstance(value, np.ufunc):  # SciPy's do not say where they are from
        module = module or "scipy.special"
    if isinstance(module, str) and isinstance(name, str) and _is_library(module):
        if module.startswith("numpy") and NUMPY_OUTWARD.intersection([name, *module.split(".")]):
            raise _Opaque
        if getattr(sys.modules.get(module), name, None) is value or isinstance(value, type):
            return f"{module}.{name}"
    return None


def _state(value: Any) -> Any:
    """An object's content, as pickle would see it."""
    if isinstance(value, BuiltinFunctionType):
        raise _Opaque
    parts = value.__reduce_ex__(4)
    if isinstance(parts, str):
        raise _Opaque
    return parts[1:3], *(list(items or ()) for items in parts[3:5])


@cache
def _source(file: str | None) -> str | None:
    """Covers what a decorator was told, and attributes that are looked up by a computed name."""
    with suppress(OSError, TypeError):
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()  # type: ignore[arg-type]
    return None


@cache
def _read_code(code: CodeType) -> tuple[str, tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """A digest of code; and all its names, the globals it reads and the modules it imports."""
    constants: list[Any] = []
    names, read, imports = set(code.co_names), set[str](), set[str]()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constant, *inner = _read_code(constant)
            for found, more in zip((names, read, imports), inner):
                found.update(more)
        constants.append(sorted(map(ascii, constant)) if type(constant) is frozenset else constant)
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for k, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                imports.add("." * steps[k - 2].argval + step.argval)
    read.update(_globals_read(code))
    facts = (code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, constants)
    digest = hashlib.sha256(ascii(facts).encode()).hexdigest()
    return digest, tuple(sorted(names)), tuple(sorted(read)), tuple(sorted(imports))


def _globals_read(code: CodeType) -> Iterator[str]:
    """From the raw bytes: `dis` would take a quarter of a short warm run."""
    high = 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2]):
        name, argument = dis.opname[operation], high | low
        high = argument << 8 if name == "EXTENDED_ARG" else 0
        if name == "LOAD_GLOBAL":
            yield code.co_names[argument >> 1]  # the lowest bit is a flag
        elif name in ("LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            yield code.co_names[argument]
