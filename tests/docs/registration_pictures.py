"""Draw the pictures of docs/registration.md: `python -m tests.docs.registration_pictures`."""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import mrplug
from mrplug.testing import make_cohort
from mrplug_registration import register
from mrplug_space import transform_image
from tests.benchmarks.subjects.registration import POSE
from tests.docs.pictures import PICTURES

HEIGHT = 10  # mm, of the slice


def plane(image):
    index = np.linalg.solve(image.affine, [0, 0, HEIGHT, 1])[2]
    return image.data[:, :, round(index)].swapaxes(0, 1)


def colours(fod):
    """Red, green and blue for fibres that run across, along and up."""
    amplitudes = plane(fod)[..., :6] @ mrplug.maths.sh_basis(np.eye(3), 2).T
    return np.clip(amplitudes / 0.42, 0, 1)


def draw(name, before, after, outline=None):
    figure = Figure((7, 4.2), dpi=100, facecolor="black", layout="constrained")
    for axes, title, pixels in zip(figure.subplots(1, 2), ("Before", "After"), (before, after)):
        axes.imshow(pixels, cmap="gray", origin="lower", interpolation="bilinear")
        if outline is not None:
            axes.contour(outline, [0], colors="yellow", linewidths=0.9)
        axes.set_title(title, color="white")
        axes.set_axis_off()
    figure.savefig(name)
    picture = Image.open(name).convert("RGB").quantize(200, Image.Quantize.MAXCOVERAGE)
    picture.save(PICTURES / name, optimize=True)


def pairs():
    cohort = make_cohort(1)
    subject, template = cohort.subjects[0], cohort.anatomy.fod
    field = register(subject.fod, template, moving_mask=subject.mask).deformation()
    moved = transform_image(subject.fod.select(range(6)), field, reorient=True)
    draw("registration.png", colours(subject.fod), colours(moved), plane(template)[..., 0] - 0.17)

    t1 = mrplug.Image.from_array(subject.t1.data, POSE @ subject.t1.affine)
    matrix = register(t1, subject.b0, stages="rigid", metric="mi").linear
    before, after = (plane(transform_image(t1, m, subject.b0)) for m in (None, matrix))
    draw("t1_to_scan.png", before, after, plane(subject.b0) - 1900)


def group():
    fods = [subject.fod for subject in make_cohort(5, 2.5).subjects]
    Path("fods").mkdir()
    for number, fod in enumerate(fods):
        mrplug.save_image(fod.select(range(6)), f"fods/{number}.mif")
    levels = "-type affine_nonlinear -affine_scale 0.5,0.5 -nl_scale 0.5,0.5,1,1,1"
    mrplug.run("population_template", "fods", "template.mif", *levels.split())
    mean = fods[0].with_data(np.mean([fod.data for fod in fods], axis=0))
    template = transform_image(mrplug.load_image("template.mif"), None, mean)
    draw("template.png", colours(mean), colours(template))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        pairs()
        group()
