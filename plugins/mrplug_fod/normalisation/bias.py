"""The bias field of a scan, from a quick multi-tissue fit, as in `dwibiascorrect mtnorm`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mrplug import Context, GradientOptions, MrplugError, Output, apply_kernel
from mrplug.maths import erode
from mrplug_fod.deconvolution.kernels import msmt_kernel
from mrplug_fod.deconvolution.models import ForwardModel, checked_degrees
from mrplug_fod.masks.robust import find_whole_brain
from mrplug_fod.normalisation.tissues import ROUNDS, UNIT_INTEGRAL, estimate_field
from mrplug_fod.responses.dhollander import by_dhollander
from mrplug_fod.samples import MaskedVoxels
from mrplug_fod.scan import NamedMask, ShellScan, as_mask, open_scan, write_map

ORDER = 3


def write_corrected(
    ctx: Context,
    dwi: Path,
    output: Path,
    gradients: GradientOptions,
    *,
    mask: Path | None,
    bias: Path | None,
    lmax: Sequence[int] | None,
) -> None:
    image, scan = open_scan(ctx, dwi, gradients)
    if mask:
        brain = NamedMask(as_mask(ctx.read_mask(mask, image), image.shape, str(mask)), str(mask))
    else:
        flags = find_whole_brain(ctx, scan, image.header.spacing[:3])
        brain = NamedMask(flags, f"the brain in {scan.name}")
    field = find_bias(ctx, scan, brain, lmax)
    datatype = "cfloat32" if image.header.dtype.kind == "c" else "float32"
    ctx.write_image(image, Output(output, datatype=datatype), scale=1 / field)
    if bias:
        write_map(ctx, field, image, bias)


def find_bias(
    ctx: Context, scan: ShellScan, mask: NamedMask, lmax: Sequence[int] | None
) -> np.ndarray:
    """The field (X, Y, Z). It is near 1 on the whole, since the responses come from this scan."""
    scan.need_two_shells()
    most = min(len(scan.shells), 3)
    lmax = (4, 0, 0)[:most] if lmax is None else lmax
    if not 2 <= len(lmax) <= most:
        raise MrplugError(
            f"-lmax lists {len(lmax)} degrees, but {scan.name} needs those of white matter and "
            "fluid" + ", with or without that of grey matter between them" * (most == 3)
        )
    degrees = checked_degrees(lmax, lmax)
    responses = by_dhollander(ctx, scan, mask).responses
    tissues = [responses[name] for name in ("wm", "gm", "csf") if name != "gm" or len(lmax) == 3]
    model = ForwardModel(
        scan.gradients.directions, [s.volumes for s in scan.shells], tissues, degrees
    )
    kernel, volumes = msmt_kernel(model, None), model.volumes

    def densities(signal: np.ndarray) -> np.ndarray:
        found = apply_kernel(
            kernel, signal if len(volumes) == signal.shape[1] else signal[:, volumes]
        )
        return np.column_stack([found[f"odf{k}"][:, 0] for k in range(len(tissues))])

    inner = erode(mask.flags, 1)
    maps = np.zeros((len(tissues), *inner.shape), np.float32)
    maps[:, inner] = MaskedVoxels(ctx, scan.data, inner).map(densities, inner).T
    return estimate_field(ctx, list(maps), inner, ORDER, ROUNDS, UNIT_INTEGRAL, mask.name).field
