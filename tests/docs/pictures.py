"""Draw the manual's pictures from the demo's head. This needs chromium on PATH."""

import os
import shutil
import subprocess
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
from PIL import Image

import mrplug
from mrplug.testing import make_head
from tests.running import run

PICTURES = Path(__file__).parents[2].absolute() / "docs" / "pictures"


def preview(name):
    run(f"preview {name} preview.png -force")
    return np.array(Image.open("preview.png").convert("RGB"))


def close_up(name):
    return preview(name)[-395:]


def save(name, pixels):
    Image.fromarray(pixels).quantize(128).save(PICTURES / name, optimize=True)


def one_scan():
    run("demo .")
    save("demo.png", np.array(Image.open("demo.png").convert("RGB")))
    np.savetxt("flipped.bvec", np.loadtxt("dwi.bvec") * [[-1], [1], [1]])
    run("dwi2tensor dwi.nii.gz flipped.mif -fslgrad flipped.bvec dwi.bval -mask mask.mif")
    save("flip.png", np.vstack([close_up("dt.mif"), close_up("flipped.mif")]))
    save("fods.png", preview("fod.mif"))
    nodes, shift = mrplug.load_image("nodes.mif"), np.zeros((4, 4))
    shift[2, 3] = 15
    mrplug.save_image(mrplug.Image.from_array(nodes.data, nodes.affine + shift), "shifted.mif")
    more = "-symmetric -zero_diagonal -tck_weights_in weights.txt"
    run(f"tck2connectome tracks.tck shifted.mif shifted.csv {more}")
    save("connectomes.png", np.hstack([preview("connectome.csv"), preview("shifted.csv")]))


def study():
    for subject in range(1, 7):
        (stem := Path(f"study/sub-0{subject}/dwi/sub-0{subject}_dwi")).parent.mkdir(parents=True)
        mrplug.save_image(make_head(4, 27 + subject, subject).dwi, f"{stem}.nii.gz")
    for suffix in ("bvec", "bval"):
        shutil.copy(f"dwi.{suffix}", "study")
    shutil.copy("flipped.bvec", "study/sub-03/dwi/sub-03_dwi.bvec")
    os.truncate("study/sub-05/dwi/sub-05_dwi.nii.gz", 100_000)
    with suppress(mrplug.MrplugError):
        run("batch -bids study -recipe tensor -out results -html results.html")
    flags = "--headless --disable-gpu --disable-background-networking --window-size=1250,430"
    flags += " --screenshot=page.png --user-data-dir=browser" + " --no-sandbox" * (not os.geteuid())
    subprocess.run(
        ["chromium", *flags.split(), Path("results.html").absolute().as_uri()], check=True
    )
    save("study.png", np.array(Image.open("page.png").convert("RGB")))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        one_scan()
        study()
