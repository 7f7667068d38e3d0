import sys

import nibabel as nib
import numpy as np
import pytest
from matplotlib.image import imread

import mrplug
from mrplug.testing import make_phantom
from mrplug_preview.responses import amplitudes
from tests.running import refused, run
from tests.truth import harmonics, stored_as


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
    entries = phantom.dwi.header.select(range(9)).entries
    nine = mrplug.Image.from_array(phantom.dwi.data[..., :9], np.eye(4), entries)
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


def slant(pixels):
    """+1 if the coloured marks of the axial close-up rise to the right, and -1 if they fall."""
    panel = pixels[len(pixels) // 2 :, : pixels.shape[1] // 3]
    marks = np.ptp(panel, axis=2) > 0.4
    return np.sign(
        (marks[3:, :-3] & marks[:-3, 3:]).sum() - (marks[3:, 3:] & marks[:-3, :-3]).sum()
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", ["tensor", "fod"])
def test_a_flipped_axis_shows_as_the_other_slant(kind, sign, capsys):
    lobe = harmonics(np.array([[1, sign, 0]]) / 2**0.5, 8)[0]
    values = lobe if kind == "fod" else np.array([1, 1, 0.3, 0.7 * sign, 0, 0]) * 1e-3
    nib.save(stored_as(np.tile(values, (6, 6, 6, 1)), "PIL", np.eye(4)), "a.nii")
    assert slant(picture("a.nii", "-info")) == sign
    assert f"as {kind}" in capsys.readouterr().err


def test_other_packages_tensors_and_peaks(phantom):
    mrplug.save_image(phantom.tensor, "dt.nii")
    run("tensorconvert dt.nii sym.nii -out_order symmatrix")
    np.testing.assert_array_equal(picture("sym.nii"), picture("dt.nii"))
    run("tensorconvert dt.nii fsl.nii -out_order fsl")
    assert "-in_order fsl" in run("preview fsl.nii fsl.png").warnings[0]
    peaks = phantom.peaks.data
    for name, shape in (("four.nii", (6,)), ("five.nii", (2, 3))):
        nib.save(nib.Nifti1Image(peaks.reshape(*peaks.shape[:3], *shape), np.eye(4)), name)
    np.testing.assert_array_equal(picture("five.nii"), picture("four.nii"))


def test_tissues_have_their_colours():
    def channel(*words):
        """The strongest colour in the middle of the axial view."""
        return picture(*words)[150:200, 180:220].mean(axis=(0, 1)).argmax()

    def save(name, values):
        nib.save(nib.Nifti1Image(np.tile(np.float32(values), (4, 4, 4, 1)), np.eye(4)), name)

    for volume, colour in ((0, 1), (2, 2), (3, 0)):
        save("5tt.nii", np.eye(5)[volume])
        assert channel("5tt.nii") == colour
    save("wm.nii", 0.1 * np.eye(15)[0])
    save("other.nii", [0.9])
    assert [channel("wm.nii", option, "other.nii") for option in ("-csf", "-gm")] == [0, 1]
    assert "needs 3 or 5 volumes" in refused("preview wm.nii a.png -kind tissues")
    assert "needs 6, 15" in refused("preview 5tt.nii a.png -gm other.nii")


def test_response_functions():
    rows, angles = np.array([[3000.0, 0, 0], [1000, -500, 150]]), np.radians([0, 30, 90])
    wanted = np.polynomial.legendre.legval(
        np.cos(angles), np.insert(rows * np.sqrt(np.r_[1, 5, 9] / (4 * np.pi)), [1, 2], 0, 1).T
    )
    np.testing.assert_allclose(amplitudes(rows, angles), wanted)
    np.savetxt("bare.txt", rows)
    np.savetxt("named.txt", rows[:1, :1], header="Shells: 0")
    for name in ("bare.txt", "named.txt"):
        np.testing.assert_array_equal(picture(name), picture(name, "-kind", "response"))
    np.savetxt("large.csv", np.ones((84, 84)))
    assert "too many for a response" in refused("preview large.csv a.png -kind response")
