import sys

import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread

import mrplug
from mrplug.testing import make_phantom
from tests.running import refused, run
from tests.truth import stored_as


def picture(name, *options):
    mrplug.run("preview", name, "out.png", "-force", *options)
    pixels = imread("out.png")[..., :3]
    return pixels[len(pixels) // 8 :]  # without the title, which holds the file's name


@pytest.mark.parametrize("kind", ["mask", "tensor", "peaks"])
def test_the_picture_does_not_depend_on_the_storage_order(kind):
    image = getattr(make_phantom(4), kind)
    for codes in ("RAS", "PIL"):
        nib.save(stored_as(image.data.astype("f4"), codes, image.affine), f"{codes}.nii")
    stated = picture("PIL.nii", "-kind", kind.replace("mask", "scalar"))
    np.testing.assert_array_equal(picture("RAS.nii"), stated)
    red = (stated[..., 0] - stated[..., 1]).max() > 0.5
    assert red == (kind != "mask")


def test_right_anterior_and_superior_are_right_and_up():
    """A tensor along x fills the right, anterior, superior corner, and none is elsewhere."""
    tensors = np.tile(np.float32([1e-3, 1e-3, 1e-3, 0, 0, 0]), (10, 10, 10, 1))
    tensors[3:, 3:, 3:, 1:3] = 0
    nib.save(stored_as(tensors, "LPI", np.eye(4)), "corner.nii")
    nib.save(stored_as(tensors[::-1, ::-1, ::-1], "LPI", np.eye(4)), "opposite.nii")
    red, other = (
        np.argwhere((picture(name) > 0.9) @ [1, 2, 4] == 1).mean(axis=0)
        for name in ("corner.nii", "opposite.nii")
    )
    assert red[0] < other[0]
    assert red[1] > other[1]


def test_a_scan_of_nine_volumes_is_not_taken_for_peaks(phantom, capsys):
    nine = mrplug.Image.from_array(phantom.dwi.data[..., :9], np.eye(4), phantom.dwi.entries)
    mrplug.save_image(nine, "dwi.mif")
    run("preview dwi.mif a.png -info")
    assert "as scalar" in capsys.readouterr().err


def test_tractograms_and_matrices(phantom):
    mrplug.save_tractogram(phantom.tracks, name := r"$\bad$ [x].tck")
    np.savetxt("matrix.csv", np.arange(16).reshape(4, 4), delimiter=",")
    for source in (name, "matrix.csv"):
        assert np.ptp(picture(source), axis=2).max() > 0.5
    assert "not as tensor" in refused("preview matrix.csv other.png -kind tensor")


def test_a_missing_extra(scan, monkeypatch):
    assert run("preview mask.mif a.svg").outputs
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in refused("preview mask.mif b.png")
