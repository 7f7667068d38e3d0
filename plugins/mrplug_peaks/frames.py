"""The axes that directions can refer to."""

from pathlib import Path

import numpy as np

from mrplug import Context, Header


def axes(ctx: Context, path: Path, header: Header, reference: str) -> np.ndarray:
    """The reference axes of a file as columns in scanner space."""
    declared = _frame(header, reference)
    if abs(declared - _frame(header.as_stored(), reference)).max() > 1e-6:
        ctx.warn(
            f"{path}: {reference} follows this file's transform, but its layout would give other "
            "axes once it is converted to NIfTI; for other software, use NIfTI directly"
        )
    return declared


def is_identity(rotation: np.ndarray) -> bool:
    return np.allclose(rotation, np.eye(3), rtol=0, atol=1e-12)


def _frame(header: Header, reference: str) -> np.ndarray:
    return {"xyz": np.eye(3), "ijk": header.rotation, "fsl": header.fsl_rotation}[reference]
