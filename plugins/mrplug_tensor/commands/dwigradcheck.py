"""Check whether the axes of a gradient table are flipped or swapped."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import mrplug
import mrplug_tensor
from mrplug import Context, FileOut, GradientOptions, ImageIn, MaskOption, Option

EXPORT = "Writing the result"
UNUSED = "Accepted for MRtrix3's sake, with no effect"


def dwigradcheck(
    ctx: Context,
    input: Annotated[ImageIn, "The diffusion scan."],
    *,
    mask: MaskOption = None,
    export_grad_mrtrix: Annotated[
        FileOut | None, Option("Write the table to use, as rows of x y z b.", group=EXPORT)
    ] = None,
    export_grad_fsl: Annotated[
        tuple[FileOut, FileOut] | None,
        Option("Write it as FSL's pair of files.", metavar="BVECS BVALS", group=EXPORT),
    ] = None,
    report: Annotated[
        FileOut | None, Option("Write the verdict and the scores as JSON.", group=EXPORT)
    ] = None,
    gradients: GradientOptions,
    number: Annotated[int | None, Option("Nothing is tracked.", 1, group=UNUSED)] = None,
    scratch: Annotated[
        str | None, Option("There is no scratch folder.", metavar="FOLDER", group=UNUSED)
    ] = None,
    nocleanup: Annotated[bool, Option("There is nothing to clean up.", group=UNUSED)] = False,
    resume: Annotated[
        tuple[str, str] | None,
        Option("Every run starts afresh.", metavar="FOLDER FILE", group=UNUSED, name="continue"),
    ] = None,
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
    sample = mrplug_tensor.sample.TensorSample(scan.header, whole=True)
    ctx.map_voxels(kernel, scan, {}, mask=mask, watch={"dt": sample.add})
    ranking = sample.rank(ctx, table)

    lines = ["Score      Axis flipped    Axis permutations    Axis basis"]
    for change, score in ranking.scores.items():
        flip = "none" if change.flip is None else change.flip
        lines.append(f"{score:<z11.3f}{flip:<16}{change.order!s:<21}{change.basis}")
    ctx.print("\n".join(lines))
    _tell(ctx, table, ranking, exported=bool(export_grad_mrtrix or export_grad_fsl))
    directions = table.directions @ ranking.chosen.matrix.T
    if export_grad_mrtrix:
        _write(ctx, export_grad_mrtrix, zip(*directions.T, table.bvalues))
    if export_grad_fsl:
        _write(ctx, export_grad_fsl[0], (directions @ scan.header.as_stored().fsl_rotation).T)
        _write(ctx, export_grad_fsl[1], [table.bvalues])
    if report:
        with ctx.create(report) as file:
            named = {"image": str(input), "table": table.name}
            file.write(json.dumps(named | ranking.as_dict(), indent=1).encode() + b"\n")


def _tell(
    ctx: Context, table: mrplug.Gradients, ranking: mrplug_tensor.ranking.Ranking, exported: bool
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


def _write(ctx: Context, path: Path, rows: Iterable[Iterable[float]]) -> None:
    with ctx.create(path) as file:
        for row in rows:
            file.write(" ".join(f"{round(v, 12):z.10g}" for v in row).encode() + b"\n")
