"""Making, sampling, mapping and resampling streamlines from Python."""

from __future__ import annotations

from dataclasses import replace
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mrplug import (
    Context,
    GradientOptions,
    Gradients,
    Image,
    MrplugError,
    Tractogram,
    active_context,
)
from mrplug_tracks.geometry.resampling import Resampler
from mrplug_tracks.mapping.maps import TrackMap
from mrplug_tracks.mapping.options import MapOptions
from mrplug_tracks.sampling.sampler import ImageSampler
from mrplug_tracks.sampling.summaries import STATISTICS
from mrplug_tracks.tracking.header import header_entries
from mrplug_tracks.tracking.keywords import request_from
from mrplug_tracks.tracking.method import Method
from mrplug_tracks.tracking.run import TrackingRun
from mrplug_tracks.tracking.settings import opened


def track(
    source: Image | str | PathLike[str],
    algorithm: str | type[Method] = "iFOD2",
    *,
    gradients: Gradients | ArrayLike | None = None,
    **options: Any,
) -> Tractogram:
    """The streamlines that `tckgen` writes for these options, which are given without their dash.

    An image is an `Image` or a path, a sphere is (x, y, z, radius), and an option that may be
    repeated also takes a list. `algorithm` is a name or a subclass of `Method`. The tensor methods
    take `gradients`, or else the table of the source.

        track(fod, seed_image=mask, select=1000, exclude=[(0, 0, 0, 5), "csf.mif"], random_seed=1)
    """
    kind = None if isinstance(algorithm, str) else algorithm
    name = algorithm if isinstance(algorithm, str) else algorithm.__name__
    request = request_from(options | {"algorithm": name})

    def read_gradients(ctx: Context, image: Image) -> Gradients:
        if gradients is None:
            return GradientOptions().read(ctx, image)
        if len(table := Gradients.from_table(gradients)) != image.volumes:
            raise MrplugError(
                f"the gradient table has {len(table)} rows, but {image.name} has "
                f"{image.volumes} volumes"
            )
        return table

    with active_context() as ctx:
        image = opened(ctx, source)
        run = TrackingRun(ctx, image, request, read_gradients, kind)
        batches = ((batch.points, batch.counts) for batch in run.batches())
        made = Tractogram.from_batches(batches, grid=(image.affine, image.shape[:3]))
    return replace(made, entries=header_entries(run) | {"total_count": str(run.tally.streamlines)})


def sample_streamlines(
    tractogram: Tractogram,
    image: Image,
    statistic: Literal["mean", "median", "min", "max"] | None = None,
    method: Literal["linear", "nearest", "precise"] = "linear",
) -> np.ndarray | list[np.ndarray]:
    """An array of the image's values for each streamline, or one array of their `statistic`.

    "precise" weights each voxel by the streamline's length in it, and needs a statistic.
    """
    if statistic not in (None, *STATISTICS) or method not in ("linear", "nearest", "precise"):
        raise MrplugError(f'there is no statistic "{statistic}" with a method "{method}"')
    if method == "precise" and not statistic:
        raise MrplugError('the method "precise" needs a statistic')
    with active_context() as ctx:
        sampler = ImageSampler(ctx, tractogram, image, method)
        if statistic:
            return sampler.summary(statistic)
        batches = sampler.map(lambda samples: np.split(samples.values, samples.starts[1:]))
        return [values[:-1] for batch in batches for values in batch]


def track_map(tractogram: Tractogram, **options: Any) -> Image:
    """The image that `tckmap` writes for these options, which are given without their dash.

    An image is an `Image` or a path. `tck_weights_in` and `vector_file` also take arrays, and
    `dixel` takes directions (n, 3).

        track_map(tracks, template=fa, vox=1, contrast="length", stat_vox="mean")
    """
    if options.get("vox") is not None:
        options["vox"] = tuple(np.ravel(options["vox"]).tolist())
    with active_context() as ctx:
        made = TrackMap(ctx, tractogram, MapOptions(**options))
    header = made.header
    return Image.from_array(made.values().astype(header.dtype), header.affine, header.entries)


def resample_streamlines(tractogram: Tractogram, **way: Any) -> Tractogram:
    """The streamlines that `tckresample` writes for one of its options, given without the dash.

    resample_streamlines(tracks, num_points=20)
    resample_streamlines(tracks, line=(10, (-20, 0, 25), (20, 0, 25)))
    """
    with active_context() as ctx:
        resampler = Resampler(ctx, tractogram, **way)
        return Tractogram.from_batches(resampler.batches(), resampler.entries, tractogram.grid)
