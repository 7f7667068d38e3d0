"""What a NIfTI header says of its space beyond one matrix, kept so that outputs say the same."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

UNITS_ENTRY = "spatial_units"
UNITS = {1: "meter", 3: "micron"}
INTENT_ENTRY, SYMMATRIX = "nifti_intent", "symmatrix"
# Each intent's code, and the sizes of the axes after the third that go with it.
INTENTS = {SYMMATRIX: (1005, (1, 6)), "dispvect": (1006, (1, 3)), "vector": (1007, (1, 3))}
SCANNER = 1
CODES = range(1, 6)
# A quaternion in single precision is good to about 1e-3 near a half turn.
TOLERANCE = 2e-3


@dataclass(frozen=True, eq=False)
class Space:
    """NIfTI's codes of the two transforms, such as 4 for MNI space.

    Where they disagree, `to_qform` takes a position in the image's own space to the qform's. Unlike
    the qform itself, it still holds when the axes are reordered.
    """

    sform_code: int = SCANNER
    qform_code: int = SCANNER
    to_qform: np.ndarray | None = None
    version: int = 1  # of the file that was read, or the least that an output is to have

    def write(self, fields: Any, affine: np.ndarray) -> None:
        """Set the transforms and voxel sizes in one of nibabel's headers."""
        fields.set_sform(affine, code=self.sform_code)
        qform = affine if self.to_qform is None else self.to_qform @ affine
        fields.set_qform(qform, code=self.qform_code)
        # A qform cannot express shear. ITK needs one if there is any, but much would mislead it.
        if not agree(qform, fields.get_qform()):
            fields["qform_code"] = 0


def agree(sform: np.ndarray, qform: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        steps = np.linalg.norm(qform[:3, :3], axis=0)
        return bool((abs(sform - qform) <= [*TOLERANCE * steps, 0.01 * steps.min()]).all())


def space_of(fields: Any, sform: np.ndarray | None, qform: np.ndarray | None) -> Space:
    """The space of an image that follows `sform`, or `qform` if that is None."""
    s, q = (int(fields[key]) for key in ("sform_code", "qform_code"))
    s, q = (code if code in CODES else SCANNER for code in (s, q))
    if sform is None or qform is None:
        return Space(q, q) if sform is None else Space(s, s)
    if agree(sform, qform) or not np.isfinite([sform, qform]).all():
        return Space(s, q)
    return Space(s, q, qform @ np.linalg.pinv(sform))


def nifti_entries(fields: Any) -> dict[str, str]:
    """What changes the meaning of the numbers is an entry, so that it passes through a `.mif`."""
    unit = UNITS.get(int(fields["xyzt_units"]) & 7)
    entries = {UNITS_ENTRY: unit} if unit else {}
    sizes = fields["dim"][: fields["dim"][0] + 1]
    found = int(fields["intent_code"]), tuple(sizes[4:6])
    name = next((name for name, intent in INTENTS.items() if intent == found), None)
    return entries | ({INTENT_ENTRY: name} if name else {})


def write_units(fields: Any, entries: Mapping[str, str]) -> None:
    unit = entries.get(UNITS_ENTRY)
    fields.set_xyzt_units(unit if unit in UNITS.values() else "mm", "sec")
