"""The apparent diffusion coefficient: a straight line through the logarithm of the signal."""

from pathlib import Path

import numpy as np

from mrplug import Context, GradientOptions, MrplugError, Output
from mrplug_images.statistics.samples import Box, as_float32, require_real


def run(ctx: Context, path: Path, output: Path, gradients: GradientOptions) -> None:
    scan = require_real(ctx.open_image(path).aligned())
    table = gradients.read(ctx, scan)
    if len(scan.shape) != 4 or np.ptp(table.bvalues) < 1:
        raise MrplugError(f"{path}: an ADC needs a 4D scan with at least two different b-values")
    inverse = np.linalg.pinv(np.column_stack([np.ones(len(table)), -table.bvalues]))

    def fit(box: Box) -> np.ndarray:
        signal = as_float32(scan[box[:3]])
        with np.errstate(all="ignore"):
            # As in MRtrix3, a sample of zero counts as one.
            logs = np.log(signal + (signal == 0)).astype(float)
            line = np.einsum("xyzv,cv->xyzc", logs, inverse)
            return as_float32(np.stack([np.exp(line[..., 0]), line[..., 1]], axis=3))

    header = scan.header.with_entries(dw_scheme=table.text).with_volumes(2).with_type(np.float32)
    with ctx.create_image(Output(output, same_volumes=False), header) as writer:
        writer.fill(fit, [scan], whole=(3,), values=max((1 << 21) // scan.volumes, 2))
