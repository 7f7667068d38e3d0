"""What is measured of a scan itself: lost slices, motion, and a brain that is cut off."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrplug import Context, Gradients, Image, Measure, maths, voxel_mask
from mrplug_study.quality import coverage, dropout, motion

MOST_MOTION = 1.75  # mm
# In cm^2. The brainstem, and in many protocols the cerebellum, leave by the bottom.
MOST_CUT, MOST_CUT_BELOW = 40.0, 120.0
NEVER_AN_OUTLIER = np.inf


@dataclass
class Scan:
    """A scan and its mask, indexed so that the slices lie along the third axis as in the file."""

    ctx: Context
    image: Image
    table: Gradients
    mask: np.ndarray

    @classmethod
    def of(cls, ctx: Context, image: Image, table: Gradients, mask: Image) -> "Scan":
        header = image.header.as_stored()
        axis = "ijk".find(header.entries.get("SliceEncodingDirection", "k")[:1]) % 3 + 1
        header = header.reoriented([*(k for k in (1, 2, 3) if k != axis), axis])
        image = replace(image, header=header)
        flags = voxel_mask(ctx.on_grid(mask, image).data).reshape(header.shape[:3])
        return cls(ctx, image, table, flags)

    @cached_property
    def residuals(self) -> np.ndarray:
        return dropout.slice_residuals(self.image.data, maths.erode(self.mask, 2), self.table)

    def measures(self) -> Iterator[Measure]:
        if not self.mask.any():
            return
        lost = dropout.dropped(self.residuals, self.table)
        problem = f"signal dropout in {dropout.places(lost)}" if lost.any() else None
        yield Measure("dark slices", lost.sum(), problem, NEVER_AN_OUTLIER)
        yield self._motion(np.where(lost, 1 / np.maximum(1 + self.residuals, 0.05), 1), lost)
        yield self._coverage()

    def _motion(self, gains: np.ndarray, lost: np.ndarray) -> Measure:
        grid = self.mask, self.image.header.spacing[:3]
        moved = motion.displacements(self.ctx, self.image.data, *grid, self.table, gains)
        # What is left of a dropout looks like a movement, and its volume is flagged already.
        moved[lost.any(axis=0) & ((moved < 2 * MOST_MOTION) | (gains > 5).any(axis=0))] = 0
        far, problem = np.flatnonzero(moved > MOST_MOTION), None
        if len(far):
            volumes = f"volume{'s' * (len(far) > 1)} {dropout.runs(far)}"
            problem = f"motion: the head has moved by up to {moved.max():.1f} mm in {volumes}"
        return Measure("motion (mm)", moved.max(), problem, NEVER_AN_OUTLIER)

    def _coverage(self) -> Measure:
        first = self.image.data[..., np.argmin(self.table.bvalues)]
        reference, mask = (self.image.with_data(a).aligned() for a in (first, self.mask))
        areas = coverage.cut_areas(reference.data, mask.data, mask.header.spacing[:3])
        limits = dict.fromkeys(areas, MOST_CUT) | {"bottom": MOST_CUT_BELOW}
        cut = [f"{side} ({area:.0f} cm^2)" for side, area in areas.items() if area > limits[side]]
        problem = f"the field of view cuts the brain at the {' and the '.join(cut)}"
        counted = [area for side, area in areas.items() if side != "bottom" or area > limits[side]]
        total = sum(counted)
        return Measure("cut (cm^2)", total, problem if cut else None, NEVER_AN_OUTLIER, shared=0.2)
