"""`mrplug demo`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import mrplug
from mrplug import Context, MrplugError

STEPS = (
    "dwi2tensor dwi.mif dt.mif -mask mask.mif",
    "tensor2metric dt.mif -fa fa.mif -adc md.mif -vector v1.mif",
    "amp2sh dwi.mif sh.mif -shells 2500 -normalise",
    "sh2peaks fod.mif peaks.mif -num 2 -threshold 0.3 -mask mask.mif",
    "peaksvalidate peaks.mif",
    "peaksconvert peaks.mif peaks_fsl.nii.gz -out_reference fsl",
    "tck2connectome tracks.tck nodes.mif connectome.csv -out_assignments assignments.txt",
    "connectome2tck tracks.tck assignments.txt edge- -exclusive -skip_empty",
)
FIGURE = "demo.png"


@mrplug.command(shim=False)
def demo(
    ctx: Context, folder: Annotated[Path, "Where to put everything; created if needed."]
) -> None:
    """Make a phantom, run every plugin on it, and compare the results with the truth.

    The phantom has two bundles that cross and one that curves, with noise at an SNR of 50. With the
    extra 'plot' the results are also drawn, in demo.png.

    Examples:
      mrplug demo demo
    """
    from mrplug.testing import make_phantom
    from mrplug_demo import truth

    folder = Path(ctx.locate(folder))
    made = {word for step in STEPS for word in step.split() if _is_file(word)} | {FIGURE}
    there = sorted(name for name in made if os.path.lexists(folder / name))
    if there and not ctx.force:
        raise MrplugError(f"{folder / there[0]} already exists; use -force, or a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    phantom = make_phantom(voxel_size=2.0, snr=50)
    for name in ("dwi", "mask", "nodes"):
        mrplug.save_image(getattr(phantom, name), folder / f"{name}.mif", force=ctx.force)
    mrplug.save_tractogram(phantom.tracks, folder / "tracks.tck", force=ctx.force)
    for step in STEPS:
        if "fod.mif" in step:
            ctx.say("deconvolving sh.mif by the phantom's known fibre response, into fod.mif")
            fod = truth.deconvolved(mrplug.load_image(folder / "sh.mif"))
            mrplug.save_image(fod, folder / "fod.mif", force=ctx.force)
        words = [str(folder / word) if _is_file(word) else word for word in step.split()]
        ctx.say(f"$ mrplug {shlex.join(words)}")
        ctx.run(*words)
    for line in truth.errors(phantom, folder):
        ctx.print(line)
    try:
        mrplug.import_extra("matplotlib", "plot")
    except MrplugError as error:
        ctx.say(f"no figure was drawn: {error}")
        return
    from mrplug_demo.figure import draw

    draw(ctx, folder, folder / FIGURE)
    ctx.say(f"the figure is {folder / FIGURE}")


def _is_file(word: str) -> bool:
    return word[0].isalpha() and ("." in word or word.endswith("-"))
