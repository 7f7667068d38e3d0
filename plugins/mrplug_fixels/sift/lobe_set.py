"""The lobes of an FOD image, for methods that compare streamlines with them."""

from dataclasses import replace

import numpy as np

from mrplug import Context, CrossingFinder, Image, Kernel, Streamlines, in_blocks
from mrplug.maths import sh_basis, sh_lmax
from mrplug_anatomy import WHITE
from mrplug_fixels.sift import fixels, mapping, tissues
from mrplug_fixels.sift.sphere import tessellation


class Lobes:
    """The lobes of `fod` with a peak of 0.1 or more; with the 5TT image `act`, in white matter.

    For each there is its voxel's index in `voxels` (n, 3), which `affine` takes to scanner space,
    its integral in `densities`, its mean direction in `directions` (n, 3), and in `mask` how much
    it counts: the squared share of white matter, or 1.
    """

    def __init__(self, ctx: Context, fod: Image, act: Image | None = None) -> None:
        fod, sphere = fod.aligned(), tessellation()
        series = fixels.read_series(ctx, fod)
        mask = np.ones(len(series.voxels))
        if act is not None:
            mask = tissues.tissue_shares(ctx, act, fod, series.voxels)[:, WHITE] ** 2
        series = replace(series, voxels=series.voxels[mask > 0], terms=series.terms[mask > 0])
        self._found = found = fixels.find_fixels(ctx, series, dilate=True, null_lobes=False)
        flat = series.voxels[found.sources]
        self.affine = fod.affine
        self.voxels = np.column_stack(np.unravel_index(flat, fod.shape[:3]))
        self.densities, self.mask = found.densities[1:], mask[mask > 0][found.sources]
        self.directions = np.zeros((len(flat), 3), np.float32)
        basis = sh_basis(sphere.axes, sh_lmax(series.terms.shape[1]))
        for start in range(0, len(flat), 1024):
            own = np.arange(start, min(start + 1024, len(flat)))
            inside = found.find(flat[own, None], np.arange(len(basis))) == own[:, None] + 1
            heights = np.maximum(series.terms[found.sources[own]] @ basis.T, 0) * inside
            sides = np.sign(sphere.axes[heights.argmax(axis=1)] @ sphere.axes.T)
            mean = (heights * sides * sphere.areas) @ sphere.axes
            self.directions[own] = mean / np.linalg.norm(mean, axis=1, keepdims=True)
        self._cross = CrossingFinder(ctx, fod.affine, fod.shape)
        kernel = Kernel(mapping.nearest_axes, {"nearest": sphere.nearest})
        self._aim = in_blocks(ctx, kernel, mapping.CHORD_BLOCK, np.zeros(3, np.float32))

    def __len__(self) -> int:
        return len(self.densities)

    def visits(self, batch: Streamlines) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each visit to a lobe: the streamline's place in the batch, the lobe, and the mm.

        Any thread may call this.
        """
        visits = self._cross(batch)
        found = self._found.find(visits.voxels, self._aim(visits.chords)["axes"])
        (kept,) = np.nonzero(found)
        return visits.owners[kept], found[kept] - 1, visits.lengths[kept]
