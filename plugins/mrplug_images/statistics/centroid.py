"""An image's centre of mass."""

from pathlib import Path

import numpy as np

from mrplug import Context, MrplugError, cut_boxes
from mrplug_images.statistics.samples import Box, Samples, part_of, require_real


def run(ctx: Context, path: Path, mask: Path | None, *, in_voxels: bool) -> None:
    image = require_real(ctx.open_image(path, exact=True))
    if image.volumes > 1:
        raise MrplugError(f"{path}: has {image.volumes} volumes, but a centroid is that of one")
    flags = Samples.within(ctx, image, mask).flags

    def moments(box: Box) -> list[float]:
        values = image[box] if flags is None else np.where(part_of(flags, box), image[box], 0)
        values = values.reshape(values.shape[:3])
        with np.errstate(all="ignore"):
            profiles = [values.sum(others, float) for others in ((1, 2), (0, 2), (0, 1))]
            firsts = [p @ np.arange(part.start, part.stop) for p, part in zip(profiles, box)]
            return [*firsts, profiles[0].sum()]

    parts = ctx.each(moments, cut_boxes(image.header))
    with np.errstate(all="ignore"):
        sums = np.sum(parts, axis=0)
        centre = ((sums if in_voxels else image.affine @ sums) / sums[3])[:3]
    if not np.isfinite(centre).all():
        cause = "are not all finite; -mask can leave those out" if sums[3] else "sum to zero"
        ctx.warn(f"{path}: has no centroid, since its values {cause}")
    texts = [f"{value:g}" for value in centre]
    ctx.print(" ".join(text.rjust(max(map(len, texts))) for text in texts), end="")
