"""Make a phantom, go from its scan to a weighted connectome, and compare with the truth."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import mrplug
import mrplug_demo
from mrplug import Context, MrplugError

STEPS = (
    "dwi2mask dwi.mif mask.mif",
    "dwi2tensor dwi.mif dt.mif -mask mask.mif",
    "tensor2metric dt.mif -fa fa.mif -adc md.mif -vector v1.mif",
    "amp2sh dwi.mif sh.mif -shells 2000 -normalise",
    "dwi2response dhollander dwi.mif wm.txt gm.txt csf.txt -mask mask.mif",
    "dwi2fod msmt_csd dwi.mif wm.txt wmfod.mif gm.txt gm.mif csf.txt csf.mif -mask mask.mif",
    "mtnormalise wmfod.mif fod.mif gm.mif gm_norm.mif csf.mif csf_norm.mif -mask mask.mif",
    "sh2peaks fod.mif peaks.mif -num 2 -threshold 0.1 -mask mask.mif",
    "peaksvalidate peaks.mif",
    "peaksconvert peaks.mif peaks_fsl.nii.gz -out_reference fsl",
    "5tt2gmwmi 5tt.mif gmwmi.mif",
    "tckgen fod.mif tracks.tck -act 5tt.mif -backtrack -seed_gmwmi gmwmi.mif -select 10000"
    " -random_seed 1",
    "tcksift2 tracks.tck fod.mif weights.txt -act 5tt.mif",
    "labelconvert labels.mif labels.txt nodes.txt nodes.mif",
    "tck2connectome tracks.tck nodes.mif connectome.csv -tck_weights_in weights.txt -symmetric"
    " -zero_diagonal -out_assignments assignments.txt",
    "connectome2tck tracks.tck assignments.txt edge- -nodes 1:6 -exclusive",
)
FIGURE = "demo.png"
OTHER_FILES = (FIGURE, "dwi.nii.gz", "dwi.bvec", "dwi.bval", "true_connectome.csv", "study")


@mrplug.command(shim=False)
def demo(
    ctx: Context, folder: Annotated[Path, "Where to put everything; created if needed."]
) -> None:
    """Make a phantom, go from its scan to a weighted connectome, and compare with the truth.

    The phantom is a synthetic head with voxels of 4 mm, curved bundles that cross, 84 nodes, and
    noise at an SNR of 30. Its tissue image and its labels are given, as FSL or FreeSurfer would
    give them for a real head. Each command is shown as it runs. With the extra 'plot' the results
    are also drawn, in demo.png. The folder "study" holds the scan twice, as a BIDS study for batch.

    Examples:
      mrplug demo demo
    """
    folder = Path(ctx.locate(folder))
    made = {word for step in STEPS for word in step.split() if _is_file(word)} | {*OTHER_FILES}
    there = sorted(name for name in made if os.path.lexists(folder / name))
    if there and not ctx.force:
        raise MrplugError(f"{folder / there[0]} already exists; use -force, or a new folder")
    folder.mkdir(parents=True, exist_ok=True)
    head = mrplug_demo.inputs.write_head(folder, ctx.force)
    mrplug_demo.inputs.write_study(folder / "study", head, ctx.force)
    for step in STEPS:
        words = [str(folder / word) if _is_file(word) else word for word in step.split()]
        ctx.say(f"$ mrplug {shlex.join(words)}")
        ctx.run(*words)
    for line in mrplug_demo.truth.scores(head, folder):
        ctx.print(line)
    try:
        mrplug.import_extra("matplotlib", "plot")
    except MrplugError as error:
        ctx.say(f"no figure was drawn: {error}")
        return
    mrplug_demo.figure.draw(ctx, folder, folder / FIGURE)
    ctx.say(f"the figure is {folder / FIGURE}")


def _is_file(word: str) -> bool:
    return word.endswith("-") or Path(word).suffix[1:].isalpha()
