"""Check whether the axes of a gradient table are flipped or swapped."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Annotated

import mrplug
import mrplug_tensor
from mrplug import (
    Context,
    FileOut,
    GradientExportOptions,
    GradientOptions,
    ImageIn,
    MaskOption,
    Option,
    ScriptOptions,
)

UNUSED = "Accepted for MRtrix3's sake"


def dwigradcheck(
    ctx: Context,
    input: Annotated[ImageIn, "The diffusion scan."],
    *,
    mask: MaskOption = None,
    report: Annotated[FileOut | None, "Write the verdict and the scores as JSON."] = None,
    gradients: GradientOptions,
    export: GradientExportOptions,
    number: Annotated[
        int | None, Option("No effect: nothing is tracked.", 1, 10**12, group=UNUSED)
    ] = None,
    script: ScriptOptions,
) -> None:
    """Check whether the axes of a gradient table are flipped or swapped.

    Tensors are fitted once. Each flip and permutation of the axes, in the scanner's axes and in
    those of FSL's bvecs, is then scored by how well it makes the tensors point towards neighbours
    that are like them; 0 is chance. No mask is needed.

    The scores go to standard output, the best first. There is a warning if another table is clearly
    better, or if the data cannot tell. An exported table is corrected in the first case, and is
    otherwise the one that was given.

    Examples:
      mrplug dwigradcheck dwi.mif
      mrplug dwigradcheck dwi.nii.gz -export_grad_fsl checked.bvec checked.bval -report check.json

    References:
      Jeurissen et al., Med Image Anal 18:953, 2014 (testing flips and permutations)
      Schilling et al., Magn Reson Imaging 58:82, 2019 (fibre coherence)
    """
    scan = ctx.open_image(input)
    table = gradients.read(ctx, scan)
    # A voxel that float32 fits poorly is too rare to move a score.
    kernel = replace(
        mrplug_tensor.api.fit_kernel(table, False, False, 2, False, None), fallback=None
    )
    sample = mrplug_tensor.gradient_check.tensor_sample.TensorSample(scan.header, whole=True)
    ctx.map_voxels(kernel, scan, {}, mask=mask, watch={"dt": sample.add})
    ranking = sample.rank(ctx, table)

    lines = ["Score      Axis flipped    Axis permutations    Axis basis"]
    for change, score in ranking.scores.items():
        flip = "none" if change.flip is None else change.flip
        lines.append(f"{score:<z11.3f}{flip:<16}{change.order!s:<21}{change.basis}")
    ctx.print("\n".join(lines))
    _tell(ctx, table, ranking, exported=bool(export))
    directions = table.directions @ ranking.chosen.matrix.T
    export.write(ctx, replace(table, directions=directions).table, scan.header.as_stored())
    if report:
        with ctx.create(report) as file:
            named = {"image": str(input), "table": table.name}
            file.write(json.dumps(named | ranking.as_dict(), indent=1).encode() + b"\n")


def _tell(
    ctx: Context,
    table: mrplug.Gradients,
    ranking: mrplug_tensor.gradient_check.ranking.Ranking,
    exported: bool,
) -> None:
    if ranking.verdict == "right":
        ctx.say(f"{table.name}: the table is right; no flip or swap of its axes comes close")
    elif ranking.verdict == "undecided":
        ctx.warn(
            f"{table.name}: the data cannot tell whether the table is right, which takes much of a "
            f"brain's white matter{'; it is exported unchanged' * exported}"
        )
    else:
        doubt = "".join(f", though {rival} fits about as well" for rival in ranking.rivals[:1])
        remedy = (
            "the exported table is corrected"
            if exported
            else "-export_grad_mrtrix or -export_grad_fsl writes the corrected table"
        )
        ctx.warn(
            f"{table.name}: the table is wrong; it is clearly better to take its "
            f"{ranking.chosen}{doubt}; {remedy}"
        )
