"""The types in which voxels are stored: their names, and fitting values into them."""

import numpy as np

TYPES = {"Bit": "?", "Int8": "i1", "UInt8": "u1", "Float32": "f4", "Float64": "f8"}
TYPES |= {f"{name}{8 * n}": f"{name[0].lower()}{n}" for name in ("Int", "UInt") for n in (2, 4, 8)}
TYPES |= {"CFloat32": "c8", "CFloat64": "c16"}
UNSCALED = (0.0, 1.0)


def parse_datatype(text: str) -> np.dtype:
    """The type that a name such as "int16" or "Float32BE" stands for. Raises ValueError."""
    for name, code in TYPES.items():
        for ending, order in (("", "="), ("le", "<"), ("be", ">")):
            if text.lower() == name.lower() + ending:
                return np.dtype(order + code)
    raise ValueError(
        f'unknown data type "{text}"; the types are {", ".join(TYPES).lower()}, '
        "with le or be appended to set the byte order"
    )


def datatype_name(dtype: np.dtype) -> str:
    """A type's name in a `.mif` header, such as "Int16LE"."""
    name = next((n for n, code in TYPES.items() if dtype.newbyteorder("=") == code), dtype.name)
    return name + {"<": "LE", ">": "BE", "|": ""}[dtype.str[0]]


def to_stored(
    values: np.ndarray, dtype: np.dtype, scaling: tuple[float, float] = UNSCALED
) -> tuple[np.ndarray, int]:
    """Values as they are stored, and how many of them do not fit.

    Whole numbers are rounded, and clipped to the type's range. As in MRtrix3, NaN and infinity
    become zero in such a type, and a bit is set by whatever does not round to zero.
    """
    misfits: int | np.integer = 0
    if values.dtype.kind == "c" and dtype.kind != "c":
        misfits, values = np.count_nonzero(values.imag), values.real
    if scaling != UNSCALED:
        values = (values - np.float64(scaling[0])) / scaling[1]
    if dtype.kind in "biu" and values.dtype.kind == "f":
        if not (finite := np.isfinite(values)).all():
            misfits += values.size - np.count_nonzero(finite)
            values = np.where(finite, values, 0)
        # Just under a half, so that the sum is not rounded up to the next whole number.
        half = np.nextafter(values.dtype.type(0.5), values.dtype.type(0))
        values = np.trunc(values + np.copysign(half, values))
    if dtype.kind in "iu" and values.size and not np.can_cast(values.dtype, dtype):
        low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
        if int(values.min()) < low or int(values.max()) > high:
            # The limits themselves need not be floats, but the next powers of two are.
            under, over = values < low, values >= high + 1
            stored = np.where(under | over, 0, values).astype(dtype)
            stored[under], stored[over] = low, high
            return stored, int(misfits + np.count_nonzero(under | over))
    with np.errstate(over="ignore", invalid="ignore"):
        stored = values.astype(dtype, copy=False)
    if dtype.kind in "fc" and values.dtype.kind in "fc" and not np.can_cast(values.dtype, dtype):
        misfits += np.count_nonzero(np.isinf(stored) & np.isfinite(values))
    return stored, int(misfits)
