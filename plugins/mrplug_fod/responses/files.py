"""The files of `dwi2response`. They are opened before JAX is imported, to inflate meanwhile."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, GradientOptions
from mrplug_fod.response_file import write_response
from mrplug_fod.responses.candidates import ResponseEstimate, mask_or_brain
from mrplug_fod.scan import NamedMask, as_mask, open_scan, write_map


class ResponseFiles:
    """A scan, the masks on its grid, and what is written of an estimate."""

    def __init__(
        self, ctx: Context, dwi: Path, gradients: GradientOptions, shells: Sequence[float] | None
    ) -> None:
        self._ctx = ctx
        self.image, self.scan = open_scan(ctx, dwi, gradients, shells)

    def region(self, path: Path | None) -> NamedMask:
        """The mask in this file, or else the brain."""
        if path is None:
            return mask_or_brain(self._ctx, self.scan, None)
        flags = self._ctx.read_mask(path, self.image)
        return NamedMask(as_mask(flags, self.image.shape, str(path)), str(path))

    def write(self, found: ResponseEstimate, voxels: Path | None, **paths: Path) -> None:
        for tissue, path in paths.items():
            write_response(self._ctx, path, found.responses[tissue], found.bvalues)
        if voxels:
            # Shown as red, green and blue, fluid is red and white matter blue.
            masks = [found.voxels[tissue] for tissue in reversed(paths)]
            values = np.stack(masks, axis=-1) if len(masks) > 1 else masks[0]
            write_map(self._ctx, values, self.image, voxels)
