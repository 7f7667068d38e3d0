"""The files that tcksample writes: text, and MRtrix3's track scalar files (`.tsf`)."""

from pathlib import Path

import numpy as np

from mrplug import Context, tsf_header, write_weights
from mrplug_tracks.sampling.sampler import ImageSampler
from mrplug_tracks.sampling.summaries import TrackValues


def write(ctx: Context, path: Path, sampler: ImageSampler, statistic: str | None) -> None:
    if statistic:
        write_weights(ctx, path, sampler.summary(statistic))
        return
    with ctx.create(path) as file:
        if path.suffix.lower() != ".tsf":
            file.write(f"# {ctx.history}\n".encode())
            file.writelines(sampler.map(_lines))
            return
        file.write(tsf_header(ctx, sampler.tractogram))
        lost = 0
        for values, count in sampler.map(_tsf_values):
            file.write(values.data)
            lost += count
        if lost:
            ctx.warn(f"{path}: a .tsf file cannot hold NaN or infinity; {lost} values are now 0")


def _lines(samples: TrackValues) -> bytes:
    """Spaces separate these values in a file of any name, as in MRtrix3."""
    layout = b"".join((b"%.7g " * count)[:-1] + b"\n" for count in samples.counts.tolist())
    return layout % tuple(np.delete(samples.values, samples.starts + samples.counts).tolist())


def _tsf_values(samples: TrackValues) -> tuple[np.ndarray, int]:
    """In the format NaN ends a streamline and infinity the file. Also how many were replaced."""
    finite = np.isfinite(samples.values)
    values = samples._replace(values=np.where(finite, samples.values, 0)).with_gaps(np.nan)
    return values.astype("<f4", copy=False), len(finite) - int(np.count_nonzero(finite))
