"""The operators of mrcalc, on float32 or complex64 arrays. Truth values may come out as bool."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Operator:
    count: int
    function: Callable[..., Any]
    takes_complex: bool = True


def _round(values: np.ndarray) -> np.ndarray:
    """Halves go away from zero. Adding just under a half leaves large whole numbers alone."""
    return np.trunc(values + np.copysign(np.nextafter(np.float32(0.5), np.float32(0)), values))


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Part by part, since `1j * inf` has a real part of NaN."""
    values = np.empty_like(real + imaginary, np.complex64)
    values.real, values.imag = real, imaginary
    return values


def _project(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "c":
        return values
    pole = _complex(np.array(np.inf, np.float32), np.copysign(np.float32(0), values.imag))
    return np.where(np.isinf(values), pole, values)


_UNARY: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "neg": np.negative,
    "sqrt": np.sqrt,
    "not": lambda a: a == 0,
    "isnan": np.isnan,
    "isinf": np.isinf,
    "finite": np.isfinite,
    "real": np.real,
    "imag": np.imag,
    "phase": np.angle,
    "conj": np.conj,
    "proj": _project,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    **{name: getattr(np, name) for name in ("cos", "sin", "tan", "cosh", "sinh", "tanh")},
    **{f"a{f}": getattr(np, f"arc{f}") for f in ("cos", "sin", "tan", "cosh", "sinh", "tanh")},
}
_BINARY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "pow": np.power,
    "eq": np.equal,
    "neq": np.not_equal,
    "and": lambda a, b: (a != 0) & (b != 0),
    "or": lambda a, b: (a != 0) | (b != 0),
    "xor": lambda a, b: (a != 0) ^ (b != 0),
}
_REAL_UNARY: dict[str, Callable[..., Any]] = {"round": _round, "ceil": np.ceil, "floor": np.floor}
_REAL_BINARY: dict[str, Callable[..., Any]] = {
    # As in MRtrix3, the first operand stands if either is NaN.
    "min": lambda a, b: np.where(b < a, b, a),
    "max": lambda a, b: np.where(a < b, b, a),
    "lt": np.less,
    "gt": np.greater,
    "le": np.less_equal,
    "ge": np.greater_equal,
    "complex": _complex,
    "polar": lambda size, angle: _complex(size * np.cos(angle), size * np.sin(angle)),
}
OPERATORS = {
    **{f"-{name}": Operator(1, function) for name, function in _UNARY.items()},
    **{f"-{name}": Operator(2, function) for name, function in _BINARY.items()},
    **{f"-{name}": Operator(1, function, False) for name, function in _REAL_UNARY.items()},
    **{f"-{name}": Operator(2, function, False) for name, function in _REAL_BINARY.items()},
    "-if": Operator(3, lambda test, yes, no: np.where(test != 0, yes, no)),
    "-replace": Operator(3, lambda values, old, new: np.where(values == old, new, values)),
}
